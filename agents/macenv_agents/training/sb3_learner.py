"""What the learners that run on Stable-Baselines3 share."""

import io
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Layer
from macenv_agents.training.learner import Learner, reward_scale
from macenv_agents.training.recipe import Recipe, linear

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger

OwnRecipe = TypeVar("OwnRecipe", bound=Recipe)


class SB3Learner(Learner[OwnRecipe]):
    def _model_arguments(self) -> dict[str, Any]:
        """Those that PPO's and SAC's constructors have in common."""
        from macenv_agents.training.vec_env import BatchedVecEnv

        scale = reward_scale(self.scenario, self.recipe.return_scale)
        # With returns scaled to 1 over many slots and users, gradients fall below PPO's usual eps.
        adam = {"fused": True, "eps": 1e-8 if self.design.log_odds else 1e-5}
        return {
            "env": BatchedVecEnv(self.scenario, self.n_envs, reward_scale=scale),
            "gamma": 1.0,
            "learning_rate": self.recipe.learning_rate[0],
            "seed": self.seed_at(),
            "device": "cpu",
            "policy_kwargs": {"design": list(self.design), "optimizer_kwargs": adam},
        }

    @abstractmethod
    def _set_exploration(self) -> None: ...

    def train_until(self, end: int, between_updates: Callable[[], None], logger: "Logger") -> None:
        from stable_baselines3.common.utils import ConstantSchedule

        from macenv_agents.training.sb3_hooks import BeforeRollout

        model = self.model

        def follow_schedules() -> None:
            self.steps = model.num_timesteps
            model.lr_schedule = ConstantSchedule(linear(self.recipe.learning_rate, self.progress))
            self._set_exploration()
            between_updates()

        model.set_logger(logger)
        model.set_env(model.get_env(), force_reset=True)
        model.set_random_seed(self.seed_at(self.steps))
        callback = BeforeRollout(follow_schedules)
        model.learn(end - self.steps, callback, log_interval=None, reset_num_timesteps=False)
        self.steps = model.num_timesteps

    def actor_layers(self) -> list[Layer]:
        layers: list[Layer] = self.model.policy.actor_network.arrays()
        return layers

    def model_zip(self) -> bytes:
        self.model.save(stream := io.BytesIO())
        return stream.getvalue()

    def state(self) -> dict[str, AnyArray]:
        return {"model": np.frombuffer(self.model_zip(), np.uint8)}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        self.model.set_parameters(io.BytesIO(state["model"].tobytes()), device="cpu")
        self.model.num_timesteps = self.steps
