"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from macenv import dynamics, spaces
from macenv.channels import streams
from macenv.envs.rendering import METADATA, Renderer
from macenv.envs.single import NoEpisodeError
from macenv.envs.specs import PlainSpec
from macenv.episodes import Draws, Episodes, checked_actions, draw, given_draws
from macenv.scenario import ScenarioLike, scenario_from
from macenv.support import checks
from macenv.support.arrays import Bools, Floats, Floats32, Ints

MAX_BATCH_GAINS = 50_000_000


class FadingMACVectorEnv(PlainSpec, VectorEnv[Floats32, Floats32, Any]):
    """`num_envs` copies of `FadingMACEnv`, stepped by one compiled call.

    Copy i, after `reset(seed=s)`, plays the episodes of a single environment seeded with `s + i`.
    `autoreset_mode` is a Gymnasium `AutoresetMode` or its value. In same-step mode,
    `info["final_obs"]` is one float32 array, whose rows count where `info["_final_obs"]` is set.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.scenario = scenario_from(scenario, arguments)
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        n_users, horizon, delay = self.scenario.channel.shape
        if (size := self.num_envs * n_users * (horizon + delay)) > MAX_BATCH_GAINS:
            raise ValueError(
                f"num_envs * n_users * (horizon + csi_delay) must be at most "
                f"{MAX_BATCH_GAINS:,}, got {size:,}; use fewer copies"
            )
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [each.value for each in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.one_of("autoreset_mode", mode, modes))
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        self.single_observation_space = spaces.observation_space(n_users)
        self.single_action_space = spaces.action_space(n_users)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._episodes = Episodes(self.scenario, self.num_envs, record=render_mode is not None)
        self._keys = np.random.default_rng().integers(2**64, size=self.num_envs, dtype=np.uint64)
        self._finished: Ints = self._episodes.all_rows
        self._started = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        """Options: `reset_mask`, and `gains` of shape (T, N) or (num_envs, T, N)."""
        options = options or {}
        checks.known_keys("reset option", options, ["gains", "reset_mask"])
        mask = self._checked_mask(options.get("reset_mask"))
        rows = np.flatnonzero(mask)
        gains = None
        if "gains" in options:
            leading = (self.num_envs,) if np.ndim(options["gains"]) == 3 else ()
            gains = given_draws(self.scenario, options["gains"], leading)
            gains = gains.take(rows if leading else rows * 0)
        self._seed(seed, rows)
        observations = self._episodes.observe()
        self._episodes.begin(self._draw(rows) if gains is None else gains, rows, observations)
        self._finished = np.flatnonzero(self._episodes.slots == self.scenario.horizon)
        self._started = True
        if self.render_mode == "human":
            self.render()
        shape = self._episodes.left.shape
        return observations, self._info(np.zeros(shape), np.zeros(self.num_envs), mask)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        episodes, mode = self._episodes, self.autoreset_mode
        if not self._started or (mode is AutoresetMode.DISABLED and len(self._finished)):
            raise NoEpisodeError("a copy has no episode running; call reset() before step()")
        actions64 = checked_actions(actions, episodes.left.shape)
        if len(self._finished) == self.num_envs:  # all restart, so there is nothing to play
            observations = episodes.begin(self._draw(self._finished))
            rates, joules = np.zeros(self.num_envs), np.zeros(actions64.shape)
        else:
            observations, received, joules = episodes.play(actions64)
            rates = dynamics.rate(received)
            if len(self._finished):
                episodes.begin(self._draw(self._finished), self._finished, observations)
        terminated = episodes.slots == self.scenario.horizon
        self._finished = terminated.nonzero()[0]
        info = self._info(joules, rates * episodes.bits_per_rate, np.ones(self.num_envs, bool))
        if self.render_mode == "human":
            self.render()
        if mode is AutoresetMode.SAME_STEP and len(self._finished):
            info |= self._restart_now(observations, info, terminated)
        return observations, rates, terminated, np.zeros(self.num_envs, bool), info

    def _restart_now(
        self, observations: Floats32, info: dict[str, Any], ended: Bools
    ) -> dict[str, Any]:
        rows, self._finished = self._finished, self._finished[:0]
        final = {
            "final_obs": observations.copy(),
            "_final_obs": ended.copy(),
            "final_info": self._info(info["energy"].copy(), info["bits"].copy(), ended.copy()),
            "_final_info": ended.copy(),
        }
        info["energy"][rows] = info["bits"][rows] = 0.0
        self._episodes.begin(self._draw(rows), rows, observations)
        return final

    @staticmethod
    def _info(joules: Floats, bits: Floats, mask: Bools) -> dict[str, Any]:
        return {"energy": joules, "_energy": mask, "bits": bits, "_bits": mask.copy()}

    def _draw(self, rows: Ints) -> Draws:
        chosen = slice(None) if len(rows) == self.num_envs else rows
        gains = draw(self.scenario, self._keys[chosen])
        self._keys[chosen] += streams.STRIDE
        return gains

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
