"""The arguments of `FadingMAC-v0`, checked once and frozen."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NoReturn, Protocol, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from macenv.channels.base import Channel, Shape
from macenv.channels.laws import make_law
from macenv.channels.synthetic import synthetic_channel
from macenv.support import checks
from macenv.support.arrays import Floats

MAX_USERS = 10_000
MAX_HORIZON = 100_000
MAX_EPISODE_GAINS = 10_000_000
MAX_SNR_DB = 100.0

PerUser: TypeAlias = float | Sequence[float] | Floats


class _Unstated(int):
    """A default that gives way to the number of users in a trace."""


class _FrozenDict(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a scenario is frozen; make a new one with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


@dataclass(frozen=True)
class Scenario:
    """N users, each with an energy budget to spend within T slots of a fading channel.

    Attributes:
        n_users: N. With a trace, the number of users in it.
        horizon: T, the hard deadline in slots.
        snr_db: The whole budget, as `energy * mean_gain / (slot_duration * noise_power)` in dB.
            One number or one per user. 0 if neither it nor `energy` is given.
        energy: The budget in joules instead. One number or one per user.
        mean_gain: The mean power gain, linear. One number or one per user.
        bandwidth: W in hertz.
        slot_duration: tau in seconds.
        noise_power: N_o in watts.
        fading: A name, or a dict such as `{"model": "rician", "k": 3}`.
        correlation: The correlation of the complex amplitude from one slot to the next.
        csi_delay: The age, in slots, of the gains that are observed.
    """

    n_users: int = _Unstated(2)
    horizon: int = 5
    snr_db: PerUser | None = None
    energy: PerUser | None = None
    mean_gain: PerUser = 1.0
    bandwidth: float = 1e6
    slot_duration: float = 1.0
    noise_power: float = 1.0
    fading: str | Mapping[str, Any] = "rayleigh"
    correlation: float = 0.0
    csi_delay: int = 0

    def __post_init__(self) -> None:
        users_stated = not isinstance(self.n_users, _Unstated)
        self._check("n_users", checks.integer, 1, MAX_USERS)
        self._check("horizon", checks.integer, 1, MAX_HORIZON)
        self._check("csi_delay", checks.integer, 0, MAX_HORIZON)
        self._check("correlation", checks.number, 0, 1)
        for name in ("bandwidth", "slot_duration", "noise_power"):
            self._check(name, checks.positive)
        checks.positive("slot_duration * noise_power", self.noise)
        self._check("fading", _plain_fading)
        self._open_channel(users_stated)
        if self.n_users * (self.horizon + self.csi_delay) > MAX_EPISODE_GAINS:
            raise ValueError(
                f"n_users * (horizon + csi_delay) must be at most {MAX_EPISODE_GAINS:,}, "
                f"got {self.n_users * (self.horizon + self.csi_delay):,}"
            )
        self._check_budgets()

    def _check(self, name: str, check: Callable[..., object], *limits: object) -> None:
        object.__setattr__(self, name, check(name, getattr(self, name), *limits))

    def _open_channel(self, users_stated: bool) -> None:
        parameters = {} if isinstance(self.fading, str) else dict(self.fading)
        parameters.pop("model", None)
        shape = Shape(self.n_users, self.horizon, self.csi_delay)
        channel: Channel
        if self.fading_model == "trace":
            from macenv.channels.replay import Replay

            if self.correlation:
                raise ValueError("correlation must be 0 with a trace, which has its own memory")
            channel = replay = Replay(shape, parameters, users_stated)
            self._check("fading", lambda _, given: _FrozenDict(given, sha256=replay.sha256))
            self._check(
                "n_users", lambda name, _: checks.integer(name, len(replay.laws), 1, MAX_USERS)
            )
        else:
            law = make_law(self.fading_model, parameters)
            channel = synthetic_channel(shape, law, self.correlation)
        object.__setattr__(self, "_channel", channel)

    def _check_budgets(self) -> None:
        if self.snr_db is not None and self.energy is not None:
            raise ValueError("give the budget as snr_db or as energy, not both; set one to None")
        self._check("mean_gain", self._per_user, checks.positive)
        if self.energy is None:
            self._check("snr_db", lambda _, given: 0.0 if given is None else given)
            self._check("snr_db", self._per_user, checks.number, -MAX_SNR_DB, MAX_SNR_DB)
            with np.errstate(over="ignore"):
                checks.positive("the energy that snr_db and mean_gain imply", self.budgets.max())
            return
        self._check("energy", self._per_user, checks.number, 0)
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

    def _spread(self, value: PerUser | None) -> Floats:
        return np.full(self.n_users, value, dtype=np.float64)

    @property
    def channel(self) -> Channel:
        channel: Channel = self.__dict__["_channel"]
        return channel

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
        return self._spread(self.mean_gain)

    @property
    def budgets(self) -> Floats:
        """Each user's budget in joules."""
        if self.energy is None:
            return self.snr * self.noise / self.mean_gains
        return self._spread(self.energy)

    @property
    def snr(self) -> Floats:
        """Each user's budget as a linear SNR."""
        if self.energy is None:
            return np.power(10.0, self._spread(self.snr_db) / 10)
        return self.budgets * self.mean_gains / self.noise

    @property
    def memoryless(self) -> bool:
        """Whether gains are independent between slots and observed at once, as in the paper."""
        return not (self.correlation or self.csi_delay or self.fading_model == "trace")

    @cached_property
    def _task(self) -> str:
        fading = {"model": self.fading} if isinstance(self.fading, str) else dict(self.fading)
        fading = json.loads(json.dumps(self.channel.fingerprint or fading), parse_int=float)
        snr = [f"{each:.12g}" for each in self.snr]
        parts = [self.horizon, snr, fading, self.correlation, self.csi_delay]
        return json.dumps(parts, sort_keys=True)

    def task_key(self) -> str:
        """Equal for two scenarios when observations and rewards cannot tell them apart."""
        return self._task

    def user(self, index: int) -> "Scenario":
        """One user alone. An agent made for it acts on that user's local observation."""
        index = checks.integer("index", index, 0, self.n_users - 1)
        own: dict[str, Any] = {"n_users": 1, "mean_gain": float(self.mean_gains[index])}
        budget = "snr_db" if self.energy is None else "energy"
        own[budget] = float(self._spread(getattr(self, budget))[index])
        if self.fading_model == "trace":
            gains, weights = self.channel.laws[index].atoms
            own["fading"] = {"model": "discrete", "values": gains, "probabilities": weights}
        return replace(self, **own)

    def to_dict(self) -> dict[str, Any]:
        """The arguments as JSON types, for `Scenario(**...)` or `gym.make(..., **...)`."""
        arguments = {field.name: getattr(self, field.name) for field in fields(self)}
        plain: dict[str, Any] = json.loads(json.dumps(arguments))
        return plain

    def __str__(self) -> str:
        parts = [f"N={self.n_users}", f"T={self.horizon}"]
        budget, unit = (self.snr_db, "dB") if self.energy is None else (self.energy, "J")
        parts.append(f"{_brief(budget)} {unit}")
        if self.mean_gain != 1:
            parts.append(f"mean gain {_brief(self.mean_gain)}")
        details = {} if isinstance(self.fading, str) else self.fading
        scalars = {key: each for key, each in details.items() if isinstance(each, int | float)}
        names = [str(details[key]) for key in ("name", "path") if key in details]
        settings = [f"{key}={each:g}" for key, each in scalars.items()]
        parts.append(" ".join([self.fading_model, *names, *settings]))
        if self.correlation:
            parts.append(f"correlation {self.correlation:g}")
        if self.csi_delay:
            parts.append(f"delay {self.csi_delay}")
        return ", ".join(parts)


