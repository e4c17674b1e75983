"""Our networks in torch, and as Stable-Baselines3 policies.

A saved `model.zip` names `PPOPolicy` and `SACPolicy` by this module's path, and its weights by
these classes' attributes, so they stay here under these names.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac import policies as sac
from torch import Tensor, nn
from torch.nn import functional

from macenv.support.arrays import AnyArray
from macenv_agents.loading import forward_pass
from macenv_agents.loading.forward_pass import Design, Layer, Operations

_TORCH = Operations(torch, functional.linear, functional.silu, lambda scores: scores.softmax(-1))


class Network(nn.Module):
    """The forward pass with trainable layers: `outputs` numbers a user, or one value if None.

    In a `local` network the users' rows never meet, and each user has its own value.
    """

    shares: Tensor

    def __init__(
        self, design: Design, outputs: int | None, extra_features: int = 0, local: bool = False
    ) -> None:
        super().__init__()
        self.design, self._outputs, self._local = design, outputs, local
        self.register_buffer("shares", torch.tensor(design.shares))
        users_in_row = 1 if design.shared else len(design.shares)
        inputs = users_in_row * (len(design.features) + extra_features)
        sizes = list(pairwise([inputs, *design.hidden, users_in_row * outputs if outputs else 1]))
        own = [nn.Linear(*size) for size in sizes]
        # The maximum of a raw feature is mostly noise, so `max` pools after a first layer.
        self._first_pooled = int(design.max_pooling and len(design.hidden) > 1)
        mixing = sizes[self._first_pooled : -1] if design.shared and not local else []
        pooled = [nn.Linear(a * (1 + design.max_pooling), b, bias=False) for a, b in mixing]
        self.own, self.pooled = nn.ModuleList(own), nn.ModuleList(pooled)
        self.skip = nn.Parameter(torch.zeros(outputs or 1, inputs)) if design.max_pooling else None
        if outputs or design.log_odds:  # start the same everywhere, at even spending and its value
            own[-1].weight.data *= 0.01
            own[-1].bias.data.fill_(0 if outputs or local else 1)

    def layers(self) -> list[Layer]:
        pooled = dict(enumerate((each.weight for each in self.pooled), self._first_pooled))
        *hidden, last = (Layer(a.weight, a.bias, pooled.get(n)) for n, a in enumerate(self.own))
        return [*hidden, last._replace(skip=self.skip)]

    def arrays(self) -> list[Layer]:
        """A copy of the layers in NumPy."""
        return [
            Layer(*(None if part is None else part.detach().numpy().copy() for part in layer))
            for layer in self.layers()
        ]

    def features(self, observations: Tensor) -> Tensor:
        rows: Tensor = forward_pass.features(torch, observations, self.design, self.shares)
        return rows

    def before_tanh(self, observations: Tensor, outputs: Tensor) -> Tensor:
        mean: Tensor = forward_pass.before_tanh(torch, observations, self.design, outputs)
        return mean

    def forward(self, rows: Tensor) -> Tensor:
        result: Tensor = forward_pass.forward(_TORCH, self.layers(), rows, self.design, self.shares)
        if self._outputs is None:  # a user's own value is on the scale of its part in the mean
            return result[..., 0] / len(self.shares) if self._local else result.mean(1)
        return result.reshape(len(rows), len(self.shares), self._outputs)

    def value(self, observations: Tensor, rows: Tensor) -> Tensor:
        """A value grows with the time left, so the layers learn only the rate."""
        return self.forward(rows) * observations[:, -1:]


class _ActorAndCritic(nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        self.actor = Network(design, 1, local=design.local_actor)
        self.critic = Network(design, None, design.hindsight, design.local_critic)

    def forward(self, observations: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor]:
        rows = self.actor.features(observations)
        return self.action(observations, rows), self._present_value(observations, rows)

    def forward_actor(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.action(observations, self.actor.features(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self._present_value(observations, self.critic.features(observations))

    def _present_value(self, observations: Tensor, rows: Tensor) -> Tensor:
        """SB3 knows no later slots, so a hindsight critic is shown average ones."""
        rows = functional.pad(rows, (0, self.critic.design.hindsight))
        return self.critic.value(observations, rows).mean(-1, keepdim=True)

    def action(self, observations: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The mean of the Gaussian, and the factor on its standard deviation."""
        outputs = self.actor(rows)[..., 0]
        if self.actor.design.log_odds:
            return self.actor.before_tanh(observations, outputs), outputs.new_ones(())
        reach = forward_pass.reach(torch, observations, self.actor.design)
        return forward_pass.linear_action(outputs, reach), reach


