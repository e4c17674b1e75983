"""A recipe applied to Stable-Baselines3's PPO or SAC."""

import io
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule

from macenv import Scenario
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Layer
from macenv_agents.training.learner import Learner, on_line, reward_scale
from macenv_agents.training.networks import PPOPolicy, SACPolicy
from macenv_agents.training.recipes import PPORecipe, SACRecipe
from macenv_agents.training.sizes import equal_batch_size
from macenv_agents.training.vec_env import BatchedVecEnv


class _BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


class _SB3Learner(Learner):
    model: PPO | SAC

    def __init__(self, scenario: Scenario, recipe: PPORecipe | SACRecipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        self._learning_rate = recipe.learning_rate
        scale = reward_scale(scenario, recipe.return_scale)
        self.env = BatchedVecEnv(scenario, self.n_envs, reward_scale=scale)
        design = list(self.design)
        self._common: dict[str, Any] = {
            "env": self.env,
            "gamma": 1.0,
            "learning_rate": recipe.learning_rate[0],
            "seed": self.seed_at(),
            "device": "cpu",
            "policy_kwargs": {"design": design, "optimizer_kwargs": {"fused": True, "eps": 1e-5}},
        }

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    @abstractmethod
    def _set_exploration(self, progress: float) -> None: ...

    def train_until(self, end: int, between_updates: Callable[[], None], logger: Logger) -> None:
        def follow_schedules() -> None:
            progress = self.steps / self.stage_ends[-1]
            self.model.lr_schedule = ConstantSchedule(on_line(self._learning_rate, progress))
            self._set_exploration(progress)
            between_updates()

        self.model.set_logger(logger)
        self.model.set_env(self.env, force_reset=True)
        self.model.set_random_seed(self.seed_at(self.steps))
        self.model.learn(
            end - self.steps,
            _BeforeRollout(follow_schedules),
            log_interval=None,  # type: ignore[arg-type]
            reset_num_timesteps=False,
        )

    def actor_layers(self) -> list[Layer]:
        assert isinstance(self.model.policy, PPOPolicy | SACPolicy)
        return self.model.policy.actor_stack.layers()

    def model_zip(self) -> bytes:
        stream = io.BytesIO()
        self.model.save(stream)
        return stream.getvalue()

    def state(self) -> dict[str, AnyArray]:
        return {"steps": np.array(self.steps), "model": np.frombuffer(self.model_zip(), np.uint8)}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        self.model.set_parameters(io.BytesIO(state["model"].tobytes()), device="cpu")  # type: ignore[arg-type]
        self.model.num_timesteps = int(state["steps"])


class PPOLearner(_SB3Learner):
    def __init__(self, scenario: Scenario, recipe: PPORecipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        self._log_std, gae_lambda = recipe.log_std, recipe.gae_lambda
        if gae_lambda is None:
            gae_lambda = max(0.0, 1 - 10 / scenario.horizon)
        self.model = PPO(
            PPOPolicy,
            n_steps=self.unit // self.n_envs,
            batch_size=equal_batch_size(self.unit, recipe.batch_size),
            n_epochs=recipe.epochs,
            gae_lambda=gae_lambda,
            clip_range=recipe.clip_range,
            **self._common,
        )

    def _set_exploration(self, progress: float) -> None:
        self.model.policy.get_parameter("log_std").data.fill_(on_line(self._log_std, progress))


class SACLearner(_SB3Learner):
    model: SAC
    _REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")

    def __init__(self, scenario: Scenario, recipe: SACRecipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        stretch = max(scenario.horizon / 5, 1)
        self._entropy = recipe.entropy or (0.1 / stretch**2, 0.003 / stretch**2)
        # With SAC's own `n_steps`, every load of the model would warn that it is ignored.
        n_step = {"n_steps": recipe.n_steps, "gamma": 1.0} if recipe.n_steps > 1 else {}
        self.model = SAC(
            SACPolicy,
            buffer_size=min(recipe.buffer_size, self.stage_ends[-1]),
            learning_starts=0,
            batch_size=recipe.batch_size,
            tau=recipe.tau or min(0.02 * stretch, 1),
            gradient_steps=recipe.gradient_steps,
            ent_coef=self._entropy[0],
            replay_buffer_class=NStepReplayBuffer if n_step else None,
            replay_buffer_kwargs={"handle_timeout_termination": False, **n_step},
            **self._common,
        )

    def _set_exploration(self, progress: float) -> None:
        start, end = self._entropy
        self.model.ent_coef_tensor = torch.tensor(start * (end / start) ** progress)

    def actor_layers(self) -> list[Layer]:
        *hidden, last = super().actor_layers()
        return [*hidden, Layer(last.weight[::2], last.bias[::2])]  # odd outputs are the log std

    def state(self) -> dict[str, AnyArray]:
        replay = self.model.replay_buffer
        assert replay is not None
        return super().state() | {n: getattr(replay, n)[: replay.size()] for n in self._REPLAY}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        super().restore(state)
        replay = self.model.replay_buffer
        assert replay is not None
        for name in self._REPLAY:
            getattr(replay, name)[: len(state[name])] = state[name]
        laps, replay.pos = divmod(self.steps // self.env.num_envs, replay.buffer_size)
        replay.full = laps > 0