def _brief(value: PerUser | None) -> str:
    values = np.atleast_1d(np.asarray(value))
    return "/".join(f"{each:g}" for each in values[:4]) + ("/..." if len(values) > 4 else "")


def _json_value(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value.tolist()


def _plain_fading(name: str, given: object) -> str | _FrozenDict:
    if isinstance(given, str):
        return given
    if isinstance(given, Mapping) and isinstance(given.get("model"), str):
        try:
            return _FrozenDict(json.loads(json.dumps(dict(given), default=_json_value)))
        except (AttributeError, TypeError):
            pass
    raise ValueError(
        f'{name} must be a name, or a dict of JSON values such as {{"model": "rician", "k": 3}}, '
        f"got {given!r}"
    )


class HasScenario(Protocol):
    @property
    def scenario(self) -> Scenario: ...


class SB3VecEnv(Protocol):
    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]: ...


Environment: TypeAlias = gym.Env[Any, Any] | VectorEnv[Any, Any, Any] | SB3VecEnv | HasScenario
"""A Gymnasium, SB3 or PettingZoo environment, wrapped or not."""
ScenarioLike: TypeAlias = Scenario | Environment
"""A scenario, or an environment that plays one."""


def as_scenario(source: object) -> Scenario:
    """The scenario itself, or that of a single, vector, SB3 or PettingZoo environment."""
    if isinstance(source, Scenario):
        return source
    inner: Any = getattr(source, "unwrapped", source)
    found = getattr(inner, "scenario", None)
    if found is None and hasattr(inner, "get_attr"):
        found = next(iter(inner.get_attr("scenario")))
    if not isinstance(found, Scenario):
        hint = "; a task's is macenv.TASKS[name].scenario" if isinstance(source, str) else ""
        raise ValueError(
            f"expected a macenv.Scenario or a FadingMAC environment, got {source!r}{hint}"
        )
    return found


ARGUMENTS = tuple(field.name for field in fields(Scenario))


def scenario_from(scenario: ScenarioLike | None, arguments: Mapping[str, Any]) -> Scenario:
    """For constructors that take either a scenario or its arguments."""
    checks.known_keys("scenario argument", arguments, ARGUMENTS)
    if scenario is None:
        return Scenario(**arguments)
    if arguments:
        raise ValueError(f"give a scenario or its arguments ({', '.join(arguments)}), not both")
    return as_scenario(scenario)
