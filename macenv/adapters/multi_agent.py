"""Environments with an agent for each user, all put in the form of `parallel_vector_env`.

PettingZoo keeps users in dicts, and SuperSuit as the rows of a batch. With users on an axis of
their own instead, either is one Gymnasium environment, and is played as any other is.
"""

import importlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from macenv.adapters.policies import each_array, take_rows
from macenv.envs.parallel_vector import ParallelVectorEnv
from macenv.scenario import Scenario

Spaces: TypeAlias = tuple[gym.Space[Any], gym.Space[Any]]
"""An observation space and an action space."""
_BELOW = ("env", "venv", "par_env", "aec_env")
"""Where the wrappers of Gymnasium, SB3, SuperSuit and PettingZoo keep what they wrap."""


def layer_below(layer: object) -> Any:
    own = getattr(layer, "__dict__", {})
    return next((own[name] for name in _BELOW if name in own), None)


def _downwards(layer: Any) -> Iterator[Any]:
    """The layers from `layer` to the bottom, through the first copy of SuperSuit's batch."""
    while hasattr(layer, "step"):
        yield layer
        layer = getattr(layer, "__dict__", {}).get("vec_envs", [layer_below(layer)])[0]


def is_pettingzoo(layer: object) -> bool:
    return any(base.__module__ == "pettingzoo.utils.env" for base in type(layer).__mro__)


def is_remote(layer: object) -> bool:
    """Whether it is SuperSuit's batch with `num_cpus` above 1."""
    return type(layer).__module__ == "supersuit.vector.multiproc_vec"


def is_in(env: object) -> bool:
    """Whether `env` is, or wraps, an environment with an agent for each user."""
    return any(
        is_pettingzoo(layer) or is_remote(layer) or isinstance(layer, ParallelVectorEnv)
        for layer in _downwards(env)
    )


def scenario_of(env: object) -> Scenario | None:
    """What `env` plays, unless that is hidden in other processes."""
    found = (layer.scenario for layer in _downwards(env) if hasattr(type(layer), "scenario"))
    return next((each for each in found if isinstance(each, Scenario)), None)


def by_user(env: Any, scenario: Scenario) -> Any:
    """`env` with its users on one axis. If it does not show how many it has, as in `scenario`."""
    if is_pettingzoo(env):
        return _FromDicts(env)
    if any(isinstance(layer, ParallelVectorEnv) for layer in _downwards(env)):
        return env
    return _FromRows(env, (scenario_of(env) or scenario).n_users)


def row_spaces(env: Any) -> Spaces:
    """SuperSuit gives one row's spaces under the names that Gymnasium keeps for a batch's."""
    return env.observation_space, env.action_space


def user_spaces(env: Any) -> Spaces | None:
    """One user's spaces in an environment from `by_user`, if it declares them."""
    return env.user_spaces if isinstance(env, _FromDicts | _FromRows) else None


def bare_rows(scenario: Scenario, rows: int) -> Any:
    """SuperSuit's batch of `rows` users in this process, with no wrappers."""
    from macenv.envs.parallel import FadingMACParallelEnv

    if rows % scenario.n_users:
        raise ValueError(
            f"a batch of {rows} users cannot hold teams of {scenario.n_users}; set n_users as it "
            "was in training"
        )
    supersuit = importlib.import_module("supersuit")
    game = supersuit.pettingzoo_env_to_vec_env_v1(FadingMACParallelEnv(scenario))
    return supersuit.concat_vec_envs_v1(game, rows // scenario.n_users)


class _FromDicts(gym.Env[Any, Any]):
    """A PettingZoo parallel environment. Its rewards are dropped, as the bare ones are scored."""

    def __init__(self, env: Any) -> None:
        if hasattr(type(env), "agent_iter"):
            raise ValueError(
                "through must be a parallel environment, in which all users act at once; convert "
                "this one with pettingzoo.utils.aec_to_parallel"
            )
        self.env, self._names = env, list(env.possible_agents)
        first, *others = ((env.observation_space(a), env.action_space(a)) for a in self._names)
        if any(each != first for each in others):
            raise ValueError(
                "these wrappers give the users different spaces; pad them, or give each member "
                "its own wrappers around a one-user environment, with macenv.as_agent"
            )
        self.user_spaces: Spaces = first
        self.observation_space, self.action_space = (
            batch_space(space, len(self._names)) for space in first
        )

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        return self._stacked(self.env.reset(**arguments)[0]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        actions = {name: take_rows(action, user) for user, name in enumerate(self._names)}
        seen, _, terminated, truncated, _ = self.env.step(actions)
        return self._stacked(seen), 0.0, any(terminated.values()), any(truncated.values()), {}

    def _stacked(self, seen: dict[str, Any]) -> Any:
        return each_array(lambda *views: np.array(views), *(seen[name] for name in self._names))


class _FromRows(VectorEnv[Any, Any, Any]):
    """SuperSuit's batch, in SB3's form or Gymnasium's: each copy's users are consecutive rows."""

    def __init__(self, env: Any, n_users: int) -> None:
        self.env, self.num_envs, self._n_users = env, env.num_envs // n_users, n_users
        self.user_spaces = row_spaces(env)
        self.single_observation_space, self.single_action_space = (
            batch_space(space, n_users) for space in self.user_spaces
        )

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        seen = self.env.reset()
        return each_array(self._folded, seen[0] if isinstance(self.env, VectorEnv) else seen), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        seen, _, *ends, _ = self.env.step(each_array(np.concatenate, actions))
        ended = self._folded(ends[0] | ends[-1]).any(axis=1)
        return each_array(self._folded, seen), np.zeros(self.num_envs), ended, ended, {}

    def _folded(self, rows: Any) -> Any:
        return rows.reshape(self.num_envs, self._n_users, *rows.shape[1:])
