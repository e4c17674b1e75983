"""The single environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from macenv import dynamics, spaces
from macenv.channels import streams
from macenv.envs.rendering import METADATA, Renderer
from macenv.envs.specs import PlainSpec
from macenv.episodes import Draws, Episodes, checked_actions, draw, given_draws
from macenv.scenario import ScenarioLike, scenario_from
from macenv.support import checks
from macenv.support.arrays import Floats, Floats32

_GAINS_AHEAD = 2048


class NoEpisodeError(ResetNeeded, RuntimeError):
    """A step was asked for before the first reset, or after the last slot."""


class FadingMACEnv(PlainSpec, gym.Env[Floats32, Floats32]):
    """N users spend fixed energy budgets over a fading multiple-access channel within T slots.

    The model is that of Girgis, El-Keyi and Nafie, "Optimal Energy Allocation For
    Delay-Constrained Traffic Over Fading Multiple Access Channels".

    ## Arguments
    The fields of `macenv.Scenario`, or one `scenario`; and `render_mode`.

    ## Observation: float32 `Box(2N + 1)`
    | Index | Meaning | Range |
    | --- | --- | --- |
    | 0 to N-1 | energy left / budget; 0 for a budget of 0 | 0 to 1 |
    | N to 2N-1 | gain / mean gain, `csi_delay` slots old; 0 after the last slot | 0 to 1e9 |
    | 2N | slots left / T | 1 at reset, 0 after the last slot |

    ## Action: float32 `Box(-1, 1, (N,))`
    User i spends `(action[i] + 1) / 2` of the energy that it has left. Values outside the box are
    clipped. The last slot spends all that is left, whatever the action. A NaN or a wrong shape
    raises `ValueError` and leaves the episode as it was.

    ## Reward
    The slot's sum rate `log2(1 + gains . energy / (slot_duration * noise_power))`, in bit/s/Hz.

    ## End
    `terminated` after slot T; never `truncated`.

    ## Info
    `energy`: the joules that each user spent. `bits`: the bits received. Both are 0 at a reset.

    ## Randomness
    A seed fixes the gains of all later episodes, whatever the actions.
    `reset(options={"gains": g})` plays a given (T, N) array instead.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.scenario = scenario_from(scenario, arguments)
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        self.observation_space = spaces.observation_space(self.scenario.n_users)
        self.action_space = spaces.action_space(self.scenario.n_users)
        self._episodes = Episodes(self.scenario, 1, record=render_mode is not None)
        self._action_shape = (self.scenario.n_users,)
        self._slots_left = 0
        self._seed = self._episodes_drawn = 0
        self._ahead: list[Draws] = []
        self._keyed_from: np.random.Generator | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        gains = None
        if options:
            checks.known_keys("reset option", options, ["gains"])
            gains = given_draws(self.scenario, options["gains"], ())
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        if self._keyed_from is not self.np_random:
            self._keyed_from = self.np_random
            known = self.np_random_seed >= 0  # not if the caller assigned a generator
            self._seed = self.np_random_seed if known else int(self.np_random.integers(2**63))
            self._episodes_drawn, self._ahead = 0, []
        observation = self._episodes.begin(self._next_draws() if gains is None else gains)[0]
        self._slots_left = self.scenario.horizon
        if self.render_mode == "human":
            self.render()
        return observation, {"energy": np.zeros(self._action_shape), "bits": 0.0}

    def _next_draws(self) -> Draws:
        """Short episodes are drawn many at a time, which is faster and gives the same ones."""
        if not self._ahead:
            start = self._episodes_drawn
            self._episodes_drawn += max(1, min(start, _GAINS_AHEAD // self._episodes.gains.size))
            keys = streams.episode_keys(self._seed, start, self._episodes_drawn)
            drawn = draw(self.scenario, keys)
            self._ahead = [drawn.take(slice(row - 1, row)) for row in range(len(keys), 0, -1)]
        return self._ahead.pop()

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        if not self._slots_left:
            raise NoEpisodeError("no episode is running; call reset() before step()")
        episodes = self._episodes
        observations, received, joules = episodes.play(checked_actions(action, self._action_shape))
        self._slots_left -= 1
        reward = float(dynamics.rate(received.item()))
        if self.render_mode == "human":
            self.render()
        info = {"energy": joules[0], "bits": reward * episodes.bits_per_rate}
        return observations[0], reward, not self._slots_left, False, info

    def reveal_gains(self) -> Floats:
        """The true (T, N) gains of this episode, future ones too. Only an oracle should ask."""
        gains: Floats = self._episodes.reveal_gains()[0]
        return gains

    def render(self) -> Any:
        return self._renderer.render(self._episodes, 0)

    def close(self) -> None:
        self._renderer.close()
