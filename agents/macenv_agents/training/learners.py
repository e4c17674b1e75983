"""A recipe applied to Stable-Baselines3's PPO or SAC."""

import io
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import ConstantSchedule

from macenv import Scenario, dynamics
from macenv.channels import streams
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Layer
from macenv_agents.loading.policy import Policy
from macenv_agents.training.networks import PPOPolicy, SACPolicy
from macenv_agents.training.recipes import PPORecipe, Recipe, SACRecipe
from macenv_agents.training.vec_env import BatchedVecEnv

_FIRST_TRAINING_SEED = 2**31  # smaller seeds are left to evaluation


def reward_scale(scenario: Scenario, return_scale: float) -> float:
    episodes = max(1, 20_000 // (scenario.n_users * scenario.horizon))
    gains = scenario.channel.draw(streams.episode_keys(_FIRST_TRAINING_SEED, 0, episodes))
    rate = float(dynamics.rate(gains @ scenario.snr / scenario.horizon).mean())
    return return_scale / (rate * scenario.horizon) if rate else 1.0


class _BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


class Learner(ABC):
    """Trains in stages. Each is seeded afresh, so a resumed run repeats an unbroken one exactly."""

    model: PPO | SAC

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int, n_envs: int, unit: int):
        """`unit` is the number of steps after which a stage may end."""
        self._recipe, self._seed = recipe, seed
        scale = reward_scale(scenario, recipe.return_scale)
        self.env = BatchedVecEnv(scenario, n_envs, reward_scale=scale)
        units = math.ceil(recipe.steps / unit)
        stages = min(recipe.checkpoints, units)
        self.stage_ends = [unit * (units * (stage + 1) // stages) for stage in range(stages)]
        total = scenario.snr.sum()
        shares = scenario.snr / total if total else np.full(scenario.n_users, 1 / scenario.n_users)
        design = [scenario.horizon, shares.tolist(), recipe.hidden, recipe.shares_weights(scenario)]
        self._common: dict[str, Any] = {
            "env": self.env,
            "gamma": 1.0,
            "learning_rate": recipe.learning_rate[0],
            "seed": self._stage_seed(),
            "device": "cpu",
            "policy_kwargs": {"design": design, "optimizer_kwargs": {"fused": True, "eps": 1e-5}},
        }

    def _stage_seed(self, *steps: int) -> int:
        word = np.random.SeedSequence(self._seed, spawn_key=steps).generate_state(1)[0]
        return int(word) | _FIRST_TRAINING_SEED

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    @abstractmethod
    def _set_exploration(self, progress: float) -> None: ...

    def train_until(self, end: int, on_progress: Callable[[int], None]) -> None:
        def follow_schedules() -> None:
            progress = self.steps / self.stage_ends[-1]
            self.model.lr_schedule = ConstantSchedule(_line(self._recipe.learning_rate, progress))
            self._set_exploration(progress)
            on_progress(self.steps)

        self.model.set_env(self.env, force_reset=True)
        self.model.set_random_seed(self._stage_seed(self.steps))
        self.model.learn(
            end - self.steps,
            _BeforeRollout(follow_schedules),
            log_interval=None,  # type: ignore[arg-type]
            reset_num_timesteps=False,
        )

    def policy(self, about: Mapping[str, Any]) -> Policy:
        assert isinstance(self.model.policy, PPOPolicy | SACPolicy)
        stack = self.model.policy.actor_stack
        layers = [Layer(*map(_array, layer)) for layer in stack.layers()]
        if isinstance(self.model, SAC):  # outputs alternate between a mean and its log std
            layers[-1] = Layer(layers[-1].weight[::2].copy(), layers[-1].bias[::2].copy())
        return Policy(layers, _array(stack.shares), {**about, "steps": self.steps})

    def model_zip(self) -> bytes:
        stream = io.BytesIO()
        self.model.save(stream)
        return stream.getvalue()

    def state(self) -> dict[str, AnyArray]:
        """All that `restore` needs to go on from the end of a stage."""
        return {"steps": np.array(self.steps), "model": np.frombuffer(self.model_zip(), np.uint8)}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        self.model.set_parameters(io.BytesIO(state["model"].tobytes()), device="cpu")  # type: ignore[arg-type]
        self.model.num_timesteps = int(state["steps"])


def _array(tensor: torch.Tensor | None) -> Any:
    return None if tensor is None else tensor.detach().numpy().copy()


def _line(ends: tuple[float, float], progress: float) -> float:
    return ends[0] + (ends[1] - ends[0]) * progress


class PPOLearner(Learner):
    def __init__(self, scenario: Scenario, recipe: PPORecipe, seed: int) -> None:
        # Whole episodes and equal batches, so that every update weighs every slot alike.
        episodes = math.ceil(min(recipe.rollout, max(recipe.steps, 2)) / scenario.horizon)
        n_envs = min(recipe.n_envs, episodes)
        n_steps = scenario.horizon * math.ceil(episodes / n_envs)
        rollout = n_envs * n_steps
        super().__init__(scenario, recipe, seed, n_envs, rollout)
        divisors = [size for size in range(2, rollout + 1) if rollout % size == 0]
        self._log_std, gae_lambda = recipe.log_std, recipe.gae_lambda
        if gae_lambda is None:
            gae_lambda = max(0.0, 1 - 10 / scenario.horizon)
        self.model = PPO(
            PPOPolicy,
            n_steps=n_steps,
            batch_size=min(divisors, key=lambda size: abs(math.log(size / recipe.batch_size))),
            n_epochs=recipe.epochs,
            gae_lambda=gae_lambda,
            clip_range=recipe.clip_range,
            **self._common,
        )

    def _set_exploration(self, progress: float) -> None:
        self.model.policy.get_parameter("log_std").data.fill_(_line(self._log_std, progress))


class SACLearner(Learner):
    model: SAC
    _REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")

    def __init__(self, scenario: Scenario, recipe: SACRecipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed, recipe.n_envs, recipe.n_envs * scenario.horizon)
        stretch = max(scenario.horizon / 5, 1)
        self._entropy = recipe.entropy or (0.1 / stretch**2, 0.003 / stretch**2)
        self.model = SAC(
            SACPolicy,
            buffer_size=min(recipe.buffer_size, self.stage_ends[-1]),
            learning_starts=0,
            batch_size=recipe.batch_size,
            tau=recipe.tau or min(0.02 * stretch, 1),
            gradient_steps=recipe.gradient_steps,
            ent_coef=self._entropy[0],
            replay_buffer_kwargs={"handle_timeout_termination": False},
            **self._common,
        )

    def _set_exploration(self, progress: float) -> None:
        start, end = self._entropy
        self.model.ent_coef_tensor = torch.tensor(start * (end / start) ** progress)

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


def make_learner(scenario: Scenario, recipe: PPORecipe | SACRecipe, seed: int) -> Learner:
    if isinstance(recipe, PPORecipe):
        return PPOLearner(scenario, recipe, seed)
    return SACLearner(scenario, recipe, seed)
