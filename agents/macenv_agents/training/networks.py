"""Our networks in torch, and as Stable-Baselines3 policies.

A saved `model.zip` names `PPOPolicy` and `SACPolicy` by this module's path, so they stay here.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac import policies as sac
from torch import Tensor, nn
from torch.nn import functional

from macenv_agents.loading import forward_pass
from macenv_agents.loading.forward_pass import Layer, Operations

_TORCH = Operations(functional.linear, functional.silu, lambda scores: scores.softmax(-1))


class Design(NamedTuple):
    horizon: int
    shares: Sequence[float]
    hidden: Sequence[int]
    shared: bool
    attention: bool = False
    mean_arrival: float | None = None


class Stack(nn.Module):
    """The forward pass with trainable layers: `outputs` numbers a user, or one value if None."""

    shares: Tensor

    def __init__(self, design: Design, outputs: int | None, extra_features: int = 0) -> None:
        super().__init__()
        self._design, self._outputs = design, outputs
        self.register_buffer("shares", torch.tensor(design.shares))
        users_in_row = 1 if design.shared else len(design.shares)
        inputs = users_in_row * (forward_pass.user_features(design.mean_arrival) + extra_features)
        sizes = list(pairwise([inputs, *design.hidden, users_in_row * outputs if outputs else 1]))
        own = [nn.Linear(*size) for size in sizes]
        pooled = [nn.Linear(*size, bias=False) for size in sizes[:-1]] if design.shared else []
        self.own, self.pooled = nn.ModuleList(own), nn.ModuleList(pooled)
        if outputs:  # a first policy that is the same everywhere explores evenly
            own[-1].weight.data *= 0.01
            own[-1].bias.data.zero_()

    def layers(self) -> list[Layer]:
        pooled = [each.weight for each in self.pooled] + [None] * len(self.own)
        return [
            Layer(own.weight, own.bias, mix) for own, mix in zip(self.own, pooled, strict=False)
        ]

    def features(self, observations: Tensor) -> Tensor:
        rows: Tensor = forward_pass.features(
            torch, observations, self._design.horizon, self.shares, self._design.mean_arrival
        )
        return rows

    def reach(self, observations: Tensor) -> Tensor:
        reach: Tensor = forward_pass.reach(
            torch, observations, self._design.horizon, self._design.mean_arrival
        )
        return reach

    def forward(self, rows: Tensor) -> Tensor:
        result: Tensor = forward_pass.forward(
            _TORCH, self.layers(), rows, self.shares, self._design.attention
        )
        if self._outputs is None:
            return result.mean(1)
        return result.reshape(len(rows), len(self.shares), self._outputs)


def _value(stack: Stack, rows: Tensor, observations: Tensor) -> Tensor:
    # A value grows with the time left, so the network learns only the rate.
    value: Tensor = stack(rows) * observations[:, -1:]
    return value


class _ActorAndCritic(nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        self.actor, self.critic = Stack(design, 1), Stack(design, None)

    def forward(self, observations: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor]:
        rows = self.actor.features(observations)
        return self._action(observations, rows), _value(self.critic, rows, observations)

    def forward_actor(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self._action(observations, self.actor.features(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return _value(self.critic, self.critic.features(observations), observations)

    def _action(self, observations: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        reach = self.actor.reach(observations)
        return forward_pass.ppo_mean(self.actor(rows)[..., 0], reach), reach


class PPOPolicy(ActorCriticPolicy):
    def __init__(self, *args: Any, design: Sequence[Any], **kwargs: Any) -> None:
        self.design = Design(*design)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        networks = _ActorAndCritic(self.design)
        self.mlp_extractor, self.value_net = networks, nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.zeros(len(self.design.shares)), requires_grad=False)
        self.optimizer = torch.optim.Adam(
            networks.parameters(), lr_schedule(1), **self.optimizer_kwargs
        )

    def _get_action_dist_from_latent(self, latent_pi: Any) -> Distribution:
        mean, reach = latent_pi
        return self.action_dist.proba_distribution(mean, self.log_std + reach.log())

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"design": list(self.design)}

    @property
    def actor_stack(self) -> Stack:
        return self.get_submodule("mlp_extractor.actor")  # type: ignore[return-value]


class _SACActor(sac.Actor):
    def __init__(self, design: Design, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.latent_pi, self.mu, self.log_std
        self.stack = Stack(design, 2)

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        obs = obs.float()
        outputs, log_std = self.stack(self.stack.features(obs)).unbind(-1)
        mean = forward_pass.before_tanh(torch, outputs, self.stack.reach(obs))
        return mean, log_std.clamp(sac.LOG_STD_MIN, sac.LOG_STD_MAX), {}


class _SACCritic(ContinuousCritic):
    def __init__(self, design: Design, n_critics: int, **kwargs: Any) -> None:
        super().__init__(n_critics=0, **kwargs)
        self.n_critics = n_critics
        self._stacks = [Stack(design, None, extra_features=2) for _ in range(self.n_critics)]
        self.stacks = nn.ModuleList(self._stacks)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        first = self._stacks[0]
        amount = (actions + 1) / first.reach(obs)
        left = obs[:, : actions.shape[1]]
        added = torch.stack([2 * amount.log1p() - 1, 2 * (amount * left).log1p() - 1], -1)
        rows = torch.cat([first.features(obs), added], -1)
        return tuple(_value(stack, rows, obs) for stack in self._stacks)


class SACPolicy(sac.SACPolicy):
    def __init__(self, *args: Any, design: Sequence[Any], **kwargs: Any) -> None:
        self.design = Design(*design)
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        arguments = self._update_features_extractor(self.actor_kwargs, features_extractor)
        return _SACActor(self.design, **arguments).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        arguments = self._update_features_extractor(self.critic_kwargs, features_extractor)
        return _SACCritic(self.design, **arguments).to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"design": list(self.design)}

    @property
    def actor_stack(self) -> Stack:
        return self.get_submodule("actor.stack")  # type: ignore[return-value]
