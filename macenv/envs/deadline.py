"""A spec that states the episode length, for libraries that insist on one."""

from typing import Any, SupportsFloat

import gymnasium as gym


class TerminalDeadline(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A time limit of T steps calls the last one truncated too. This leaves it terminated alone.

    Stored datasets name this class by its module, so it must stay importable from here.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated and not terminated, info
