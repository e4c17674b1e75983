"""The arguments of an environment, checked once and frozen.

A field that is added to `Scenario` and to its docstring needs no list changed. It gets a flag, and
away from its default it enters the task's key, stored files, the description and `extensions`.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import Field, dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol, SupportsIndex, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from macenv.channels.arrivals import Arrivals, MeasuredArrivals
from macenv.channels.base import Channel, Shape
from macenv.channels.building import build_arrivals, build_channel
from macenv.channels.laws import Law
from macenv.description import describe
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv.support.frozen import FrozenDict, plain_process

MAX_USERS = 10_000
MAX_HORIZON = 100_000
MAX_EPISODE_GAINS = 10_000_000
MAX_SNR_DB = 100.0

PerUser: TypeAlias = float | Sequence[float] | Floats
Process: TypeAlias = str | Mapping[str, Any]


def _checked_peak(name: str, value: object) -> float:
    return 1.0 if value is None or value == math.inf else min(checks.positive(name, value), 1.0)


_PER_USER_CHECKS: dict[str, tuple[Any, ...]] = {
    "snr_db": (checks.number, -MAX_SNR_DB, MAX_SNR_DB),
    "energy": (checks.number, 0),
    "mean_gain": (checks.positive,),
    "initial_charge": (checks.number, 0, 1),
    "peak": (_checked_peak,),
}
# Task keys and stored files spell these fields in a fixed way, so never add to these sets.
_BASIC = {"n_users", "horizon", "snr_db", "energy", "mean_gain", "bandwidth", "slot_duration",
          "noise_power"}  # fmt: skip
_CHANNEL = {"fading", "correlation", "csi_delay"}
_BATTERY = {"harvest", "initial_charge"}


class Default(int):
    """A number that the user did not give, which therefore gives way to what the user did give.

    `n_users` gives way to a trace's number of users, and a task's `snr_db` to `energy`.
    """


def _is_default(value: object) -> bool:
    return isinstance(value[0] if isinstance(value, list) and value else value, Default)


@dataclass(frozen=True)
class Scenario:
    """N users, each with an energy budget to spend within T slots of a fading channel.

    Attributes:
        n_users: N, the number of users. With a trace, the number in it.
        horizon: T, the hard deadline in slots.
        snr_db: The whole budget, as `energy * mean_gain / (slot_duration * noise_power)` in dB.
            One number or one per user. 0 if neither it nor `energy` is given.
        energy: The budget in joules instead. One number or one per user.
        mean_gain: The mean power gain, linear. One number or one per user.
        bandwidth: W in hertz.
        slot_duration: tau in seconds.
        noise_power: N_o in watts.
        fading: The law of the gains: a name, or a dict such as `{"model": "rician", "k": 3}`.
        correlation: The correlation of the complex amplitude from one slot to the next.
        csi_delay: The age, in slots, of the gains that are observed.
        harvest: How energy arrives, such as `{"model": "bernoulli", "p": 0.1, "amount": 1}`
            or `{"model": "trace", "path": "solar.csv", "mean": 0.1}`.
            The budget is then the battery's capacity, and amounts are shares of it.
        initial_charge: The share of the battery that is full at first. One number or one per user.
        peak: The most that a user may spend in one slot, as a share of its budget or battery.
            One number or one per user. 1 or more is no limit.

    Example:
        >>> from macenv import Scenario
        >>> scenario = Scenario(n_users=2, horizon=20, snr_db=[10, 0])
        >>> scenario.budgets.tolist()  # in joules
        [10.0, 1.0]
    """

    n_users: int = Default(2)
    horizon: int = 5
    snr_db: PerUser | None = None
    energy: PerUser | None = None
    mean_gain: PerUser = 1.0
    bandwidth: float = 1e6
    slot_duration: float = 1.0
    noise_power: float = 1.0
    fading: Process = "rayleigh"
    correlation: float = 0.0
    csi_delay: int = 0
    harvest: Process | None = None
    initial_charge: PerUser = 1.0
    peak: PerUser | None = None

    def __post_init__(self) -> None:
        users_stated = not _is_default(self.n_users)
        self._check("n_users", checks.integer, 1, MAX_USERS)
        self._check("horizon", checks.integer, 1, MAX_HORIZON)
        self._check("csi_delay", checks.integer, 0, MAX_HORIZON)
        self._check("correlation", checks.number, 0, 1)
        for name in ("bandwidth", "slot_duration", "noise_power"):
            self._check(name, checks.positive)
        checks.positive("slot_duration * noise_power", self.noise)
        self._check("fading", plain_process, '{"model": "rician", "k": 3}')
        if self.harvest is not None:
            self._check("harvest", plain_process, '{"model": "constant", "mean": 0.1}')
        self._build(users_stated)
        if self.n_users * (self.horizon + self.csi_delay) > MAX_EPISODE_GAINS:
            raise ValueError(
                f"n_users * (horizon + csi_delay) must be at most {MAX_EPISODE_GAINS:,}, "
                f"got {self.n_users * (self.horizon + self.csi_delay):,}"
            )
        if self.energy is None and self.snr_db is None:
            self.__dict__["snr_db"] = 0.0
        elif self.energy is not None and _is_default(self.snr_db):
            self.__dict__["snr_db"] = None
        for field in _per_user_fields(self):
            if getattr(self, field.name) is not None or field.default is not None:
                check = _PER_USER_CHECKS.get(field.name, (checks.number, -math.inf))
                self._check(field.name, self._per_user, *check)
        if (self.peaks == 1).all():
            self.__dict__["peak"] = None
        self._check_budgets()
        if self.harvest is None and (self._user_array(self.initial_charge) != 1).any():
            raise ValueError("initial_charge needs harvest; without it, lower the budget instead")

    def _check(self, name: str, check: Callable[..., object], *limits: object) -> None:
        object.__setattr__(self, name, check(name, getattr(self, name), *limits))

    def _build(self, users_stated: bool) -> None:
        """A trace settles the number of users, and its file's hash joins the arguments."""
        shape, arrivals = Shape(self.n_users, self.horizon, self.csi_delay), None
        if self.fading_model == "trace":
            channel = build_channel(self.fading, shape, self.correlation, users_stated)
            shape, users_stated = channel.shape, True
        if self.harvest is not None:
            arrivals = build_arrivals(self.harvest, shape, users_stated)
            shape = arrivals.shape
        if self.fading_model != "trace":
            channel = build_channel(self.fading, shape, self.correlation, users_stated)
        self.__dict__.update(_channel=channel, _arrivals=arrivals, n_users=shape.n_users)
        self._check("n_users", checks.integer, 1, MAX_USERS)
        for name, built in (("fading", channel), ("harvest", arrivals)):
            if sha256 := getattr(built, "sha256", None):
                self.__dict__[name] = FrozenDict(getattr(self, name), sha256=sha256)

    def _check_budgets(self) -> None:
        if self.snr_db is not None and self.energy is not None:
            raise ValueError("give the budget as snr_db or as energy, not both; set one to None")
        if self.energy is None:
            with np.errstate(over="ignore"):
                checks.positive("the energy that snr_db and mean_gain imply", self.budgets.max())
            return
        with np.errstate(all="ignore"):
            levels = 10 * np.log10(self.snr[self.budgets > 0])
        if not (within := np.abs(levels) <= MAX_SNR_DB + 1e-9).all():
            raise ValueError(
                "energy * mean_gain / (slot_duration * noise_power) must be 0 or an SNR from "
                f"{-MAX_SNR_DB:g} to {MAX_SNR_DB:g} dB, got {levels[~within][0]:.1f} dB"
            )

    def _per_user(
        self, name: str, given: object, check: Callable[..., float], *limits: float
    ) -> PerUser:
        given = given.tolist() if isinstance(given, np.ndarray) else given
        if not isinstance(given, list | tuple):
            return check(name, given, *limits)
        if len(given) != self.n_users:
            raise ValueError(
                f"{name} must be one number or one per user: got {len(given)} "
                f"for n_users={self.n_users}"
            )
        return tuple(check(name, each, *limits) for each in given)

    def _user_array(self, value: PerUser | None) -> Floats:
        return np.full(self.n_users, value, dtype=np.float64)

    @property
    def channel(self) -> Channel:
        channel: Channel = self.__dict__["_channel"]
        return channel

    @property
    def arrivals(self) -> Arrivals | None:
        """What draws the harvested energy, if there is any."""
        arrivals: Arrivals | None = self.__dict__.get("_arrivals")
        return arrivals

    @property
    def notes(self) -> tuple[str, ...]:
        """What a result must say of the measured data that it rests on."""
        return self.channel.notes + (self.arrivals.notes if self.arrivals else ())

    @property
    def initial_charges(self) -> Floats:
        """The share of its budget that each user starts with; 0 for a budget of 0."""
        return self._user_array(self.initial_charge) * (self.snr > 0)

    @property
    def peaks(self) -> Floats:
        """The share of its budget that each user may spend in one slot; 1 without a limit."""
        return self._user_array(1.0 if self.peak is None else self.peak)

    @property
    def fading_model(self) -> str:
        return self.fading if isinstance(self.fading, str) else str(self.fading["model"])

    @property
    def noise(self) -> float:
        """The noise energy of one slot in joules: tau * N_o."""
        return self.slot_duration * self.noise_power

    @property
    def mean_gains(self) -> Floats:
        """Each user's mean gain."""
        return self._user_array(self.mean_gain)

    @property
    def budgets(self) -> Floats:
        """Each user's budget in joules."""
        if self.energy is None:
            return self.snr * self.noise / self.mean_gains
        return self._user_array(self.energy)

    @property
    def snr(self) -> Floats:
        """Each user's budget as a linear SNR."""
        if self.energy is None:
            return np.power(10.0, self._user_array(self.snr_db) / 10)
        return self.budgets * self.mean_gains / self.noise

    @property
    def memoryless(self) -> bool:
        """Whether gains are independent between slots and observed at once, as in the paper."""
        return not (self.correlation or self.csi_delay or self.fading_model == "trace")

    @cached_property
    def _task(self) -> str:
        fading = _process_key(self.fading, self.channel.fingerprint)
        snr = [f"{each:.12g}" for each in self.snr]
        parts = [self.horizon, snr, fading, self.correlation, self.csi_delay]
        if self.harvest and self.arrivals:
            harvest = _process_key(self.harvest, self.arrivals.fingerprint)
            parts += [harvest, self.initial_charges.tolist()]
        if others := extensions(self) - _CHANNEL - _BATTERY:
            parts.append({name: _key_part(getattr(self, name)) for name in others})
        return json.dumps(parts, sort_keys=True)

    def task_key(self) -> str:
        """Equal for two scenarios when observations and rewards cannot tell them apart."""
        return self._task

    def user(self, index: int) -> "Scenario":
        """One user alone. An agent made for it acts on that user's local observation."""
        index = checks.integer("index", index, 0, self.n_users - 1)
        own: dict[str, Any] = {"n_users": 1}
        for field in _per_user_fields(self):
            if isinstance(values := getattr(self, field.name), tuple):
                own[field.name] = values[index]
        if self.fading_model == "trace":
            own["fading"] = _as_table(self.channel.laws[index])
        if isinstance(self.arrivals, MeasuredArrivals):
            own["harvest"] = _as_table(self.arrivals.laws[index]) | {"mean": self.arrivals.mean}
        return replace(self, **own)

    def to_dict(self) -> dict[str, Any]:
        """The arguments as JSON types, for `Scenario(**...)` or `gym.make(..., **...)`."""
        kept = _BASIC | _CHANNEL | extensions(self) | (_BATTERY if self.harvest else set())
        arguments = {f.name: getattr(self, f.name) for f in fields(self) if f.name in kept}
        plain: dict[str, Any] = json.loads(json.dumps(arguments))
        return plain

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """A release that lacks one of the fields set must fail to unpickle it, not drop it."""
        if later := extensions(self) - _CHANNEL - _BATTERY:
            return _scenario_with_fields, (type(self), sorted(later)), self.__dict__
        return super().__reduce_ex__(protocol)

    def __str__(self) -> str:
        return describe(self.to_dict(), {field.name: field.default for field in fields(self)})


