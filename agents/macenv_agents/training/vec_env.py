"""The native vector environment behind Stable-Baselines3's `VecEnv` interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from macenv import Scenario
from macenv.envs.classes import vector_env_for
from macenv.scenario import ScenarioLike, as_scenario
from macenv.support.arrays import AnyArray, Floats, Floats32


class BatchedVecEnv(VecEnv):
    """Acts as a `DummyVecEnv` of `FadingMAC-v0` does, with one compiled call a step."""

    def __init__(
        self,
        scenario: Scenario,
        n_envs: int,
        render_mode: str | None = None,
        reward_scale: float = 1.0,
    ) -> None:
        self._reward_scale = reward_scale
        self._batch = batch = vector_env_for(
            n_envs, scenario, autoreset_mode=AutoresetMode.SAME_STEP, render_mode=render_mode
        )
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)
        self.metadata = dict(batch.metadata)

    @property
    def scenario(self) -> Scenario:
        """What the next episodes play. Assign one with the same spaces to change that."""
        return self._batch.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self._batch.scenario = scenario

    def reset(self) -> Floats32:
        scenarios = {as_scenario(each.get("scenario", self.scenario)) for each in self._options}
        if len(scenarios) > 1:
            raise ValueError("the copies share one scenario; give all the same, or use DummyVecEnv")
        self.scenario = scenarios.pop()
        observations, info = self._batch.reset(seed=self._seeds)
        for row, given in enumerate(self._options):
            if options := {key: each for key, each in given.items() if key != "scenario"}:
                mask = np.arange(self.num_envs) == row
                observations, _ = self._batch.reset(
                    seed=self._seeds, options=options | {"reset_mask": mask}
                )
        self.reset_infos = _for_each_copy(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: AnyArray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rates, dones, _, info = self._batch.step(self._actions)
        played = info.get("final_info", info)
        infos = _for_each_copy(played, {"TimeLimit.truncated": False})
        if "final_obs" in info:  # the copies start together, so they all end together
            for each, last in zip(infos, info["final_obs"], strict=True):
                each["terminal_observation"] = last
        return observations, (rates * self._reward_scale).astype(np.float32), dones, infos

    def reveal_gains(self) -> Floats:
        return self._batch.reveal_gains()

    def reveal_arrivals(self) -> Floats:
        return np.array(self.env_method("reveal_arrivals"))

    def close(self) -> None:
        self._batch.close()

    def get_images(self) -> Sequence[AnyArray | None]:
        return list(self._batch.render() or [None] * self.num_envs)

    def _count(self, indices: VecEnvIndices) -> int:
        return len(list(self._get_indices(indices)))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        single = f"single_{attr_name}"
        name = single if hasattr(self._batch, single) else attr_name
        return [getattr(self._batch, name)] * self._count(indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if self._count(indices) != self.num_envs:
            raise ValueError("the copies share their attributes; set one for all, without indices")
        setattr(self._batch, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], indices)
            return [True] * self.num_envs
        if method_name not in ("render", "reveal_gains", "reveal_arrivals"):
            raise AttributeError(f"one copy of a batch has no {method_name!r}; use a DummyVecEnv")
        results = getattr(self._batch, method_name)(*args, **kwargs)
        return [None if results is None else results[row] for row in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False] * self._count(indices)


def _for_each_copy(
    info: dict[str, Any], common: dict[str, Any] | None = None
) -> list[dict[str, Any]]:
    rows = zip(info["energy"], info["bits"].tolist(), strict=True)
    infos = [{"energy": joules, "bits": bits, **(common or {})} for joules, bits in rows]
    for name in [name for name in ("harvested", "lost") if name in info]:
        for each, joules in zip(infos, info[name], strict=True):
            each[name] = joules
    return infos
