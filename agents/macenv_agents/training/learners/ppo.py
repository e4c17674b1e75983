"""Proximal policy optimisation (Schulman and others), on Stable-Baselines3.

Three things set it apart from the stock algorithm:

- It explores widely, in the log-odds of each user's share. Good policies spend rarely and much,
  which small noise does not find.
- It clips each user's probability ratio on its own. In a crowd, the joint ratio is outside the
  clip before any one user has moved.
- Its critic sees the gains and arrivals of later slots. No action affects those, so they take luck
  out of the advantage without biasing it (Mao and others, "Variance Reduction for Reinforcement
  Learning in Input-Driven Environments").
"""

import copy
import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from macenv import Scenario
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Design
from macenv_agents.training.recipe import (
    MOST_NUMBERS,
    Limits,
    Recipe,
    Settings,
    full_length,
    geometric,
    linear,
    round_number,
    within,
)
from macenv_agents.training.sb3_learner import SB3Learner

_DISCOUNTS = (0.5, 0.85, 0.97)  # of the hindsight critic's means: about 2, 7 and 33 slots ahead


@dataclass(frozen=True, kw_only=True)
class PPORecipe(Recipe):
    """The settings of PPO. `train` fits those that are not stated to the run."""

    algorithm: ClassVar[str] = "ppo"

    steps: int = 4_000_000
    n_envs: int = 1024
    batch_size: int = 1024
    learning_rate: tuple[float, float] = (1e-2, 0.0)
    rollout: int = 10_240
    """Steps collected for an update, rounded up to whole episodes."""
    epochs: int = 4
    """Passes over a rollout."""
    gae_lambda: float | None = None
    """None means 0, or `1 - 10 / T` past ten slots. 0 keeps the luck of later slots out of the
    advantage, but leaves a long horizon's critic too slow to learn."""
    clip_range: float = 0.2
    """The clip on the probability ratio of the joint action."""
    log_std: tuple[float, float] = (-0.5, -1.5)
    """Noise on the share itself. It falls linearly: a learned one collapses too early."""
    user_clip_range: float | None = None
    """The clip on each user's own ratio, in place of `clip_range`."""
    log_odds_std: tuple[float, float] | None = None
    """Noise on the log-odds of the share, in place of `log_std`. It falls geometrically."""
    hindsight: bool = False
    """Whether the critic sees later gains and arrivals. The actor never does."""

    _added: ClassVar[tuple[str, ...]] = ("user_clip_range", "log_odds_std", "hindsight")
    _limits: ClassVar[Limits] = {
        "rollout": (2, 10**8),
        "epochs": (1, 1000),
        "gae_lambda": (0, 1),
        "clip_range": (1e-6, 1e6),
        "log_std": (-10, 2),
        "user_clip_range": (1e-6, 1e6),
        "log_odds_std": (1e-4, 10),
    }


def longest_rollout(scenario: Scenario) -> int:
    """The most steps that a fitted rollout holds, to keep it within memory."""
    return MOST_NUMBERS // (16 * scenario.n_users)


class PPOLearner(SB3Learner[PPORecipe]):
    recipe_class = PPORecipe

    @staticmethod
    def fit(stated: Settings, scenario: Scenario) -> Settings:
        """A longer run takes larger, more accurate steps, and ends with less noise."""
        steps = stated.get("steps") or full_length(PPORecipe.steps, scenario)
        length = min(max(steps, 10_000), PPORecipe.steps) / 100_000
        rollout = round_number(500 * length ** (2 / 3))
        # The more users and slots there are, the rarer are the chances that noise must find.
        noise = min(max(0.35 * math.log(scenario.n_users * scenario.horizon), 1.2), 2.5)
        noises = round(noise, 2), round(0.45 * noise / length**0.2, 2)
        return {
            "steps": steps,
            "network": "max",
            "hidden": (32, 32),
            "return_scale": 1,
            "rollout": within(rollout, 2, longest_rollout(scenario)),
            "batch_size": within(rollout / 2, 8, min(1000, 32_768 / scenario.n_users)),
            "gae_lambda": round(0.8 * max(1 - 3 / scenario.horizon, 0), 2),
            "hindsight": True,
            # A setting that is stated is used, so the one that would replace it stays off.
            "user_clip_range": None if "clip_range" in stated else 0.2,
            "log_odds_std": None if "log_std" in stated else noises,
        }

    def __init__(self, scenario: Scenario, recipe: PPORecipe, seed: int = 0) -> None:
        super().__init__(scenario, recipe, seed)
        later = len(_DISCOUNTS) * len(_exogenous_features(self.design)) * recipe.hindsight
        self.design = self.design._replace(log_odds=bool(recipe.log_odds_std), hindsight=later)
        self.batch_size = equal_batch_size(self.unit, recipe.batch_size)

    def _copies_and_episodes(self) -> tuple[int, int]:
        """A rollout is whole episodes, so that an update weighs every slot alike."""
        recipe = self.recipe
        episodes = math.ceil(min(recipe.rollout, max(recipe.steps, 2)) / self.scenario.horizon)
        n_envs = min(recipe.n_envs, episodes)
        return n_envs, math.ceil(episodes / n_envs)

    def memory(self) -> dict[str, float]:
        (weights, activations), n_users = self._network_size(), self.scenario.n_users
        features = n_users * (9 + self.design.hindsight) * self._has_own_update
        return super().memory() | {
            "rollout": 2 * 4 * self.unit * (self.design.layout.size + n_users + features + 6),
            "batch_size": 2 * activations * self.batch_size,
            "hidden": 2 * 40 * weights,
        }

    @property
    def _has_own_update(self) -> bool:
        return bool(
            self.recipe.hindsight or self.recipe.user_clip_range or self.design.local_critic
        )

    def build(self) -> None:
        from macenv_agents.training.networks import PPOPolicy
        from macenv_agents.training.sb3_hooks import PPO

        recipe, usual_lambda = self.recipe, max(0.0, 1 - 10 / self.scenario.horizon)
        self.model = PPO(
            PPOPolicy,
            n_steps=self.unit // self.n_envs,
            batch_size=self.batch_size,
            n_epochs=recipe.epochs,
            gae_lambda=usual_lambda if recipe.gae_lambda is None else recipe.gae_lambda,
            clip_range=recipe.clip_range,
            **self._model_arguments(),
        )
        if self._has_own_update:
            self.model.update = partial(_update, recipe=recipe)
            self.model.policy.samples_only = True

    def _set_exploration(self) -> None:
        log_std = linear(self.recipe.log_std, self.progress)
        if self.recipe.log_odds_std:  # tanh takes half of the log-odds
            log_std = math.log(geometric(self.recipe.log_odds_std, self.progress) / 2)
        self.model.policy.log_std.data.fill_(log_std)


