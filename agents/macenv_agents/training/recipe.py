"""What all recipes share: their checks, their stored form, and rules for fitting them to a run.

A recipe is the settings of a training run. A pair of numbers is a schedule from start to end.
Fitting never depends on the machine, so one seed gives one result.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Any, ClassVar, get_args

from macenv import Scenario
from macenv.support import checks
from macenv_agents.loading.forward_pass import MAX_HIDDEN_LAYERS, MAX_WIDTH

Settings = dict[str, Any]
Limits = Mapping[str, tuple[Any, ...]]

MOST_NUMBERS = 30_000_000  # in a rollout, a replay buffer or the episodes under way
FEW_USERS = 8  # beyond them, a step's cost grows with the users
_LIMITS: Limits = {
    "steps": (1, 10**12),
    "n_envs": (1, 10**7),
    "batch_size": (2, 10**8),
    "checkpoints": (1, 10_000),
    "return_scale": (1e-6, 1e6),
    "learning_rate": (0, 1),
    "network": ("auto", "mlp", "shared", "attention", "max"),
}


class AnyRecipe:
    """The base of every recipe, each of which is a frozen dataclass with at least these fields."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    algorithm: ClassVar[str]
    steps: int
    n_envs: int
    checkpoints: int

    _limits: ClassVar[Limits] = {}
    """The range or the choices of each of its own settings."""
    _added: ClassVar[tuple[str, ...]] = ()
    """Settings that came after its first release. Their defaults are the behaviour until then."""

    def __post_init__(self) -> None:
        limits = {**_LIMITS, **self._limits}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            value = _checked(field.name, field.type, value, limits.get(field.name, ()))
            object.__setattr__(self, field.name, value)

    def shares_weights(self, scenario: Scenario) -> bool:
        network = vars(self).get("network")
        return scenario.n_users > 2 if network == "auto" else network != "mlp"


@dataclass(frozen=True, kw_only=True)
class Recipe(AnyRecipe):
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
    """`mlp`; `shared`, one set of weights for every user; `attention` or `max`, shared weights
    that can single out the best user; or `auto`, which is shared above two users."""
    return_scale: float = 5.0
    """Rewards are scaled so that equal energy earns about this much in an episode."""
    checkpoints: int = 20
    """How many times the policy is scored and saved."""


def _checked(name: str, kind: object, value: Any, limits: tuple[Any, ...]) -> object:
    if kind is bool:
        if isinstance(value, bool):
            return value
        raise ValueError(f"{name} must be true or false, got {value!r}")
    if kind is int:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return checks.integer(name, whole, *limits)
    if kind is str:
        return checks.one_of(name, value, limits)
    if value is None and NoneType in get_args(kind):
        return None
    if kind in (float, float | None):
        return checks.number(name, value, *limits)
    values = tuple(value) if isinstance(value, list | tuple) else (value,)
    if name == "hidden":
        checks.integer("the number of layers in hidden", len(values), 0, MAX_HIDDEN_LAYERS)
        return tuple(checks.integer(name, width, 1, MAX_WIDTH) for width in values)
    if len(values) not in (1, 2):
        raise ValueError(f"{name} must be one number, or a start and an end, got {value!r}")
    return tuple(checks.number(name, end, *limits) for end in (values[0], values[-1]))


def stored_recipe(recipe: AnyRecipe) -> Settings:
    """As files and keys hold it. An added setting at its default is left out, as it once was."""
    unused = [name for name in recipe._added if vars(recipe)[name] == getattr(type(recipe), name)]
    return {name: value for name, value in dataclasses.asdict(recipe).items() if name not in unused}


def full_length(steps: int, scenario: Scenario) -> int:
    """`steps`, shortened for a crowd so that the run takes about as long."""
    return within(steps / max(scenario.n_users / FEW_USERS, 1), 10_000, steps)


def within(value: float, low: int, high: float) -> int:
    return max(round(min(value, high)), low)


def round_number(value: float) -> int:
    """The nearest of 1, 2, 5, 10, 20 and so on, so that updates end on a curve's budgets."""
    decade = 10 ** math.floor(math.log10(value := max(value, 1)))
    return int(min((1, 2, 5, 10), key=lambda lead: abs(math.log(lead * decade / value))) * decade)


def linear(ends: tuple[float, float], progress: float) -> float:
    return ends[0] + (ends[1] - ends[0]) * progress


def geometric(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)