ARGUMENTS = tuple(field.name for field in fields(Scenario))


def extensions(scenario: Scenario) -> frozenset[str]:
    """The fields that `scenario` sets to other than their defaults, sizes and budgets aside.

    A solver lists those that it handles, so it declines a field that is added after it was written.
    """
    return frozenset(
        field.name
        for field in fields(scenario)
        if field.name not in _BASIC
        and _scalar_if_uniform(getattr(scenario, field.name)) != field.default
    )


def _scenario_with_fields(kind: type[Scenario], names: list[str]) -> Scenario:
    """An empty scenario for pickle to fill. Pickles name this function, so it must stay here."""
    if unknown := set(names) - {field.name for field in fields(kind)}:
        raise ValueError(f"this pickled scenario has a {min(unknown)}; upgrade macenv to read it")
    return kind.__new__(kind)


def _per_user_fields(scenario: Scenario) -> list[Field[Any]]:
    types = PerUser, PerUser | None
    return [field for field in fields(scenario) if field.type in types]


def _scalar_if_uniform(value: object) -> object:
    """The one number, if every user has the same; otherwise `value` as it is."""
    return value[0] if isinstance(value, tuple) and len(set(value)) == 1 else value


def _key_part(value: object) -> object:
    """`value` as JSON in which equal numbers, such as 1 and 1.0, are spelled alike."""
    return json.loads(json.dumps(_scalar_if_uniform(value)), parse_int=float)


