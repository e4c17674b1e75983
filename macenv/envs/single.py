"""The single environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from macenv import dynamics, spaces
from macenv.channels import streams
from macenv.envs.common import NoEpisodeError, ScenarioMixin
from macenv.envs.rendering import METADATA
from macenv.episodes import Draws, Episodes, checked_actions, draw
from macenv.scenario import ScenarioLike
from macenv.support import checks
from macenv.support.arrays import Floats, Floats32

_GAINS_AHEAD = 2048  # the most that are drawn before they are needed


class FadingMACEnv(ScenarioMixin, gym.Env[Floats32, Floats32]):
    """N users spend fixed energy budgets over a fading multiple-access channel within T slots.

    The model is that of Girgis, El-Keyi and Nafie, "Optimal Energy Allocation For
    Delay-Constrained Traffic Over Fading Multiple Access Channels".

    Its arguments are the fields of `macenv.Scenario`, or one `scenario`; and `render_mode`.

    Observation:
        A float32 `Box(2N + 1)`: each user's energy left over its budget; each user's gain over its
        mean, `csi_delay` slots old and capped at 1e9; and slots left / T.

    Action:
        A float32 `Box(-1, 1, (N,))`. User i spends `(action[i] + 1) / 2` of the energy that it has
        left. Values outside the box are clipped. The last slot spends all that is left, whatever
        the action. A NaN or a wrong shape raises `ValueError` and leaves the episode as it was.
        With a `peak`, read `min(left, peak)` for what is left; the rest is wasted at the end.

    Reward:
        The slot's sum rate `log2(1 + gains . energy / (slot_duration * noise_power))`, in bit/s/Hz.

    End:
        `terminated` after slot T, with an observation of zeros; never `truncated`.

    Info:
        `energy` is the joules that each user spent, and `bits` those received; both 0 at a reset.

    Seeds:
        A seed fixes the gains of all later episodes, whatever the actions.
        `reset(options={"gains": g})` plays a given (T, N) array instead.

    Curricula:
        Assigning `scenario`, or `reset(options={"scenario": s})`, changes what is played from the
        next reset on. The spaces must stay the same.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("macenv:FadingMAC-v0", n_users=2, snr_db=10)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.0, -1.0])
        >>> info["energy"].tolist()  # half of the first user's 10 joules
        [5.0, 0.0]
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self._set_up(scenario, arguments, render_mode)
        self.observation_space, self.action_space = spaces.scenario_spaces(self.scenario)
        self._episodes = Episodes(self.scenario, 1, record=render_mode is not None)
        self._action_shape = (self.scenario.n_users,)
        self._slots_left = 0
        self._seed = self._episodes_drawn = self._drawn_in_a_row = 0
        self._ahead: list[Draws] = []
        self._seeded_by: np.random.Generator | None = None
        """The `np_random` that `_seed` came from. Another one means a new seed."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode, and give its first observation and `info`."""
        scenario, given = self._read_options(options) if options else (self.next_scenario, {})
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        if scenario is not self._episodes.scenario:
            self.scenario = scenario
            self._episodes = Episodes(scenario, 1, record=self.render_mode is not None)
            self._episodes_drawn -= len(self._ahead)
            self._ahead, self._drawn_in_a_row = [], 0
        if self._seeded_by is not self.np_random:
            self._seeded_by = self.np_random
            known = self.np_random_seed >= 0  # not if the caller assigned a generator
            self._seed = self.np_random_seed if known else int(self.np_random.integers(2**63))
            self._episodes_drawn, self._ahead, self._drawn_in_a_row = 0, [], 0
        draws = Draws(**given) if len(given) == len(self._draw_names) else self._next_draws()
        observation = self._episodes.begin(draws._replace(**given) if given else draws)[0]
        self._slots_left = scenario.horizon
        if self.render_mode == "human":
            self.render()
        info: dict[str, Any] = {"bits": 0.0}
        for name in self._episodes.flow_names:
            info[name] = np.zeros(self._action_shape)
        return observation, info

    def _next_draws(self) -> Draws:
        """Short episodes are drawn in growing batches, which is faster and gives the same ones."""
        if not self._ahead:
            count = max(1, min(self._drawn_in_a_row, _GAINS_AHEAD // self._episodes.gains.size))
            start = self._episodes_drawn
            self._episodes_drawn += count
            self._drawn_in_a_row += count
            drawn = draw(self.scenario, streams.episode_keys(self._seed, start, start + count))
            last_first = [part[::-1, np.newaxis] for part in drawn if part is not None]
            self._ahead = list(map(Draws, *last_first))
        return self._ahead.pop()

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Play one slot: the observation, reward, `terminated`, `truncated` and `info`."""
        if not self._slots_left:
            raise NoEpisodeError("no episode is running; call reset() before step()")
        episodes = self._episodes
        observations, received, joules = episodes.play(checked_actions(action, self._action_shape))
        self._slots_left -= 1
        reward = dynamics.one_rate(received.item())
        if self.render_mode == "human":
            self.render()
        info = {"energy": joules[0], "bits": reward * episodes.bits_per_rate}
        for name in episodes.flows:
            info[name] = episodes.flows[name][0]
        return observations[0], reward, not self._slots_left, False, info

    def reveal_gains(self) -> Floats:
        """The true (T, N) gains of this episode, future ones too. Only an oracle should ask."""
        gains: Floats = self._episodes.reveal_gains()[0]
        return gains

    def render(self) -> Any:
        """The episode so far: text for `ansi`, a picture for `rgb_array`, or a window."""
        return self._renderer.render(self._episodes, 0)

    def close(self) -> None:
        self._renderer.close()


class HarvestingMACEnv(FadingMACEnv):
    """`FadingMACEnv` with batteries that refill: after each slot, `min(left + arrival, 1)` remains.

    It also takes `harvest` and `initial_charge`. Its defaults are the task `harvest`.

    Observation:
        A float32 `Box(3N + 1)`: each user's battery, gain and last arrival (as a share of the
        battery, capped at 1), in three runs of N; then slots left / T. The first slot shows an
        arrival that was not added.

    Info:
        Also `harvested` and `lost`, the joules that reached each user after the slot, and those
        that overflowed.

    Seeds:
        A seed fixes the arrivals too, and gives the gains that it gives without them.
        `reset(options={"arrivals": a})` plays a given (T, N) array; row t arrives after slot t.
    """

    _draw_names = ("gains", "arrivals")

    def reveal_arrivals(self) -> Floats:
        """The (T, N) shares that arrive after each slot. Only an oracle should ask."""
        arrivals: Floats = self._episodes.reveal_arrivals()[0]
        return arrivals
