"""One user's water-filling when its battery refills, and the dual bound that its levels give.

In slot t the user spends `share[t] = width[t] * max(level[t] - floor[t], 0)`. Water flows only
forward in time, and only as far as the battery holds it. So the level stays the same from one slot
to the next, unless the battery has run empty (it rises) or has been refilled to the top (it falls).

Let `D[t](level)` be the battery on entering slot t that makes `level` right there. Then

    D[t](level) = share[t](level) + clip(D[t + 1](level) - arrival[t], 0, 1 - arrival[t])

is piecewise linear. A pass backward keeps its corners, and notes the two levels at which the clip
sets in. A pass forward clips the level between those. Arrivals here are at most 1.
"""

import math

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf


@kernel
def new_scratch(slots: int) -> Floats:
    return np.empty((4, 4 * slots + 4))


@leaf
def _reach(
    corners: Floats, heights: Floats, index: int, end: int, slope: float, height: float
) -> tuple[float, int]:
    """The level at which D reaches `height`, and the first corner from `index` that is above."""
    while index < end and heights[index] <= height:
        index += 1
    below = index - 1
    if index == end:
        return corners[below] + (height - heights[below]) / slope, index
    part = (height - heights[below]) / (heights[index] - heights[below])
    return corners[below] + part * (corners[index] - corners[below]), index


@leaf
def fill(
    floor: Floats, width: Floats, ceiling: Floats, arrival: Floats, charge: float,
    share: Floats, level: Floats, scratch: Floats,
) -> None:  # fmt: skip
    """Set `share` and `level` for a battery that starts at `charge`.

    Above `ceiling[t]`, energy kept in slot t is worth keeping even though it then overflows.
    """
    slots = len(floor)
    corners, heights, empty, full = scratch[0], scratch[1], scratch[2], scratch[3]
    corners[0], heights[0], first, end = floor[slots - 1], 0.0, 0, 1
    for t in range(slots - 2, -1, -1):
        empty[t], low = _reach(corners, heights, first + 1, end, width[t + 1], arrival[t])
        full[t], high = _reach(corners, heights, low, end, width[t + 1], 1.0)
        first, end = low - 1, high + 1
        corners[first], heights[first] = empty[t], arrival[t]
        corners[high], heights[high] = full[t], 1.0
        if ceiling[t] < math.inf and arrival[t] > 0:
            corners[end] = corners[end + 1] = max(ceiling[t], full[t])
            heights[end], heights[end + 1], end = 1.0, 1 + arrival[t], end + 2
        index, bottom, arrived = end, floor[t], arrival[t]
        base = heights[end - 1]
        while index > first and corners[index - 1] > bottom:  # make room for the floor's corner
            index -= 1
            corner, base = corners[index], heights[index]
            corners[index + 1] = corner
            heights[index + 1] = base - arrived + width[t] * (corner - bottom)
        if first < index < end:
            part = (bottom - corners[index - 1]) / (corners[index] - corners[index - 1])
            base = heights[index - 1] + part * (base - heights[index - 1])
        corners[index], heights[index], end = bottom, base - arrived, end + 1
        for below in range(first, index):
            heights[below] -= arrived
    water = _reach(corners, heights, first + 1, end, width[0], charge)[0]
    battery, deepest = charge, 0
    for t in range(slots):
        level[t] = water
        share[t] = min(width[t] * max(water - floor[t], 0.0), battery)
        deepest = t if floor[t] < floor[deepest] else deepest
        kept = meant = battery - share[t]
        if t == slots - 1 or water < empty[t]:
            meant = 0.0
        elif water < ceiling[t] and (water > full[t] or kept > 1 - arrival[t]):
            meant = 1 - arrival[t]
        # What rounding loses beside a weak user's high floors belongs in the deepest slot.
        share[deepest] = max(share[deepest] + (kept - meant), 0.0)
        if t < slots - 1:
            battery = min(meant + arrival[t], 1.0)
            water = min(max(water, empty[t]), full[t])
            deepest = deepest if water == level[t] else t + 1


@leaf
def dual_bound(
    snr: Floats, weight: Floats, arrival: Floats, charge: Floats, penalty: Floats, price: Floats
) -> float:
    """At least `sum(weight * log(1 + received)) - sum(penalty * kept)` of any plan, in nats.

    It holds for any prices above 0: users sell what they have, each slot buys SNR where it is
    cheapest, and a user may carry energy to the next slot at its penalty. Arrays are (N, T).
    """
    users, slots = snr.shape
    total = 0.0
    for i in range(users):
        total += price[i, 0] * charge[i]
        for t in range(slots - 1):
            cost, worth, arrived = price[i, t] + penalty[i, t], price[i, t + 1], arrival[i, t]
            carried = max(worth - cost, 0.0) * (1 - arrived)
            total += worth * arrived + carried - min(cost, 0.0) * arrived
    for t in range(slots):
        best = 0.0
        for i in range(users):
            best = max(best, snr[i, t] / price[i, t])
        if (best := best * weight[t]) > 1:
            total += weight[t] * (1 / best - 1 + math.log(best))
    return total
