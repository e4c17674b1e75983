"""Bare environments that play given episodes, and record the actions that reach them."""

from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

from macenv.adapters.layers import lifted_limit_caveat
from macenv.envs.classes import env_for, vector_env_for
from macenv.envs.single import FadingMACEnv
from macenv.envs.vector import FadingMACVectorEnv
from macenv.episodes import Draws, Episodes
from macenv.scenario import Scenario
from macenv.spaces import relative_state
from macenv.support.arrays import Floats, Floats32, Ints

BareEnv = FadingMACEnv | FadingMACVectorEnv
SEES_THE_FUTURE = "its wrappers see the future, so it is not an online policy"
_CHOOSES_EPISODES = (
    "its wrappers choose each episode's scenario or draws, but were given the scored episodes; "
    "if they tell the policy what they chose, leave them out of `through`"
)


class GivenEpisodes:
    """The episodes that some copies of an environment play, one on each row, and their actions."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.caveats: set[str] = set()
        """About what the wrappers have done in any episode so far."""
        self.lifted_limit = False
        self.false_reward: float | None = None
        """If set, every step reports it as the reward and the bits, to find what uses them."""

    def start(self, draws: Draws, observations: Floats32 | None) -> None:
        """Any `observations`, (episodes, slots, size), are shown in place of the true ones."""
        self.draws, self.observations = draws, observations
        self.actions = np.zeros((draws.episodes, self.scenario.horizon, self.scenario.n_users))
        self.slots_played: Ints = np.zeros(draws.episodes, np.int64)
        self.rows_taken, self.running = 0, False
        self._rows: dict[int, slice] = {}

    def rows_for(self, env: object) -> slice:
        """Environments get their rows in the order of their first resets."""
        if id(env) not in self._rows:
            first, self.rows_taken = self.rows_taken, self.rows_taken + getattr(env, "num_envs", 1)
            self._rows[id(env)] = slice(first, self.rows_taken)
        if self.rows_taken > self.draws.episodes:
            raise ValueError("the wrappers play more than one environment for each episode")
        return self._rows[id(env)]


class LiftedTimeLimit(gym.Wrapper[Any, Any, Any, Any]):
    """Takes the place of a `TimeLimit`, and leaves a caveat where that would have cut an episode.

    A step need not be a slot, so only playing shows whether it would.
    """

    given: GivenEpisodes
    limit: int

    def reset(self, **arguments: Any) -> Any:
        self._steps = 0
        return self.env.reset(**arguments)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        if (reached := self._steps >= self.limit) and not terminated:
            self.given.lifted_limit = True
            self.given.caveats.add(lifted_limit_caveat(self.limit, self.given.scenario))
        return observation, reward, terminated, truncated or (reached and terminated), info


class _PlaysGiven:
    """Mixed into a single or a vector environment."""

    _given: GivenEpisodes
    _episodes: Episodes
    _rows: slice
    _slot = 0
    """How many actions are recorded. It stays at T once the given episode is over."""

    @property
    def scenario(self) -> Scenario:
        return self._given.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        if value is not self.scenario and value != self.scenario:
            self._given.caveats.add(_CHOOSES_EPISODES)

    def reveal_gains(self) -> Floats:
        self._given.caveats.add(SEES_THE_FUTURE)
        return super().reveal_gains()  # type: ignore[misc, no-any-return]

    def reveal_arrivals(self) -> Floats:
        self._given.caveats.add(SEES_THE_FUTURE)
        return super().reveal_arrivals()  # type: ignore[misc, no-any-return]

    def _next_draws(self) -> Draws:
        return self._given.draws.take(self._rows)

    def _draw(self, rows: Ints) -> Draws:
        return self._given.draws.take(self._rows.start + rows)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        given, options = self._given, dict(options or {})
        self.scenario = options.pop("scenario", self.scenario)
        if options.keys() - {"reset_mask"}:
            given.caveats.add(_CHOOSES_EPISODES)
        self._rows = given.rows_for(self)
        if given.running:  # an automatic reset, into an episode that is not scored
            self._slot = given.scenario.horizon
        else:
            self._slot = given.slots_played[self._rows] = 0
        observation, info = super().reset()  # type: ignore[misc]
        if given.observations is not None:  # wrappers may read the state from the environment
            first = relative_state(given.observations[self._rows, 0], given.scenario)
            self._episodes.slots[:] = given.scenario.horizon - first.slots_left
            self._episodes.left[:] = first.energy
        return self._shown(observation), info

    def step(self, action: Any) -> Any:
        given = self._given
        observation, reward, *ends, info = super().step(action)  # type: ignore[misc]
        if self._slot < given.scenario.horizon:
            given.actions[self._rows, self._slot] = action
            given.slots_played[self._rows] = self._slot = self._slot + 1
        if given.false_reward is not None:
            reward, info["bits"] = (0 * x + given.false_reward for x in (reward, info["bits"]))
        # Rewards and flows are then unknown. As NaN, they show in any observation made from them.
        if given.observations is not None:
            reward = reward * np.nan
            for key in info.keys() & {"energy", "bits", "harvested", "lost"}:
                info[key] = info[key] * np.nan
        return self._shown(observation), reward, *ends, info

    def _shown(self, observation: Floats32) -> Floats32:
        if (shown := self._given.observations) is None:
            return observation
        slot = min(self._slot, shown.shape[1] - 1)
        return shown[self._rows, slot].reshape(observation.shape).copy()


@cache
def _with_mixin(kind: type) -> type:
    """A user's subclass stays above the mixin, so its methods act as one more wrapper."""
    ours = next(base for base in kind.__mro__ if base.__module__.startswith("macenv."))
    mixed = type(ours.__name__, (_PlaysGiven, ours), {})
    return mixed if kind is ours else type(kind.__name__, (kind, mixed), {})


def playing_given(
    env: Any, given: GivenEpisodes, rng: np.random.Generator
) -> tuple[type, dict[str, Any]]:
    """The class and the attributes of an environment that is like `env`, but plays `given`."""
    options = {"render_mode": None if env.render_mode == "human" else env.render_mode}
    fresh: BareEnv
    if isinstance(env, FadingMACVectorEnv):
        options["autoreset_mode"] = env.autoreset_mode
        fresh = vector_env_for(env.num_envs, given.scenario, **options)
    else:
        fresh = env_for(given.scenario, **options)
    fresh.np_random = rng  # which wrappers may draw from
    state = {name: value for name, value in vars(fresh).items() if not name.endswith("_space")}
    kind: type = type(env)
    return _with_mixin(kind), vars(env) | state | {"_given": given}
