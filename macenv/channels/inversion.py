"""The quantile function of a law for which SciPy has only a slow search.

A gain x between `low` and `high` is written as y = log(x - low), or as the logit of its place
between two finite ends. The density of y has no poles and no heavy tails. It is fitted by Chebyshev
polynomials, on pieces that are halved until they fit. Their integrals give the distribution
function on a fine grid of y, and a monotone cubic through that grid inverts it.

SciPy's `NumericalInversePolynomial` does the same job, but asks for the density one point at a
time, which takes seconds in every process.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from macenv.support.arrays import Floats

Function = Callable[[Floats], Floats]

_NODES = chebyshev.chebpts1(20)
_FINE = np.linspace(-1, 1, 1025)
_FIRST_EDGES = 4.0 ** np.arange(-6, 5)  # short pieces near the mean, to miss no peak
_MOST_HALVINGS, _MOST_PIECES = 40, 400


def scipy_searches(family: Any) -> bool:
    """Whether SciPy finds this family's quantiles by a search, at a millisecond each.

    Only the private method `_ppf` shows it. If that name goes, the answer is no, and SciPy's own
    quantiles are used: slow, but right.
    """
    own, searching = (getattr(kind, "_ppf", None) for kind in (type(family), stats.rv_continuous))
    return family.name in ("ksone", "kstwo") or (searching is not None and own is searching)


def _gain(y: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """x and dx/dy."""
    if high == math.inf:
        return low + np.exp(y), np.exp(y)
    part = (high - low) * special.expit(y)
    return low + part, part * special.expit(-y)


def _quantile(y_of_share: Callable[[Floats], Any], low: float, high: float, u: Floats) -> Floats:
    return _gain(y_of_share(u), low, high)[0]


def invert(pdf: Function, low: float, high: float, mean: float) -> Function | None:
    """The quantile function, or None if the fit has lost over a millionth of the probability."""
    middle = math.log(mean - low) - (0 if high == math.inf else math.log(high - mean))
    edges = middle + np.concatenate([-_FIRST_EDGES[::-1], _FIRST_EDGES])
    centres, radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    pieces: list[tuple[float, float, Floats]] = []
    for halvings in range(_MOST_HALVINGS + 1):
        x, slope = _gain(centres + np.outer(_NODES, radii), low, high)
        density = np.nan_to_num(pdf(x) * slope, posinf=0)
        series = chebyshev.chebfit(_NODES, density * radii, len(_NODES) - 1)
        floor = 10.0 ** min(halvings - 17, -10)  # rises, since no halving cures a noisy density
        fits = np.abs(series[-3:]).max(axis=0) <= 1e-9 * series[0] + floor
        fits |= halvings == _MOST_HALVINGS or len(centres) > _MOST_PIECES
        pieces += zip(centres[fits], radii[fits], series.T[fits], strict=True)
        if fits.all():
            break
        centres, radii = centres[~fits], radii[~fits] / 2
        centres, radii = np.concatenate([centres - radii, centres + radii]), np.tile(radii, 2)
    centres, radii, series = map(np.array, zip(*sorted(pieces, key=lambda p: p[0]), strict=True))
    within = chebyshev.chebval(_FINE[1:], chebyshev.chebint(series.T, lbnd=-1))
    before = np.concatenate([[0], np.cumsum(within[:-1, -1])])
    shares = np.maximum.accumulate((before[:, np.newaxis] + within).ravel())
    if not abs(shares[-1] - 1) < 1e-6:
        return None
    y = (centres[:, np.newaxis] + np.outer(radii, _FINE[1:])).ravel()
    shares, first = np.unique(np.where(shares < 1e-18, 0, shares) / shares[-1], return_index=True)
    first[0] = max(first[1] - 1, 0)
    return partial(_quantile, PchipInterpolator(shares, y[first]), low, high)
