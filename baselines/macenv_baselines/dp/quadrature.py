"""A few weighted gains that stand in for a fading law."""

from functools import lru_cache

import numpy as np
from scipy import special

from macenv.channels.laws import Law
from macenv.support.arrays import Floats, Ints

_WIDE = 1.2  # nats between a cell's two points


def quadrature(
    law: Law, count: int, kink: float, snr: float, others: float = 0.0
) -> tuple[Floats, Floats]:
    """At most `count` gains and their weights.

    The integrands have kinks, which defeat one Gauss rule of high order. So the law is cut into
    cells, with more of them in the tails and an edge at the sharpest `kink`, and each cell gets the
    two-point rule of its own moments. `snr` is the most that multiplies a gain, and `others` is
    what other users can add to that product.
    """
    gains, weights = law.atoms
    if len(gains) <= count:
        return gains, weights
    edges = np.linspace(0, 1, count // 2 + 1)[:-1]
    starts = np.searchsorted(_cell_measure(law, snr), edges)
    if kink > gains[0]:
        at_kink = np.searchsorted(gains, kink)
        starts[1 + np.abs(starts[1:] - at_kink).argmin()] = at_kink
    starts = np.unique(starts[starts < len(gains)])
    nodes, chances = _two_points(gains, weights, starts)
    # Where the rate is a logarithm over a whole cell, polynomials in the gain cannot follow it.
    lead = snr / (1 + others)
    if np.diff(np.log1p(lead * nodes)).max() > _WIDE / 2:
        logs, log_chances = _two_points(np.log1p(lead * gains), weights, starts)
        wide = logs[:, 1] - logs[:, 0] > _WIDE
        nodes[wide], chances[wide] = np.expm1(logs[wide]) / lead, log_chances[wide]
    return nodes.ravel(), chances.ravel()


def _two_points(values: Floats, weights: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """For each cell, the two values and weights that have its first three moments."""
    mass = np.add.reduceat(weights, starts)
    mean = np.add.reduceat(weights * values, starts) / mass
    offsets = values - np.repeat(mean, np.diff(starts, append=len(values)))
    squares = weights * offsets**2
    spread = np.sqrt(np.add.reduceat(squares, starts) / mass)
    half_skew = np.add.reduceat(squares * offsets, starts) / mass / (2 * spread**3 + 1e-300)
    above = half_skew + np.hypot(1, half_skew)
    upper_weight = mass / (1 + above**2)
    nodes = np.column_stack([np.maximum(mean - spread / above, 0), mean + spread * above])
    return nodes, np.column_stack([mass - upper_weight, upper_weight])


@lru_cache(maxsize=8)
def _cell_measure(law: Law, snr: float) -> Floats:
    """Rises from 0 to 1 over the gains, evenly where cells should be equally many."""
    (gains, weights), points = law.atoms, np.linspace(0, 1, 1001)
    by_rank = np.diff(
        np.interp(np.cumsum(weights), special.betainc(1.4, 2.6, points), points), prepend=0
    )
    # A heavy tail is rare, yet earns much of the rate, spread over decades of gain.
    by_decade = (weights * np.log1p(snr * gains)) ** 0.25 * np.gradient(np.log1p(gains)) ** 0.75
    measure = np.cumsum(np.maximum(by_rank, 0.7 * by_decade / by_decade.sum()))
    return np.asarray(measure / measure[-1])
