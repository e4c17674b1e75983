"""Listing an environment's layers: its wrappers, any batch, and the environments at the bottom."""

from typing import Any, Literal

import gymnasium as gym
from gymnasium.vector import VectorEnv

from macenv.adapters import multi_agent, private_names, subprocesses
from macenv.envs.classes import env_for
from macenv.scenario import Scenario

_LIBRARIES = ("gymnasium", "stable_baselines3", "supersuit", "minari", "macenv", "macenv_agents")
_MONITORS = {
    "DataCollector", "HumanRendering", "Monitor", "OrderEnforcing", "PassiveEnvChecker",
    "RecordVideo", "VecCheckNan", "VecMonitor", "VecVideoRecorder",
}  # fmt: skip
"""They only check or record. Copies go without them, and so leave no logs or videos."""
_INERT = _MONITORS | {
    "ConcatVecEnv", "DummyVecEnv", "MarkovVectorEnv", "RecordEpisodeStatistics",
    "RenderCollection", "SB3VecEnvWrapper", "SyncVectorEnv",
}  # fmt: skip
"""They change no observation and no action."""


def interface(env: object) -> Literal["single", "vector", "sb3"] | None:
    """Judged by the class, since some wrappers forward every attribute."""
    if issubclass(type(env), gym.Env):
        return "single"
    if issubclass(type(env), VectorEnv):
        return "vector"
    return "sb3" if hasattr(type(env), "step_wait") else None


def attached_env(policy: object) -> Any:
    """An SB3 model's own environment, or None."""
    env = getattr(policy, "get_env", lambda: None)()
    return env if interface(env) else None


def single_spaces(env: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation space and the action space of one environment of a batch."""
    prefix = "single_" if interface(env) == "vector" else ""
    return getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")


def library_name(layer: object) -> str | None:
    """The name of a layer's class, if a library that we know made it and no method is replaced."""
    kind = type(layer)
    patched = any(callable(getattr(kind, name, None)) for name in vars(layer))
    return kind.__name__ if kind.__module__.split(".")[0] in _LIBRARIES and not patched else None


def lifted_limit_caveat(limit: int, scenario: Scenario) -> str:
    return (
        f"its environment's time limit of {limit} steps was lifted, and all {scenario.horizon} "
        "slots were played"
    )


def _is_inert(layer: object, scenario: Scenario) -> bool:
    name, module = library_name(layer), type(layer).__module__
    if name == "TimeLimit":
        return (private_names.time_limit(layer) or 0) >= scenario.horizon
    is_our_env = module.startswith("macenv") and module != "macenv.wrappers"
    return name in _INERT or (name is not None and is_our_env)


class Layers(list[Any]):
    """The layers of `env`, outermost first, for scoring on `scenario`."""

    def __init__(self, env: Any, scenario: Scenario) -> None:
        self.env, self.scenario = env, scenario
        self.members: list[Any] = []
        """The single environments of a batch."""
        self.scenarios: list[Scenario] = []
        """Those that the user's own environments play."""
        self.substitutes: dict[int, Any] = {}
        """By a layer's id, what takes its place in a copy."""
        self.left_out: dict[str, str] = {}
        """By the name of a layer that cannot be played, the caveat that says so."""
        if env is not None:
            self._add(env)
        self.active = [layer for layer in self if not _is_inert(layer, scenario)]
        """Those that may change what a policy sees or does."""

    def _add(self, layer: Any) -> None:
        if subprocesses.is_remote(layer) or multi_agent.is_remote(layer):
            replace = self._fetched if subprocesses.is_remote(layer) else self._bare_rows
            self.substitutes[id(layer)] = local = replace(layer)
            layer = local
        self.append(layer)
        own, name = vars(layer), library_name(layer)
        below = multi_agent.layer_below(layer)
        if hasattr(type(layer), "scenario") and isinstance(layer.scenario, Scenario):
            self.scenarios.append(layer.scenario)
        # Our vector environment has its time limit as an attribute, and not as a wrapper.
        if name and (limit := own.get("max_episode_steps")) and limit < self.scenario.horizon:
            self.left_out["TimeLimit"] = lifted_limit_caveat(limit, self.scenario)
        if name in _MONITORS:
            self.substitutes[id(layer)] = below
        if isinstance(own.get("vec_envs"), list):  # SuperSuit's batch
            self.members = [multi_agent.by_user(each, self.scenario) for each in own["vec_envs"]]
            for member in own["vec_envs"]:
                self._add(member)
        elif hasattr(below, "step"):
            self._add(below)
        elif isinstance(own.get("envs"), list):
            self.members = own["envs"]
            for member in self.members:
                self._add(member)

    def _fetched(self, batch: Any) -> Any:
        if (envs := subprocesses.fetch(batch)) is None:
            envs = [env_for(self.scenario) for _ in range(batch.num_envs)]
            why = "is closed" if batch.closed else "cannot send its environments"
            cause = f"its {type(batch).__name__} {why}, so any wrappers inside it"
            fix = "pass as_agent(policy, through=env) an environment in this process"
            if single_spaces(batch) != single_spaces(envs[0]):
                raise ValueError(f"{cause} cannot be played; {fix}")
            self.left_out[type(batch).__name__] = f"{cause} were left out; if it has some, {fix}"
        return subprocesses.local_batch(batch, envs)

    def _bare_rows(self, batch: Any) -> Any:
        cause = "SuperSuit's worker processes cannot send their environments, so any wrappers there"
        fix = "pass as_team(policy, through=env) the same environment with num_cpus=0"
        bare = multi_agent.bare_rows(self.scenario, batch.num_envs)
        if multi_agent.row_spaces(batch) != multi_agent.row_spaces(bare):
            raise ValueError(f"{cause} cannot be played; {fix}")
        self.left_out[type(batch).__name__] = f"{cause} were left out; if it has some, {fix}"
        return bare
