"""What every learner does: it fits its recipe, trains in stages, and gives its policy and state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from macenv import Scenario, dynamics
from macenv.channels import streams
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import STORED, Design, Layer
from macenv_agents.loading.policy import Policy
from macenv_agents.training.recipe import AnyRecipe, Settings

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger

OwnRecipe = TypeVar("OwnRecipe", bound=AnyRecipe)

_FIRST_TRAINING_SEED = 2**31  # smaller seeds are left to evaluation


def mean_arrival(scenario: Scenario) -> float | None:
    """The share of a battery that arrives in an average slot; None without harvesting."""
    return float(scenario.arrivals.usable_means.mean()) if scenario.arrivals else None


def reward_scale(scenario: Scenario, return_scale: float) -> float:
    """The factor on rewards at which spending evenly over the slots earns `return_scale`."""
    episodes = max(1, 20_000 // (scenario.n_users * scenario.horizon))
    gains = scenario.channel.draw(streams.episode_keys(_FIRST_TRAINING_SEED, 0, episodes))
    arriving = (mean_arrival(scenario) or 0) * (scenario.horizon - 1)
    spent = scenario.initial_charges + arriving
    if scenario.peak is not None:
        spent = np.minimum(spent, scenario.horizon * scenario.peaks)
    rate = float(dynamics.rate(gains @ (scenario.snr * spent) / scenario.horizon).mean())
    return return_scale / (rate * scenario.horizon) if rate else 1.0


class Learner(ABC, Generic[OwnRecipe]):
    """Trains in stages. Each is seeded afresh, so a resumed run repeats an unbroken one exactly.

    Making one is cheap and needs no torch, so a run's size is known before any work. `build` then
    makes its networks.
    """

    recipe_class: type[OwnRecipe]
    model: Any = None
    """The Stable-Baselines3 model, if it has one."""

    @staticmethod
    @abstractmethod
    def fit(stated: Settings, scenario: Scenario) -> Settings:
        """Changes to the recipe's defaults that suit the scenario and the `stated` settings."""

    def __init__(self, scenario: Scenario, recipe: OwnRecipe, seed: int = 0) -> None:
        self.scenario, self.recipe, self._seed = scenario, recipe, seed
        self.steps = 0
        self.n_envs, episodes_each = self._copies_and_episodes()
        self.unit = self.n_envs * episodes_each * scenario.horizon
        """The steps after which a stage may end."""
        units = math.ceil(recipe.steps / self.unit)
        stages = min(recipe.checkpoints, units)
        self.stage_ends = [self.unit * (units * (n + 1) // stages) for n in range(stages)]
        total = scenario.snr.sum()
        shares = scenario.snr / total if total else np.full(scenario.n_users, 1 / scenario.n_users)
        network = getattr(recipe, "network", None)
        self.design = Design(
            scenario.horizon,
            shares.tolist(),
            getattr(recipe, "hidden", ()),
            recipe.shares_weights(scenario),
            attention=network == "attention",
            mean_arrival=mean_arrival(scenario),
            max_pooling=network == "max",
            peaks=None if scenario.peak is None else scenario.peaks.tolist(),
        )

    def _copies_and_episodes(self) -> tuple[int, int]:
        """How many copies are stepped together, and the episodes that each plays in a `unit`."""
        return min(self.recipe.n_envs, math.ceil(self.recipe.steps / self.scenario.horizon)), 1

    def memory(self) -> dict[str, float]:
        """Bytes at the peak, roughly, by the setting that governs each part."""
        scenario, (_, activations) = self.scenario, self._network_size()
        observed = self.design.layout.size * (scenario.horizon + scenario.csi_delay)
        return {"n_envs": self.n_envs * (32 * observed + activations)}

    def _network_size(self) -> tuple[int, int]:
        """Its weights, and the bytes that it keeps for the backward pass of one transition."""
        design, n_users = self.design, self.scenario.n_users
        rows = n_users if design.shared else 1
        widths = [9 * n_users // rows, *design.hidden, 2 * n_users // rows]
        matrices = 1 + design.shared + design.max_pooling
        return matrices * sum(a * b for a, b in pairwise(widths)), 4 * rows * 3 * sum(widths)

    @property
    def progress(self) -> float:
        return self.steps / self.stage_ends[-1]

    def seed_at(self, *steps: int) -> int:
        word = np.random.SeedSequence(self._seed, spawn_key=steps).generate_state(1)[0]
        return int(word) | _FIRST_TRAINING_SEED

    @abstractmethod
    def build(self) -> None:
        """Make what is to be trained."""

    @abstractmethod
    def train_until(self, end: int, between_updates: Callable[[], None], logger: "Logger") -> None:
        """Train one stage."""

    @abstractmethod
    def actor_layers(self) -> list[Layer]:
        """The present policy's weights, as NumPy arrays."""

    @abstractmethod
    def state(self) -> dict[str, AnyArray]:
        """All that `restore` needs, besides `steps`, to go on from the end of a stage."""

    @abstractmethod
    def restore(self, state: Mapping[str, AnyArray]) -> None:
        """Take up `state`, once `steps` has been set."""

    def model_zip(self) -> bytes | None:
        return None

    def is_finite(self) -> bool:
        parts = [part for layer in self.actor_layers() for part in layer if part is not None]
        return all(np.isfinite(part).all() for part in parts)

    def policy(self, about: Mapping[str, Any], layers: list[Layer] | None = None) -> Policy:
        """The present policy, or one with other `layers`."""
        about = {**about, "steps": self.steps}
        for name in STORED:
            if (value := getattr(self.design, name)) is not Design._field_defaults[name]:
                about[name] = value
        shares = np.array(self.design.shares, np.float32)
        return Policy(layers or self.actor_layers(), shares, about)