class PPOPolicy(ActorCriticPolicy):
    """With `log_odds`, rollouts keep the Gaussian's samples, and the action is their tanh."""

    samples_only = False
    """For an update that finds values and probabilities itself: it halves a rollout's time."""

    def __init__(self, *args: Any, design: Sequence[Any], **kwargs: Any) -> None:
        self.design = Design(*design)
        super().__init__(*args, **kwargs)

    @property
    def squash_output(self) -> bool:
        return self.design.log_odds

    def unscale_action(self, scaled_action: AnyArray) -> AnyArray:
        return np.asarray(np.tanh(scaled_action))

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        if deterministic or not self.samples_only:
            return super().forward(obs, deterministic)
        mean, reach = self.mlp_extractor.forward_actor(obs.float())
        unused = mean.new_zeros(len(mean))
        return mean + self.log_std.exp() * reach * torch.randn_like(mean), unused, unused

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
    def actor_network(self) -> nn.Module:
        return self.get_submodule("mlp_extractor.actor")


class _SACActor(sac.Actor):
    def __init__(self, design: Design, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.latent_pi, self.mu, self.log_std
        self.stack = Network(design, 2)

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        obs = obs.float()
        outputs, log_std = self.stack(self.stack.features(obs)).unbind(-1)
        mean = self.stack.before_tanh(obs, outputs)
        return mean, log_std.clamp(sac.LOG_STD_MIN, sac.LOG_STD_MAX), {}


class _TwinCritics(ContinuousCritic):
    def __init__(self, design: Design, n_critics: int, **kwargs: Any) -> None:
        super().__init__(n_critics=0, **kwargs)
        self.n_critics = n_critics
        self._networks = [Network(design, None, extra_features=2) for _ in range(n_critics)]
        self.stacks = nn.ModuleList(self._networks)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        first = self._networks[0]
        amount = (actions + 1) / forward_pass.reach(torch, obs, first.design)
        left = obs[:, : actions.shape[1]]
        added = torch.stack([2 * amount.log1p() - 1, 2 * (amount * left).log1p() - 1], -1)
        rows = torch.cat([first.features(obs), added], -1)
        return tuple(network.value(obs, rows) for network in self._networks)


class _PostDecisionCritic(ContinuousCritic):
    """The slot's reward, learned from what is spent, plus the learned value of what is kept."""

    def __init__(self, design: Design, n_critics: int, **kwargs: Any) -> None:
        super().__init__(n_critics=0, **kwargs)
        self.n_critics, self._design = 1, design
        self.kept = Network(design, None)
        even = np.minimum(1 / design.horizon + (design.mean_arrival or 0), design.peaks or 1)
        self._usual_power = float(np.sum(even * np.array(design.shares)))
        self.rate = nn.Sequential(nn.Linear(6, 32), nn.SiLU(), nn.Linear(32, 1))

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return (self.reward(obs, actions) + self.kept_value(obs, actions),)

    def _spent(self, obs: Tensor, actions: Tensor) -> Tensor:
        is_last = obs[:, -1:] * self._design.horizon < 1.5
        most: Tensor = forward_pass.spendable(torch, obs, self._design)
        return most * torch.where(is_last, 1, (actions + 1) / 2)

    def reward(self, obs: Tensor, actions: Tensor) -> Tensor:
        design, gains = self._design, self._design.layout.split(obs)[1]
        power = self._spent(obs, actions) * self.kept.shares / self._usual_power
        # Where the gains are stale, the total power and how it is spread matter too.
        sums = torch.stack([(power * gains).sum(-1), power.sum(-1), power.norm(dim=-1)], -1)
        # The first scale suits a low SNR, and the second a high one.
        rate: Tensor = self.rate(torch.cat([sums.log1p(), (sums + 0.01).log() / 2], -1))
        return rate / design.horizon

    def kept_value(self, obs: Tensor, actions: Tensor) -> Tensor:
        left, gains, arrivals, time = self._design.layout.split(obs)
        kept = torch.cat([left - self._spent(obs, actions), gains, arrivals, time], -1)
        value: Tensor = self.kept(self.kept.features(kept)) * (time - 1 / self._design.horizon)
        return value


class SACPolicy(sac.SACPolicy):
    def __init__(self, *args: Any, design: Sequence[Any], **kwargs: Any) -> None:
        self.design = Design(*design)
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        arguments = self._update_features_extractor(self.actor_kwargs, features_extractor)
        return _SACActor(self.design, **arguments).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        arguments = self._update_features_extractor(self.critic_kwargs, features_extractor)
        kind = _PostDecisionCritic if self.design.post_decision else _TwinCritics
        return kind(self.design, **arguments).to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"design": list(self.design)}

    @property
    def actor_network(self) -> nn.Module:
        return self.get_submodule("actor.stack")