def _process_key(process: Process, fingerprint: str | None) -> object:
    return fingerprint or _key_part({"model": process} if isinstance(process, str) else process)


def _as_table(law: Law) -> dict[str, Any]:
    return {"model": "discrete", "values": law.atoms[0], "probabilities": law.atoms[1]}


class HasScenario(Protocol):
    @property
    def scenario(self) -> Scenario: ...


class SB3VecEnv(Protocol):
    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]: ...


Environment: TypeAlias = gym.Env[Any, Any] | VectorEnv[Any, Any, Any] | SB3VecEnv | HasScenario
"""A Gymnasium, SB3 or PettingZoo environment, wrapped or not."""
ScenarioLike: TypeAlias = Scenario | Environment
"""A scenario, or an environment that plays one."""


def _set_on_wrappers(layer: object) -> Iterator[Scenario]:
    """Scenarios that were set as plain attributes of wrappers, where nothing reads them."""
    while own := getattr(layer, "__dict__", None):
        if isinstance(own.get("scenario"), Scenario):
            yield own["scenario"]
        layer = own.get("env", own.get("venv"))


def as_scenario(source: object) -> Scenario:
    """The scenario itself, or that of a single, vector, SB3 or PettingZoo environment."""
    if isinstance(source, Scenario):
        return source
    inner: Any = getattr(source, "unwrapped", source)
    is_batch = hasattr(type(inner), "get_attr")
    played: list[Any] = (
        inner.get_attr("next_scenario") if is_batch else [getattr(inner, "scenario", None)]
    )
    found = played[0]
    if not isinstance(found, Scenario):
        hint = "; a task's is macenv.TASKS[name].scenario" if isinstance(source, str) else ""
        raise ValueError(
            f"expected a macenv.Scenario or a FadingMAC environment, got {source!r}{hint}"
        )
    shown = zip(inner.get_attr("scenario") if is_batch else played, played, strict=True)
    if any(a != b for a, b in shown) or any(each != found for each in _set_on_wrappers(source)):
        raise ValueError(
            f"a scenario was assigned to a wrapper, and the environment still plays {found}; "
            'use set_wrapper_attr("scenario", ...), in SB3 through env_method. On a Gymnasium '
            'batch use set_attr("scenario", ...), and on ours assign unwrapped.scenario'
        )
    for other in played:
        if other != found and other.task_key() != found.task_key():
            raise ValueError(
                f"this batch's copies play different scenarios ({found}; {other}); pass the one "
                "that you mean as a Scenario"
            )
    return found


def scenario_from(scenario: ScenarioLike | None, arguments: Mapping[str, Any]) -> Scenario:
    """For constructors that take either a scenario or its arguments."""
    checks.known_keys("scenario argument", arguments, ARGUMENTS)
    if scenario is None:
        return Scenario(**arguments)
    if arguments:
        raise ValueError(f"give a scenario or its arguments ({', '.join(arguments)}), not both")
    return as_scenario(scenario)
