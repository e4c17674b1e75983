"""The settings of a training run. A pair of numbers is a schedule from start to end."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Any, ClassVar, get_args

from macenv import Scenario
from macenv.support import checks


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What PPO and SAC share. Neither discounts: the return is the quantity that counts."""

    algorithm: ClassVar[str]

    steps: int
    """Environment steps in all, rounded up to whole episodes and updates."""
    n_envs: int
    """Copies of the environment that are stepped together, at most."""
    batch_size: int
    """Transitions in a gradient step."""
    learning_rate: tuple[float, float]
    """Adam's step size. It falls linearly."""
    hidden: tuple[int, ...] = (64, 64)
    """Widths of the SiLU layers, for the actor and the critic."""
    network: str = "auto"
    """`mlp`, `shared` (one set of weights for every user), or `auto`: shared above two users."""
    return_scale: float = 5.0
    """Rewards are scaled so that equal energy earns about this much in an episode."""
    checkpoints: int = 20
    """How many times the policy is scored and saved."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = _checked(field.name, field.type, getattr(self, field.name))
            object.__setattr__(self, field.name, value)

    def shares_weights(self, scenario: Scenario) -> bool:
        return self.network == "shared" or (self.network == "auto" and scenario.n_users > 2)


@dataclass(frozen=True, kw_only=True)
class PPORecipe(Recipe):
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
    log_std: tuple[float, float] = (-0.5, -1.5)
    """Exploration. It falls linearly: a learned one collapses before the mean is right."""


@dataclass(frozen=True, kw_only=True)
class SACRecipe(Recipe):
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


RECIPES: dict[str, type[PPORecipe] | type[SACRecipe]] = {"ppo": PPORecipe, "sac": SACRecipe}
_RANGES = {
    "gae_lambda": (0, 1),
    "tau": (1e-6, 1),
    "learning_rate": (0, 1),
    "log_std": (-10, 2),
    "entropy": (1e-9, 100),
}


def _checked(name: str, kind: object, value: Any) -> object:
    if kind is int:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return checks.integer(name, whole, 2 if name in ("batch_size", "rollout") else 1)
    if kind is str:
        return checks.one_of(name, value, ["auto", "mlp", "shared"])
    if value is None and NoneType in get_args(kind):
        return None
    if kind in (float, float | None):
        if name in _RANGES:
            return checks.number(name, value, *_RANGES[name])
        return checks.positive(name, value)
    values = tuple(value) if isinstance(value, list | tuple) else (value,)
    if name == "hidden":
        return tuple(checks.integer(name, width, 1, 4096) for width in values)
    if len(values) not in (1, 2):
        raise ValueError(f"{name} must be one number, or a start and an end, got {value!r}")
    return tuple(checks.number(name, end, *_RANGES[name]) for end in (values[0], values[-1]))


def make_recipe(algorithm: str, settings: Mapping[str, Any]) -> PPORecipe | SACRecipe:
    kind = RECIPES[checks.one_of("algorithm", algorithm, RECIPES)]
    checks.known_keys(f"{algorithm} setting", settings, [f.name for f in dataclasses.fields(kind)])
    return kind(**settings)