def _update(model: Any, recipe: PPORecipe) -> None:
    """The epochs of gradient steps on the rollout that `model` has just collected."""
    import torch

    policy, buffer, design = model.policy, model.rollout_buffer, model.policy.design
    networks = policy.mlp_extractor
    seen = torch.from_numpy(buffer.observations).flatten(0, 1)
    actions = torch.from_numpy(buffer.actions).flatten(0, 1)
    rows = networks.actor.features(seen)
    by_step = rows.unflatten(0, buffer.rewards.shape).numpy()
    later = _hindsight(design, by_step, buffer.episode_starts)
    critic_rows = torch.cat([rows, torch.from_numpy(later).flatten(0, 1)], -1)

    def log_probs(batch: Any) -> Any:
        mean, reach = networks.action(seen[batch], rows[batch])
        each_user = -(((actions[batch] - mean) / (policy.log_std.exp() * reach)) ** 2) / 2
        return each_user if recipe.user_clip_range else each_user.sum(-1, keepdim=True)

    def values(batch: Any) -> Any:
        return networks.critic.value(seen[batch], critic_rows[batch])

    with torch.no_grad():
        parts = torch.arange(len(seen)).split(model.batch_size)
        old_log_probs = torch.cat([log_probs(part) for part in parts])
        old_values = torch.cat([values(part) for part in parts])
    ended = buffer.observations[-1, :, -1] * design.horizon < 1.5  # one slot was left
    if design.local_critic:
        _centre(buffer.rewards.reshape(-1, design.horizon, buffer.n_envs))
    returns, advantages = map(torch.from_numpy, _returns_and_advantages(buffer, old_values, ended))
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

    clip = recipe.user_clip_range or recipe.clip_range
    policy.optimizer.param_groups[0]["lr"] = model.lr_schedule(1)
    for _ in range(model.n_epochs):
        for batch in torch.randperm(len(seen)).split(model.batch_size):
            ratio, advantage = (log_probs(batch) - old_log_probs[batch]).exp(), advantages[batch]
            gain = torch.min(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage).mean()
            value_loss = ((values(batch) - returns[batch]) ** 2).mean()
            policy.optimizer.zero_grad()
            (value_loss - gain).backward()
            policy.optimizer.step()
    model.logger.record("train/policy_gradient_loss", -gain.item())
    model.logger.record("train/value_loss", value_loss.item())


def _centre(rewards: AnyArray) -> None:
    """Take each slot's mean from (rounds, slots, copies), unless that is the reward itself.

    Most of a slot's reward is the others' doing. A local critic would credit its course over time
    to its own user's battery, and the team would then hoard.
    """
    if rewards[:, 0].size > 1:
        rewards -= rewards.mean((0, 2), keepdims=True)


def _returns_and_advantages(buffer: Any, values: Any, ended: AnyArray) -> tuple[AnyArray, AnyArray]:
    """For `values` of (transitions, 1 or N). To SB3's buffer, each column is one more copy."""
    wide, columns = copy.copy(buffer), values.shape[1]
    values = values.view(len(buffer.rewards), -1)
    wide.rewards = buffer.rewards.repeat(columns, 1)
    wide.episode_starts = buffer.episode_starts.repeat(columns, 1)
    wide.values, wide.advantages = values.numpy(), np.empty_like(wide.rewards)
    wide.compute_returns_and_advantage(values[-1], ended.repeat(columns))
    return wide.returns.reshape(-1, columns), wide.advantages.reshape(-1, columns)


def _exogenous_features(design: Design) -> list[int]:
    """The indices of the features that are random, and that no action affects."""
    return [index for index, name in enumerate(design.features) if name in ("gain", "arrival")]


def _hindsight(design: Design, rows: AnyArray, starts: AnyArray) -> AnyArray:
    """For (steps, copies, N, features), discounted means over each episode's later slots."""
    luck = rows[..., _exogenous_features(design), np.newaxis]
    discounts = np.array(_DISCOUNTS if design.hindsight else (), np.float32)
    means = np.zeros((*luck.shape[:-1], len(discounts)), np.float32)
    for step in reversed(range(len(rows) - 1)):
        means[step] = discounts * means[step + 1] + (1 - discounts) * luck[step + 1]
        means[step, starts[step + 1] > 0] = 0
    return means.reshape(*rows.shape[:-1], design.hindsight)


def equal_batch_size(rollout: int, wanted: int) -> int:
    """The size nearest to `wanted` that cuts a rollout into equal batches."""
    small = [size for size in range(1, math.isqrt(rollout) + 1) if rollout % size == 0]
    divisors = sorted({*small, *(rollout // size for size in small)} - {1})
    return min(divisors, key=lambda size: abs(math.log(size / wanted)))
