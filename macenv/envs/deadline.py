"""A spec that states the episode length, for libraries that insist on one."""

import inspect
import traceback
from dataclasses import replace
from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from macenv.support import caveats


class TerminalDeadline(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Keeps a spec's `max_episode_steps` of T from acting as a time limit.

    The last step is terminated and not truncated, and the stated length follows the horizon if that
    is changed. A limit that the caller asks for still applies.

    Stored datasets name this class by its module, so it must stay importable from here.
    """

    _limit_was_asked = _follows_horizon = False  # as in one that an earlier release pickled

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        call = _call_of_make()
        self._limit_was_asked = call.get("max_episode_steps") is not None
        self._follows_horizon = not self._limit_was_asked and _states_its_horizon(call.get("id"))
        if self._follows_horizon and isinstance(env, gym.wrappers.TimeLimit):
            env = env.env
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        spec = super().spec
        if spec and self._follows_horizon:
            return replace(spec, max_episode_steps=spec.kwargs["horizon"])
        return spec

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if truncated and not terminated and not self._limit_was_asked:
            caveats.warn(
                "the max_episode_steps in this environment's spec cut an episode short of its "
                "horizon; give max_episode_steps yourself, or -1 for no limit"
            )
        return observation, reward, terminated, truncated and not terminated, info


def _call_of_make() -> dict[str, Any]:
    """The arguments of the `gym.make` that is running, if one is.

    Nothing else tells a stored limit from the caller's: `horizon=10` on a dataset of 6 slots builds
    the same layers as `max_episode_steps=6` on one of 10.
    """
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return next((dict(each.f_locals) for each in frames if each.f_code is gym.make.__code__), {})


def _states_its_horizon(spec: object) -> bool:
    return isinstance(spec, EnvSpec) and spec.max_episode_steps == spec.kwargs.get("horizon", 0)
