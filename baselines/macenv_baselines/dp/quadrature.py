"""A few weighted gains that stand in for a fading law."""

import numpy as np
from scipy import special

from macenv.arrays import Floats
from macenv.laws import Law


def quadrature(law: Law, count: int, kink: float) -> tuple[Floats, Floats]:
    """At most `count` gains and their weights.

    The integrands have kinks, which defeat one Gauss rule of high order. So the law is cut into
    cells, with more of them in the tails and an edge at the sharpest `kink`, and each cell gets the
    two-point rule of its own moments.
    """
    gains, weights = law.atoms
    if len(gains) <= count:
        return gains, weights
    edges = special.betainc(1.4, 2.6, np.linspace(0, 1, count // 2 + 1)[:-1])
    starts = np.searchsorted(np.cumsum(weights) - weights / 2, edges)
    if kink > gains[0]:
        at_kink = np.searchsorted(gains, kink)
        starts[1 + np.abs(starts[1:] - at_kink).argmin()] = at_kink
    starts = np.unique(starts[starts < len(gains)])
    mass = np.add.reduceat(weights, starts)
    mean = np.add.reduceat(weights * gains, starts) / mass
    offsets = gains - np.repeat(mean, np.diff(starts, append=len(gains)))
    squares = weights * offsets**2
    spread = np.sqrt(np.add.reduceat(squares, starts) / mass)
    half_skew = np.add.reduceat(squares * offsets, starts) / mass / (2 * spread**3 + 1e-300)
    above = half_skew + np.hypot(1, half_skew)
    upper_weight = mass / (1 + above**2)
    nodes = np.column_stack([np.maximum(mean - spread / above, 0), mean + spread * above])
    return nodes.ravel(), np.column_stack([mass - upper_weight, upper_weight]).ravel()
