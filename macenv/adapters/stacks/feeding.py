"""The environments at the bottom of a copied stack. They play given episodes, and note the actions.

So whatever the wrappers above do, the bare actions are known, and the bare dynamics score them.
"""

from functools import cache
from typing import Any

import numpy as np

from macenv.envs.classes import env_for, vector_env_for
from macenv.envs.single import FadingMACEnv
from macenv.envs.vector import FadingMACVectorEnv
from macenv.episodes import Draws
from macenv.scenario import Scenario
from macenv.support.arrays import Floats, Floats32, Ints

FORESIGHT = "its wrappers see the future, so it is not an online policy"
OVERRULED = (
    "its wrappers choose each episode's scenario or draws, but were given the scored episodes; "
    "if they tell the policy what they chose, leave them out of `through`"
)
_FLOWS = {"energy", "bits", "harvested", "lost"}


class Feed:
    """The episodes that some copies of a stack are to play, one on each row, and their actions."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.noticed: set[str] = set()

    def load(self, draws: Draws, script: Floats32 | None) -> None:
        """A `script`, (episodes, slots, observation), is shown in place of what is observed."""
        self.draws, self.script = draws, script
        self.actions = np.zeros((draws.episodes, self.scenario.horizon, self.scenario.n_users))
        self.played: Ints = np.zeros(draws.episodes, np.int64)
        self.rows: dict[int, slice] = {}
        """By environment, in the order of their first resets."""
        self.claimed, self.running = 0, False

    def claim(self, env: object, count: int) -> slice:
        if id(env) not in self.rows:
            self.rows[id(env)] = slice(self.claimed, self.claimed + count)
            self.claimed += count
        if self.claimed > self.draws.episodes:
            raise ValueError("the wrappers play more than one environment for each episode")
        return self.rows[id(env)]


class _Fed:
    """Mixed into a single or a vector environment."""

    _feed: Feed
    _rows: slice
    _slot = 0
    """How many actions are noted. It stays at T once the fed episode is over."""

    @property
    def scenario(self) -> Scenario:
        return self._feed.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        if value is not self.scenario and value != self.scenario:
            self._feed.noticed.add(OVERRULED)

    def reveal_gains(self) -> Floats:
        self._feed.noticed.add(FORESIGHT)
        return super().reveal_gains()  # type: ignore[misc, no-any-return]

    def reveal_arrivals(self) -> Floats:
        self._feed.noticed.add(FORESIGHT)
        return super().reveal_arrivals()  # type: ignore[misc, no-any-return]

    def _next_draws(self) -> Draws:
        return self._feed.draws.take(self._rows)

    def _draw(self, rows: Ints) -> Draws:
        return self._feed.draws.take(self._rows.start + rows)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        feed, options = self._feed, dict(options or {})
        self.scenario = options.pop("scenario", self.scenario)
        if options.keys() - {"reset_mask"}:
            feed.noticed.add(OVERRULED)
        self._rows = feed.claim(self, getattr(self, "num_envs", 1))
        if feed.running:  # an automatic reset, into an episode that is not scored
            self._slot = feed.scenario.horizon
        else:
            self._slot = feed.played[self._rows] = 0
        observation, info = super().reset()  # type: ignore[misc]
        return self._shown(observation), info

    def step(self, action: Any) -> Any:
        feed = self._feed
        observation, reward, *ends, info = super().step(action)  # type: ignore[misc]
        if self._slot < feed.scenario.horizon:
            feed.actions[self._rows, self._slot] = action
            self._slot += 1
            feed.played[self._rows] = self._slot
        if feed.script is not None:  # these are unknown, and NaN shows where they are used
            reward = reward * np.nan
            info |= {key: info[key] * np.nan for key in info.keys() & _FLOWS}
        return self._shown(observation), reward, *ends, info

    def _shown(self, observation: Floats32) -> Floats32:
        if (script := self._feed.script) is None:
            return observation
        slot = min(self._slot, script.shape[1] - 1)
        return script[self._rows, slot].reshape(observation.shape).copy()


@cache
def _fed_class(kind: type) -> type:
    """A user's subclass keeps its own methods, which act as one more wrapper."""
    ours = next(base for base in kind.__mro__ if base.__module__.startswith("macenv."))
    fed = type(ours.__name__, (_Fed, ours), {})
    return fed if kind is ours else type(kind.__name__, (kind, fed), {})


def fed_like(
    env: FadingMACEnv | FadingMACVectorEnv, feed: Feed, rng: np.random.Generator
) -> tuple[type, dict[str, Any]]:
    """The class and the attributes of an environment like `env` that plays `feed`."""
    mode = None if env.render_mode == "human" else env.render_mode
    fresh: FadingMACEnv | FadingMACVectorEnv
    if isinstance(env, FadingMACEnv):
        fresh = env_for(feed.scenario, render_mode=mode)
    else:
        fresh = vector_env_for(
            env.num_envs, feed.scenario, autoreset_mode=env.autoreset_mode, render_mode=mode
        )
    fresh.np_random = rng  # which wrappers may draw from
    dynamic = {name: value for name, value in vars(fresh).items() if not name.endswith("_space")}
    kind: type = type(env)
    return _fed_class(kind), vars(env) | dynamic | {"_feed": feed}
