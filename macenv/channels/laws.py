"""Fading laws: the distribution of one user's power gain, scaled to mean 1.

A law needs only its quantile function. What the baselines ask of it follows from that.
"""

import inspect
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from macenv.support import checks, logarithm
from macenv.support.arrays import Floats
from macenv.support.compiled import leaf


class Law(ABC):
    @abstractmethod
    def quantile(self, u: Floats) -> Floats:
        """The gain below which a share `u` of all gains lies."""

    def sample(self, u: Floats) -> Floats:
        """Gains made from uniform numbers, which it may overwrite."""
        return self.quantile(u)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """Rising gains and their probabilities: a discrete law that stands in for this one."""
        # Evenly spaced Gaussian z-scores resolve both tails, and integrate to about 1e-8.
        scores = np.linspace(-6.5, 7.5, 2**14)
        weights = np.exp(-(scores**2) / 2)
        return self.quantile(special.ndtr(scores)), weights / weights.sum()

    @cached_property
    def _shortfalls(self) -> Floats:
        """E max(level - gain, 0), with each atom as the level."""
        gains, weights = self.atoms
        return np.cumsum(weights) * gains - np.cumsum(weights * gains)

    def expected_max(self, level: float) -> float:
        """E max(gain, level), as 1 + E max(level - gain, 0), which no heavy tail can upset."""
        gains = self.atoms[0]
        if level >= gains[-1]:
            return level
        return 1 + float(np.interp(level, gains, self._shortfalls))


@leaf
def _exponential_in_place(u: Floats) -> None:
    for index in range(len(u)):
        u[index] = -logarithm.log(u[index])


class Rayleigh(Law):
    def quantile(self, u: Floats) -> Floats:
        return np.asarray(-np.log1p(-u), np.float64)

    def sample(self, u: Floats) -> Floats:
        flat = u.ravel("K")  # in memory order, so it is a copy only if `u` has gaps
        if not np.may_share_memory(flat, u):
            u = flat = np.array(u, order="C")
        _exponential_in_place(flat.ravel())
        return u

    def expected_max(self, level: float) -> float:
        return level + math.exp(-level)


class Rician(Law):
    """`k` is the power of the line of sight over that of the scatter: linear, not dB."""

    def __init__(self, k: float) -> None:
        self.k = checks.number("k", k, 0, 1e6)

    def quantile(self, u: Floats) -> Floats:
        from scipy.stats import ncx2

        return np.asarray(ncx2.ppf(u, 2, 2 * self.k)) / (2 * (self.k + 1))


class Nakagami(Law):
    def __init__(self, m: float) -> None:
        self.m = checks.number("m", m, 0.5, 1e6)

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(special.gammaincinv(self.m, u) / self.m, np.float64)


class Lognormal(Law):
    """`sigma_db` is the standard deviation of the gain in dB."""

    def __init__(self, sigma_db: float) -> None:
        self.sigma = checks.number("sigma_db", sigma_db, 0, 20) * math.log(10) / 10

    def quantile(self, u: Floats) -> Floats:
        return np.exp(self.sigma * special.ndtri(u) - self.sigma**2 / 2)


class Discrete(Law):
    """A table of gains, equally likely unless `probabilities` are given."""

    def __init__(self, values: object, probabilities: object = None) -> None:
        gains = checks.non_negative_array("values", values)
        if gains.ndim != 1 or not gains.size:
            raise ValueError("values must be a list of one or more gains")
        weights = np.full(len(gains), 1 / len(gains))
        if probabilities is not None:
            weights = checks.non_negative_array("probabilities", probabilities)
        if weights.shape != gains.shape or abs(weights.sum() - 1) > 1e-6:
            raise ValueError("probabilities must be one for each of the values, and sum to 1")
        gains, which = np.unique(gains[weights > 0], return_inverse=True)
        weights = np.bincount(which, weights[weights > 0]) / weights.sum()
        if not gains.any():
            raise ValueError("values must include a gain above 0, with a probability above 0")
        self.atoms = gains / (gains @ weights), weights
        self._edges = np.cumsum(weights)[:-1]

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(self.atoms[0][np.searchsorted(self._edges, u)])


class Continuous(Law):
    """A frozen `scipy.stats` distribution of the power gain."""

    def __init__(self, distribution: Any, mean: float) -> None:
        self._distribution, self._mean = distribution, mean

    @cached_property
    def _inverse(self) -> Callable[[Floats], Floats] | None:
        """A faster quantile function, where SciPy's is slow."""
        from macenv.channels.inversion import invert, scipy_searches

        if not scipy_searches(self._distribution.dist):
            return None
        low, high = map(float, self._distribution.support())
        with warnings.catch_warnings(action="ignore"):  # SciPy warns far out in the tails
            return invert(self._distribution.pdf, low, high, self._mean)

    def quantile(self, u: Floats) -> Floats:
        return np.asarray((self._inverse or self._distribution.ppf)(u) / self._mean)


def _scipy_family(name: object) -> Any:
    from scipy import stats

    family = getattr(stats, str(name), None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def _from_scipy(name: str, **parameters: float) -> Law:
    family = _scipy_family(name)
    if family is None:
        raise ValueError(f"scipy.stats has no distribution named {name!r}")
    try:
        distribution = family(**parameters)
        with np.errstate(all="ignore"):
            lowest, mean = float(distribution.support()[0]), float(distribution.mean())
    except (TypeError, ValueError):
        lowest = mean = math.nan
    if math.isnan(lowest):
        raise ValueError(
            f"fading {name!r} cannot be made from {parameters}; its shape parameters are: "
            f"{family.shapes or 'none'} (see scipy.stats.{name})"
        )
    if lowest < 0:
        raise ValueError(f"fading {name!r} takes negative values, which a power gain cannot")
    if not 0 < mean < math.inf:
        raise ValueError(f"fading {name!r} needs a finite mean above 0, to scale it to mean_gain")
    if hasattr(family, "pdf"):
        return Continuous(distribution, mean)
    heavy = distribution.sf(mean + 1e6) > 1e-12  # then the search for its end could take hours
    first, last = (0, math.inf) if heavy else distribution.ppf([1e-12, 1 - 1e-12])
    if not last - first < 1e6:
        raise ValueError(f"fading {name!r} takes over a million values; use a continuous law")
    values = np.arange(first, last + 1)
    return Discrete(values, distribution.pmf(values))


_MODELS: dict[str, Callable[..., Law]] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "nakagami": Nakagami,
    "lognormal": Lognormal,
    "constant": lambda: Discrete([1.0]),
    "discrete": Discrete,
    "scipy": _from_scipy,
}


def make_law(model: str, parameters: Mapping[str, Any]) -> Law:
    if model not in _MODELS:
        if _scipy_family(model) is None:
            choices = checks.suggestion(model, [*_MODELS, "trace"])
            raise ValueError(
                f"unknown fading {model!r}; {choices}, or a scipy.stats name. In Python, "
                'parameters go in a dict: {"model": "rician", "k": 3}'
            )
        return make_law("scipy", {"name": model, **parameters})
    signature = inspect.signature(_MODELS[model])
    try:
        signature.bind(**parameters)
    except TypeError:
        names = list(signature.parameters)
        example = f', as in {{"model": "{model}", "{names[0]}": ...}}' if names else ""
        raise ValueError(
            f"fading {model!r} takes {' and '.join(names) or 'no parameters'}{example}; "
            f"got {', '.join(parameters) or 'none'}"
        ) from None
    return _MODELS[model](**parameters)
