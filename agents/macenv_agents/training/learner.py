"""What every learner does: it trains in stages, and gives its policy and its state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from macenv import Scenario, dynamics
from macenv.channels import streams
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Layer
from macenv_agents.loading.policy import Policy
from macenv_agents.training import sizes
from macenv_agents.training.fitting import mean_arrival
from macenv_agents.training.networks import Design
from macenv_agents.training.recipes import AnyRecipe

_FIRST_TRAINING_SEED = 2**31  # smaller seeds are left to evaluation


def reward_scale(scenario: Scenario, return_scale: float) -> float:
    """The factor on rewards at which spending evenly over the slots earns `return_scale`."""
    episodes = max(1, 20_000 // (scenario.n_users * scenario.horizon))
    gains = scenario.channel.draw(streams.episode_keys(_FIRST_TRAINING_SEED, 0, episodes))
    arriving = (mean_arrival(scenario) or 0) * (scenario.horizon - 1)
    energy = scenario.snr * (scenario.initial_charges + arriving)
    rate = float(dynamics.rate(gains @ energy / scenario.horizon).mean())
    return return_scale / (rate * scenario.horizon) if rate else 1.0


def on_line(ends: tuple[float, float], progress: float) -> float:
    return ends[0] + (ends[1] - ends[0]) * progress


class Learner(ABC):
    """Trains in stages. Each is seeded afresh, so a resumed run repeats an unbroken one exactly."""

    model: Any = None
    """The Stable-Baselines3 model, if it has one."""

    def __init__(self, scenario: Scenario, recipe: AnyRecipe, seed: int) -> None:
        self._seed = seed
        self.n_envs, self.unit, self.stage_ends = sizes.schedule(scenario, recipe)
        total = scenario.snr.sum()
        shares = scenario.snr / total if total else np.full(scenario.n_users, 1 / scenario.n_users)
        self.design = Design(
            scenario.horizon,
            shares.tolist(),
            recipe.hidden,
            recipe.shares_weights(scenario),
            recipe.network == "attention",
            mean_arrival(scenario),
        )

    def seed_at(self, *steps: int) -> int:
        word = np.random.SeedSequence(self._seed, spawn_key=steps).generate_state(1)[0]
        return int(word) | _FIRST_TRAINING_SEED

    @property
    @abstractmethod
    def steps(self) -> int: ...

    @abstractmethod
    def train_until(self, end: int, between_updates: Callable[[], None], logger: Logger) -> None:
        """Train one stage."""

    @abstractmethod
    def actor_layers(self) -> list[Layer]: ...

    @abstractmethod
    def state(self) -> dict[str, AnyArray]:
        """All that `restore` needs to go on from the end of a stage."""

    @abstractmethod
    def restore(self, state: Mapping[str, AnyArray]) -> None: ...

    def model_zip(self) -> bytes | None:
        return None

    def is_finite(self) -> bool:
        parts = [part for layer in self.actor_layers() for part in layer if part is not None]
        return all(part.isfinite().all() for part in parts)

    def policy(self, about: Mapping[str, Any]) -> Policy:
        layers = [Layer(*map(_array, layer)) for layer in self.actor_layers()]
        about = {**about, "steps": self.steps}
        if self.design.mean_arrival is not None:
            about["mean_arrival"] = self.design.mean_arrival
        return Policy(layers, np.array(self.design.shares, np.float32), about)


def _array(tensor: torch.Tensor | None) -> Any:
    return None if tensor is None else tensor.detach().numpy().copy()
