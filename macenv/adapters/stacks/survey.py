"""The layers of a stack. A layer's type can excuse it from being played, and decides no more."""

from typing import Any, Literal

import gymnasium as gym
from gymnasium.vector import VectorEnv

from macenv.adapters.stacks import workers
from macenv.envs.classes import env_for
from macenv.scenario import Scenario

Interface = Literal["single", "vector", "sb3"]

_LIBRARIES = ("gymnasium", "stable_baselines3", "minari")
_ONLOOKERS = {
    "DataCollector", "HumanRendering", "Monitor", "OrderEnforcing", "PassiveEnvChecker",
    "RecordVideo", "VecCheckNan", "VecMonitor", "VecVideoRecorder",
}  # fmt: skip
"""They only check or record, so copies go without them, and leave no logs or videos."""
_NEUTRAL = _ONLOOKERS | {
    "DummyVecEnv", "RecordEpisodeStatistics", "RenderCollection", "SyncVectorEnv", "TimeLimit",
}  # fmt: skip


def interface(env: object) -> Interface | None:
    """Judged by the class, since some wrappers forward every attribute."""
    if issubclass(type(env), gym.Env):
        return "single"
    if issubclass(type(env), VectorEnv):
        return "vector"
    return "sb3" if hasattr(type(env), "step_wait") else None


def own_spaces(env: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation space and the action space of one copy."""
    prefix = "single_" if interface(env) == "vector" else ""
    return getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")


def stock_name(layer: object, packages: tuple[str, ...] = _LIBRARIES) -> str | None:
    """The name of a layer's class, if it is from one of `packages` and has no method replaced."""
    kind = type(layer)
    if kind.__module__.partition(".")[0] not in packages:
        return None
    patched = any(callable(getattr(kind, name, None)) for name in vars(layer))
    return None if patched else kind.__name__


def _is_ours(layer: object) -> bool:
    is_wrapper = type(layer).__module__ == "macenv.wrappers"
    return not is_wrapper and stock_name(layer, ("macenv", "macenv_agents")) is not None


class Survey:
    """What lies in `env`, for scoring on `scenario`."""

    def __init__(self, env: Any, scenario: Scenario) -> None:
        self.env, self.scenario = env, scenario
        self.layers: list[Any] = []
        """Outermost first."""
        self.copies: list[Any] = []
        """The single environments of a batch that has them."""
        self.replaced: dict[int, Any] = {}
        """By id, the layers that a copy of the stack must do without, and what stands for each."""
        self.doubts: dict[str, str] = {}
        """By the name of what cannot be played."""
        self._visit(env)

    @property
    def active(self) -> list[Any]:
        """The layers that may change what a policy sees or does."""
        return [
            each for each in self.layers if not (stock_name(each) in _NEUTRAL or _is_ours(each))
        ]

    def _visit(self, layer: Any) -> None:
        if workers.is_remote(layer):
            self.replaced[id(layer)] = local = self._fetched(layer)
            layer = local
        self.layers.append(layer)
        own, name = vars(layer), stock_name(layer)
        below = own.get("env", own.get("venv"))
        # A time limit is a wrapper, or a setting of our vector environment, which copies lose.
        limit = own.get("_max_episode_steps" if name == "TimeLimit" else "max_episode_steps")
        cuts_short = (name == "TimeLimit" or _is_ours(layer)) and 0 < (
            limit or 0
        ) < self.scenario.horizon
        if cuts_short:
            self.doubts["TimeLimit"] = (
                f"its environment's time limit of {limit} steps was lifted, and all "
                f"{self.scenario.horizon} slots were played"
            )
        if name in _ONLOOKERS or (cuts_short and name == "TimeLimit"):
            self.replaced[id(layer)] = below
        if hasattr(below, "step"):
            self._visit(below)
        elif isinstance(copies := own.get("envs"), list):
            self.copies = copies
            for copy in copies:
                self._visit(copy)

    def _fetched(self, batch: Any) -> Any:
        envs = workers.fetch(batch)
        if envs is None:
            envs = [env_for(self.scenario) for _ in range(batch.num_envs)]
            why = "is closed" if batch.closed else "cannot send its environments"
            problem = f"its {type(batch).__name__} {why}, so any wrappers inside it"
            mend = "pass as_agent(policy, through=env) an environment in this process"
            if own_spaces(batch) != own_spaces(envs[0]):
                raise ValueError(f"{problem} cannot be played; {mend}")
            self.doubts[type(batch).__name__] = f"{problem} were left out; if it has some, {mend}"
        return workers.local_batch(batch, envs)
