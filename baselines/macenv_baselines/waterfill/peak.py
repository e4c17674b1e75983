"""Water-filling under a peak-power limit: each slot is a vessel with a lid.

Kernels take the limits as an array `peak`, in the units and layout of their shares, or as None.
Numba compiles the two cases apart, so a problem without a limit pays nothing for it.
"""

import math

from macenv.support.arrays import Floats
from macenv.support.compiled import leaf

_GOLDEN = 2654435769  # 2**32 over the golden ratio, whose multiples scatter evenly


@leaf
def peak_at(peak: Floats | None, index: int | tuple[int, int]) -> float:
    return math.inf if peak is None else peak[index]


@leaf
def _highest_wet_floor(floor: Floats, weight: Floats, peak: Floats) -> float:
    """The highest floor that the budget covers, by bisection among the floors."""
    wet, dry = -math.inf, math.inf
    while True:
        pivot, rank = math.inf, -1
        for t in range(len(floor)):  # a scattered choice, or sorted floors would take T rounds
            own = (t * _GOLDEN) & 0xFFFFFFFF if wet < floor[t] < dry else -1
            if own > rank:
                pivot, rank = floor[t], own
        if rank < 0:
            return wet
        volume = 0.0
        for t in range(len(floor)):
            volume += min(weight[t] * max(pivot - floor[t], 0.0), peak[t])
        wet, dry = (pivot, dry) if volume < 1 else (wet, pivot)


@leaf
def fill_to_peak(floor: Floats, weight: Floats, peak: Floats, share: Floats) -> None:
    """Set `share = clip(weight * (level - floor), 0, peak)`, with a sum of 1 if there is room."""
    # Heights count from a floor near the level, or a weak user's budget would vanish in rounding.
    base, level = _highest_wet_floor(floor, weight, peak), 0.0
    while True:  # no more slots get wet, so the volume is concave and Newton cannot overshoot
        width, volume = 0.0, 1.0
        for t in range(len(floor)):
            depth, share[t] = base - floor[t], 0.0
            if depth >= 0:
                share[t] = min(weight[t] * (depth + level), peak[t])
                width += weight[t] if share[t] < peak[t] else 0.0
                volume -= weight[t] * depth if share[t] < peak[t] else peak[t]
        if not (width and volume / width > level):
            return
        level = volume / width
