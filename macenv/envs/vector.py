"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from macenv import dynamics, spaces
from macenv.channels import streams
from macenv.envs.common import NoEpisodeError, ScenarioMixin
from macenv.envs.rendering import METADATA
from macenv.episodes import Draws, Episodes, checked_actions, draw
from macenv.scenario import Scenario, ScenarioLike
from macenv.support import checks
from macenv.support.arrays import Bools, Floats, Floats32, Ints

MAX_BATCH_GAINS = 50_000_000
_OUT_OF_STEP = (
    "the copies share one scenario, so a new one needs all of them to restart together; "
    "call reset() without reset_mask"
)


class FadingMACVectorEnv(ScenarioMixin, VectorEnv[Floats32, Floats32, Any]):
    """`num_envs` copies of `FadingMACEnv`, stepped by one compiled call.

    Copy i, after `reset(seed=s)`, plays the episodes of a single environment seeded with `s + i`.
    `autoreset_mode` is a Gymnasium `AutoresetMode` or its value. In same-step mode,
    `info["final_obs"]` is one float32 array, whose rows count where `info["_final_obs"]` is set.
    `max_episode_steps` truncates episodes as Gymnasium's `TimeLimit` does. An assigned `scenario`
    is played from the next reset or autoreset, in which all copies must restart together.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        self._set_up(scenario, arguments, render_mode)
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        self._checked_scenario(self.scenario)
        self.max_episode_steps = max_episode_steps
        if max_episode_steps is not None:
            checks.integer("max_episode_steps", max_episode_steps, 1)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [each.value for each in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.one_of("autoreset_mode", mode, modes))
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = spaces.scenario_spaces(
            self.scenario
        )
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._episodes = Episodes(self.scenario, self.num_envs, record=render_mode is not None)
        self._keys = np.random.default_rng().integers(2**64, size=self.num_envs, dtype=np.uint64)
        self._seeded_by = self.np_random
        self._finished: Ints = self._episodes.all_rows
        self._every_copy = np.ones(self.num_envs, bool)
        self._started = False

    def _checked_scenario(self, scenario: ScenarioLike) -> Scenario:
        new = super()._checked_scenario(scenario)
        if (size := self.num_envs * new.n_users * (new.horizon + new.csi_delay)) > MAX_BATCH_GAINS:
            raise ValueError(
                f"num_envs * n_users * (horizon + csi_delay) must be at most "
                f"{MAX_BATCH_GAINS:,}, got {size:,}; use fewer copies"
            )
        return new

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        """Options: `reset_mask`, `scenario`, and `gains` or `arrivals` for all copies or each."""
        options = options or {}
        scenario, given = self._read_options(options, self.num_envs)
        mask = self._checked_mask(options.get("reset_mask"))
        rows = np.flatnonzero(mask)
        if scenario is not self._episodes.scenario and not mask.all():
            raise ValueError(_OUT_OF_STEP)
        self._seed(seed, rows)
        if scenario is not self.scenario:
            self.scenario = scenario
        given = {name: each[rows if len(each) > 1 else 0 * rows] for name, each in given.items()}
        draws = Draws(**given) if len(given) == len(self._draw_names) else self._draw(rows)
        observations = self._begin(draws._replace(**given), rows)
        self._finished = self._finished[~mask[self._finished]]
        self._started = True
        if self.render_mode == "human":
            self.render()
        return observations, self._info(self._episodes.no_flows(), np.zeros(self.num_envs), mask)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """Play one slot in every copy, with actions of shape (num_envs, N)."""
        episodes, mode, restarting = self._episodes, self.autoreset_mode, self._finished
        if not self._started or (mode is AutoresetMode.DISABLED and len(restarting)):
            raise NoEpisodeError("a copy has no episode running; call reset() before step()")
        if self.next_scenario is not episodes.scenario and np.ptp(episodes.slots):
            raise ValueError(_OUT_OF_STEP)
        actions64 = checked_actions(actions, episodes.left.shape)
        if len(restarting) == self.num_envs:  # all restart, so there is nothing to play
            observations = self._begin(self._draw(restarting), restarting)
            episodes, rates, flows = self._episodes, np.zeros(self.num_envs), episodes.no_flows()
        else:
            observations, received, joules = episodes.play(actions64)
            rates, flows = dynamics.rate(received), {"energy": joules, **episodes.flows}
            if len(restarting):
                observations = self._begin(self._draw(restarting), restarting)
                for each in (rates, *flows.values()):  # a step that resets a copy earns nothing
                    each[restarting] = 0.0
        ended = terminated = episodes.slots == episodes.scenario.horizon
        truncated = np.zeros(self.num_envs, bool)
        if self.max_episode_steps:
            truncated = episodes.slots >= self.max_episode_steps
            ended = terminated | truncated
        self._finished = ended.nonzero()[0]
        info = self._info(flows, rates * episodes.bits_per_rate, self._every_copy)
        if self.render_mode == "human":
            self.render()
        if mode is AutoresetMode.SAME_STEP and len(self._finished):
            info |= self._set_aside_as_final(observations, flows, info["bits"], ended)
            rows, self._finished = self._finished, self._finished[:0]
            observations = self._begin(self._draw(rows), rows)
        return observations, rates, terminated, truncated, info

    def _set_aside_as_final(
        self, observations: Floats32, flows: dict[str, Floats], bits: Floats, ended: Bools
    ) -> dict[str, Any]:
        last_flows = {name: joules.copy() for name, joules in flows.items()}
        final = {
            "final_obs": observations,
            "_final_obs": ended.copy(),
            "final_info": self._info(last_flows, bits.copy(), ended),
            "_final_info": ended.copy(),
        }
        for each in (bits, *flows.values()):
            each[self._finished] = 0.0
        return final

    @staticmethod
    def _info(flows: dict[str, Floats], bits: Floats, mask: Bools) -> dict[str, Any]:
        info: dict[str, Any] = {}
        for name, values in (*flows.items(), ("bits", bits)):
            info[name], info[f"_{name}"] = values, mask.copy()
        return info

    def _begin(self, draws: Draws, rows: Ints) -> Floats32:
        if self.scenario is not self._episodes.scenario:
            self._episodes = Episodes(self.scenario, self.num_envs, self.render_mode is not None)
        return self._episodes.begin(draws, rows)

    def _draw(self, rows: Ints) -> Draws:
        if self.np_random_seed == -1 and self._seeded_by is not self.np_random:
            self._seeded_by = self.np_random  # the caller has assigned a generator
            self._keys = self.np_random.integers(2**64, size=self.num_envs, dtype=np.uint64)
        if len(rows) == self.num_envs:
            draws = self._episodes.redraw(self.scenario, self._keys)
            self._keys += streams.STRIDE
        else:
            draws = draw(self.scenario, self._keys[rows])
            self._keys[rows] += streams.STRIDE
        return draws

    def _checked_mask(self, given: object) -> Bools:
        if given is None:
            return np.ones(self.num_envs, bool)
        mask = np.array(given)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, at least one True")
        if not (self._started or mask.all()):
            raise NoEpisodeError("reset every copy once before using reset_mask")
        return mask

    def _seed(self, seed: int | Sequence[int | None] | None, rows: Ints) -> None:
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"seed must be one integer or {self.num_envs}, got {len(seed)}")
            seeded = [row for row in rows.tolist() if seed[row] is not None]
            seeds = [checks.integer("seed", seed[row], 0) for row in seeded]
            self._keys[seeded] = streams.first_keys(seeds)
            if seeded:
                self._seeded_by = self.np_random
        elif seed is not None:
            first = checks.integer("seed", seed, 0)
            super().reset(seed=first)
            self._keys[rows] = streams.first_keys(first + row for row in rows.tolist())

    def reveal_gains(self) -> Floats:
        """The true (num_envs, T, N) gains, future ones too. Only an oracle should ask."""
        return self._episodes.reveal_gains()

    def render(self) -> Any:
        """A frame for each copy. In `human` mode the first copy is shown."""
        if self.render_mode in (None, "human"):
            return self._renderer.render(self._episodes, 0)
        return tuple(self._renderer.render(self._episodes, row) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_renderer"):  # Gymnasium also closes one whose arguments were refused
            self._renderer.close()


class HarvestingMACVectorEnv(FadingMACVectorEnv):
    """`num_envs` copies of `HarvestingMACEnv`, stepped together as in `FadingMACVectorEnv`."""

    _draw_names = ("gains", "arrivals")

    def reveal_arrivals(self) -> Floats:
        """The (num_envs, T, N) shares that arrive after each slot. Only an oracle should ask."""
        return self._episodes.reveal_arrivals()
