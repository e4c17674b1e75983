"""Soft actor-critic (Haarnoja and others), on Stable-Baselines3.

One slot's action moves a long episode's return by a tiny part, which a critic of state and action
cannot resolve. So the critic here is a sum of two learned terms: the slot's reward, from what is
spent, and the value of the post-decision state, which is the energy that is kept. The first is
fitted to rewards alone, and the second no longer depends on the action in any other way.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from macenv import Scenario
from macenv.spaces import Layout
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Layer
from macenv_agents.training.recipe import (
    MOST_NUMBERS,
    Limits,
    Recipe,
    Settings,
    full_length,
    geometric,
    round_number,
    within,
)
from macenv_agents.training.sb3_learner import SB3Learner

_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")


@dataclass(frozen=True, kw_only=True)
class SACRecipe(Recipe):
    """The settings of SAC. `train` fits those that are not stated to the run."""

    algorithm: ClassVar[str] = "sac"

    steps: int = 400_000
    n_envs: int = 64
    batch_size: int = 512
    learning_rate: tuple[float, float] = (3e-3, 0.0)
    gradient_steps: int = 3
    """Updates after each step of all the copies."""
    entropy: tuple[float, float] | None = None
    """The entropy coefficient. It falls geometrically: automatic tuning leaves it too high.
    None means (0.1, 0.003), times `(5 / T) ** 2` past five slots, where one action counts less."""
    tau: float | None = None
    """How fast the target critics follow. None means 0.02, times `T / 5` past five slots and at
    most 1, since values have further to travel."""
    buffer_size: int = 400_000
    """Transitions kept for replay."""
    n_steps: int = 1
    """Rewards in the target of SB3's twin critics. With one, young critics of a long episode see
    no cost in spending, and the actor learns to empty its batteries at once."""
    post_decision: bool = False
    """One critic of the reward and the post-decision state, in place of SB3's twin critics. The
    actor then starts from even spending."""

    _added = ("n_steps", "post_decision")
    _limits: ClassVar[Limits] = {
        "gradient_steps": (1, 100_000),
        "entropy": (1e-9, 100),
        "tau": (1e-6, 1),
        "buffer_size": (1, 10**12),
        "n_steps": (1, 1000),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.post_decision and self.n_steps > 1:
            raise ValueError("post_decision learns from single steps; leave out n_steps")


class SACLearner(SB3Learner[SACRecipe]):
    recipe_class = SACRecipe

    @staticmethod
    def fit(stated: Settings, scenario: Scenario) -> Settings:
        """A longer run makes more updates, but fewer for each step, on larger batches."""
        steps = stated.get("steps") or full_length(SACRecipe.steps, scenario)
        length = min(max(steps, 10_000), 10 * SACRecipe.steps) / 100_000
        wanted = round_number(20 * length**0.5)
        # The copies move through their episodes together, and a checkpoint comes only at the end.
        n_envs = stated.get("n_envs") or within(wanted, 1, steps // (10 * scenario.horizon))
        return_scale = stated.get("return_scale", 1)
        reward_of_a_user = return_scale / (scenario.horizon * scenario.n_users)
        kept = 2 * MOST_NUMBERS // (3 * Layout.of(scenario).size)
        return {
            "steps": steps,
            "network": "max",
            "hidden": (32, 32),
            "return_scale": return_scale,
            "learning_rate": (5e-3, 0),
            "n_envs": n_envs,
            "gradient_steps": within(n_envs / wanted, 1, math.inf),
            "batch_size": within(1024 / scenario.n_users, 16, 256),
            "entropy": tuple(max(each * reward_of_a_user, 1e-9) for each in (0.03, 0.003)),
            "tau": 0.1,
            "buffer_size": min(SACRecipe.buffer_size, kept),
            "post_decision": stated.get("n_steps", 1) == 1,
        }

    def __init__(self, scenario: Scenario, recipe: SACRecipe, seed: int = 0) -> None:
        super().__init__(scenario, recipe, seed)
        self.design = self.design._replace(
            log_odds=recipe.post_decision, post_decision=recipe.post_decision
        )
        self._kept = min(recipe.buffer_size, self.stage_ends[-1])
        stretch = max(scenario.horizon / 5, 1)
        self._entropy = recipe.entropy or (0.1 / stretch**2, 0.003 / stretch**2)
        self._tau = recipe.tau or min(0.02 * stretch, 1)

    def _copies_and_episodes(self) -> tuple[int, int]:
        return self.recipe.n_envs, 1

    def memory(self) -> dict[str, float]:
        (weights, activations), recipe = self._network_size(), self.recipe
        transition = 2 * self.design.layout.size + self.scenario.n_users + 3
        return super().memory() | {
            "buffer_size": 2 * 4 * self._kept * transition,  # with its copy in a checkpoint
            "batch_size": (4 * activations + 40 * recipe.n_steps) * recipe.batch_size,
            "hidden": 4 * 40 * weights,
        }

    def build(self) -> None:
        from stable_baselines3.common.buffers import NStepReplayBuffer

        from macenv_agents.training.networks import SACPolicy
        from macenv_agents.training.sb3_hooks import SAC

        recipe = self.recipe
        # With SAC's own `n_steps`, every load of the model would warn that it is ignored.
        n_step = {"n_steps": recipe.n_steps, "gamma": 1.0} if recipe.n_steps > 1 else {}
        self.model = SAC(
            SACPolicy,
            buffer_size=self._kept,
            learning_starts=0,
            batch_size=recipe.batch_size,
            tau=self._tau,
            gradient_steps=recipe.gradient_steps,
            ent_coef=self._entropy[0],
            replay_buffer_class=NStepReplayBuffer if n_step else None,
            replay_buffer_kwargs={"handle_timeout_termination": False, **n_step},
            **self._model_arguments(),
        )
        self.model.update = _update if recipe.post_decision else None

    def _set_exploration(self) -> None:
        self.model.ent_coef_tensor.fill_(geometric(self._entropy, self.progress))

    def actor_layers(self) -> list[Layer]:
        *hidden, last = super().actor_layers()
        means = Layer(*(None if part is None else part[::2] for part in last))  # odd: the log std
        return [*hidden, means]

    def state(self) -> dict[str, AnyArray]:
        replay = self.model.replay_buffer
        return super().state() | {name: getattr(replay, name)[: replay.size()] for name in _REPLAY}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        super().restore(state)
        replay = self.model.replay_buffer
        for name in _REPLAY:
            getattr(replay, name)[: len(state[name])] = state[name]
        laps, replay.pos = divmod(self.steps // self.n_envs, replay.buffer_size)
        replay.full = laps > 0


def _update(model: Any, gradient_steps: int, batch_size: int) -> None:
    """Gradient steps of the actor and the post-decision critic, on replayed transitions."""
    import torch
    from stable_baselines3.common.utils import polyak_update

    actor, critic, target = model.actor, model.critic, model.critic_target
    for network in (actor, critic):
        network.optimizer.param_groups[0]["lr"] = model.lr_schedule(1)
    for _ in range(gradient_steps):
        batch = model.replay_buffer.sample(batch_size)
        # One draw of actions at the next states serves both the actor and the critic's target.
        seen, live = batch.next_observations, 1 - batch.dones
        actions, log_prob = actor.action_log_prob(seen)
        soft_reward = critic.reward(seen, actions) - model.ent_coef_tensor * log_prob[:, None]
        with torch.no_grad():
            following = live * (soft_reward + target.kept_value(seen, actions))

        actor_loss = -(live * (soft_reward + critic.kept_value(seen, actions))).mean()
        actor.optimizer.zero_grad()
        actor_loss.backward(inputs=list(actor.parameters()))
        actor.optimizer.step()

        reward_error = critic.reward(batch.observations, batch.actions) - batch.rewards
        value_error = critic.kept_value(batch.observations, batch.actions) - following
        critic_loss = (reward_error**2 + value_error**2).mean()
        critic.optimizer.zero_grad()
        (critic_loss * model.policy.design.horizon**2).backward()  # in units of a slot's reward
        critic.optimizer.step()
        polyak_update(critic.parameters(), target.parameters(), model.tau)
    model.logger.record("train/actor_loss", actor_loss.item())
    model.logger.record("train/critic_loss", critic_loss.item())
