"""The settings of a training run. A pair of numbers is a schedule from start to end."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Any, ClassVar, TypeAlias, get_args

from macenv import Scenario
from macenv.support import checks
from macenv_agents.loading.forward_pass import MAX_HIDDEN_LAYERS, MAX_WIDTH
from macenv_agents.training.fitting import fitted_settings


@dataclass(frozen=True, kw_only=True)
class _Checked:
    algorithm: ClassVar[str]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = _checked(field.name, field.type, getattr(self, field.name))
            object.__setattr__(self, field.name, value)

    def shares_weights(self, scenario: Scenario) -> bool:
        network = vars(self)["network"]
        return scenario.n_users > 2 if network == "auto" else network != "mlp"


@dataclass(frozen=True, kw_only=True)
class Recipe(_Checked):
    """What PPO and SAC share. Neither discounts: the return is the quantity that counts."""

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
    """`mlp`; `shared`, one set of weights for every user; `attention`, shared weights that can
    single out the best user; or `auto`, which is shared above two users."""
    return_scale: float = 5.0
    """Rewards are scaled so that equal energy earns about this much in an episode."""
    checkpoints: int = 20
    """How many times the policy is scored and saved."""


@dataclass(frozen=True, kw_only=True)
class PPORecipe(Recipe):
    """The settings of Stable-Baselines3's PPO, with those of a full-length run as defaults."""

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
    """The settings of Stable-Baselines3's SAC, with those of a full-length run as defaults."""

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
    """Rewards in a critic's target. With one, a young critic of a long episode sees no cost in
    spending, and the actor learns to empty its batteries at once."""


@dataclass(frozen=True, kw_only=True)
class PathwiseRecipe(_Checked):
    """The settings of `pathwise`, which follows the gradient of the return through the dynamics."""

    algorithm: ClassVar[str] = "pathwise"

    steps: int = 1_024_000
    """Environment steps in all, rounded up to whole gradient steps."""
    n_envs: int = 256
    """Episodes in a gradient step, at most."""
    learning_rate: tuple[float, float] = (1e-2, 0.0)
    """Adam's step size. It falls linearly."""
    hidden: tuple[int, ...] = (32, 32)
    """Widths of the SiLU layers."""
    network: str = "attention"
    """As for PPO and SAC."""
    checkpoints: int = 20
    """How many times the policy is scored and saved."""


AnyRecipe: TypeAlias = PPORecipe | SACRecipe | PathwiseRecipe
RECIPES: dict[str, type[AnyRecipe]] = {
    "ppo": PPORecipe,
    "sac": SACRecipe,
    "pathwise": PathwiseRecipe,
}
_COUNTS = {
    "steps": (1, 10**12),
    "n_envs": (1, 10**7),
    "batch_size": (2, 10**8),
    "checkpoints": (1, 10_000),
    "rollout": (2, 10**8),
    "epochs": (1, 1000),
    "gradient_steps": (1, 100_000),
    "buffer_size": (1, 10**12),
    "n_steps": (1, 1000),
}
_RANGES = {
    "return_scale": (1e-6, 1e6),
    "clip_range": (1e-6, 1e6),
    "gae_lambda": (0, 1),
    "tau": (1e-6, 1),
    "learning_rate": (0, 1),
    "log_std": (-10, 2),
    "entropy": (1e-9, 100),
}


def _checked(name: str, kind: object, value: Any) -> object:
    if kind is int:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return checks.integer(name, whole, *_COUNTS[name])
    if kind is str:
        return checks.one_of(name, value, ["auto", "mlp", "shared", "attention"])
    if value is None and NoneType in get_args(kind):
        return None
    if kind in (float, float | None):
        return checks.number(name, value, *_RANGES[name])
    values = tuple(value) if isinstance(value, list | tuple) else (value,)
    if name == "hidden":
        checks.integer("the number of layers in hidden", len(values), 0, MAX_HIDDEN_LAYERS)
        return tuple(checks.integer(name, width, 1, MAX_WIDTH) for width in values)
    if len(values) not in (1, 2):
        raise ValueError(f"{name} must be one number, or a start and an end, got {value!r}")
    return tuple(checks.number(name, end, *_RANGES[name]) for end in (values[0], values[-1]))


def stored_recipe(recipe: AnyRecipe) -> dict[str, Any]:
    """As files and keys hold it. Version 1 of their formats has no `n_steps`, and means 1."""
    settings = dataclasses.asdict(recipe).items()
    return {name: value for name, value in settings if (name, value) != ("n_steps", 1)}


def make_recipe(
    algorithm: str, settings: Mapping[str, Any], scenario: Scenario | None = None
) -> AnyRecipe:
    """The recipe with `settings`. Given a scenario, the rest is fitted to it and to `steps`."""
    kind = RECIPES[checks.one_of("algorithm", algorithm, RECIPES)]
    checks.known_keys(f"{algorithm} setting", settings, [f.name for f in dataclasses.fields(kind)])
    recipe = kind(**settings)
    if scenario is None:
        return recipe
    stated = {name: getattr(recipe, name) for name in settings}
    fitted = fitted_settings(algorithm, dataclasses.asdict(kind()), stated, scenario)
    return kind(**fitted | stated)
