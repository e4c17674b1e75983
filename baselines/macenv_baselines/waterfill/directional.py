"""One user's water-filling when its battery refills, and the dual bound that its levels give.

In slot t the user spends `share[t] = width[t] * max(level[t] - floor[t], 0)`. Water flows only
forward in time, and only as far as the battery holds it. So the level stays the same from one slot
to the next, unless the battery has run empty (it rises) or has been refilled to the top (it falls).

Let `D[t](level)` be the battery on entering slot t that makes `level` right there. Then

    D[t](level) = share[t](level) + clip(D[t + 1](level) - arrival[t], 0, 1 - arrival[t])

is piecewise linear. A pass backward keeps its corners, and notes the two levels at which the clip
sets in. A pass forward clips the level between those. Arrivals here are at most 1.

A peak-power limit caps each share, which gives D a second corner for each slot. Energy may then go
to waste, by overflow or after the last slot. The level is then at a `ceiling`, where D jumps.
"""

import math

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf
from macenv_baselines.waterfill.peak import peak_at

_ROUNDED_UP = 1 + 1e-14
_SHORTEST_RISE = (
    1e-10  # from a floor to its peak, as a share of the floor; less is lost to rounding
)


@kernel
def new_scratch(slots: int) -> Floats:
    return np.empty((6, 5 * slots + 4))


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
def _share(rise: Floats, peak: Floats | None, t: int, depth: float) -> float:
    share: float = rise[t] * depth
    return share if peak is None else min(share, peak_at(peak, t))


@leaf
def _add_corner(corners: Floats, heights: Floats, first: int, end: int, level: float) -> None:
    """Add a corner at `level` that leaves D as it is. D is flat beyond its corners."""
    index = end
    while index > first and corners[index - 1] > level:
        index -= 1
        corners[index + 1], heights[index + 1] = corners[index], heights[index]
    if index == end:
        heights[index] = heights[index - 1]
    elif index > first:
        part = (level - corners[index - 1]) / (corners[index] - corners[index - 1])
        heights[index] = heights[index - 1] + part * (heights[index] - heights[index - 1])
    corners[index] = level


@leaf
def fill(
    floor: Floats, width: Floats, ceiling: Floats, arrival: Floats, charge: float,
    share: Floats, level: Floats, scratch: Floats, peak: Floats | None = None,
) -> None:  # fmt: skip
    """Set `share` and `level` for a battery that starts at `charge`.

    Above `ceiling[t]`, energy kept in slot t is worth keeping even though it then overflows.
    With a `peak` for each slot, ceilings must be finite. Above the last, energy is left over.
    """
    slots = len(floor)
    corners, heights, empty, full = scratch[0], scratch[1], scratch[2], scratch[3]
    corners[0], heights[0], first, end = floor[slots - 1], 0.0, 0, 1
    rise, top, empty[slots - 1] = width, scratch[4], math.inf
    if peak is not None:  # a share climbs by `rise` from its floor, to its peak at `top`
        rise = scratch[5]
        for t in range(slots):
            top[t] = floor[t] + max(peak[t] / width[t], _SHORTEST_RISE * abs(floor[t]), 1e-200)
            rise[t] = peak[t] / (top[t] - floor[t])
        corners[1] = top[slots - 1]
        corners[2] = corners[3] = empty[slots - 1] = max(ceiling[slots - 1], top[slots - 1])
        heights[1] = heights[2] = peak[slots - 1]
        heights[3], end = peak[slots - 1] + 1, 4
    for t in range(slots - 2, -1, -1):
        empty[t], low = _reach(corners, heights, first + 1, end, width[t + 1], arrival[t])
        full[t], high = _reach(corners, heights, low, end, width[t + 1], 1.0)
        first, end = low - 1, high + 1
        corners[first], heights[first] = empty[t], arrival[t]
        corners[high], heights[high] = full[t], 1.0
        if ceiling[t] < math.inf and arrival[t] > 0:
            corners[end] = corners[end + 1] = max(ceiling[t], full[t])
            heights[end], heights[end + 1], end = 1.0, 1 + arrival[t], end + 2
        if peak is not None:
            _add_corner(corners, heights, first, end, top[t])
            end += 1
        index, bottom, arrived = end, floor[t], arrival[t]
        base = heights[end - 1]
        while index > first and corners[index - 1] > bottom:  # make room for the floor's corner
            index -= 1
            corner, base = corners[index], heights[index]
            corners[index + 1] = corner
            heights[index + 1] = base - arrived + _share(rise, peak, t, corner - bottom)
        if first < index < end:
            part = (bottom - corners[index - 1]) / (corners[index] - corners[index - 1])
            base = heights[index - 1] + part * (base - heights[index - 1])
        corners[index], heights[index], end = bottom, base - arrived, end + 1
        for below in range(first, index):
            heights[below] -= arrived
    water = _reach(corners, heights, first + 1, end, width[0], charge)[0]
    battery, freest, margin = charge, 0, -math.inf
    for t in range(slots):
        level[t] = water
        share[t] = _share(rise, peak, t, max(water - floor[t], 0.0))
        if peak is None:  # with one, an overdraft by rounding may be another slot's doing
            share[t] = min(share[t], battery)
        own = -floor[t] if peak is None else min(water - floor[t], top[t] - water)
        if own > margin:
            freest, margin = t, own
        kept = battery - share[t]
        meant = max(kept, 0.0)
        if water < empty[t]:
            meant = 0.0
        elif t < slots - 1 and water < ceiling[t] and (water > full[t] or kept > 1 - arrival[t]):
            meant = 1 - arrival[t]
        # What rounding loses beside a weak user's high floors belongs in the slot that is farthest
        # from both its floor and its peak.
        wanted = share[freest] + (kept - meant)
        share[freest] = max(wanted, 0.0)
        if peak is not None:
            share[freest] = min(share[freest], peak[freest])
            meant += wanted - share[freest]
            share[t], meant = max(share[t] + min(meant, 0.0), 0.0), max(meant, 0.0)
        if t < slots - 1:
            battery = min(meant + arrival[t], 1.0)
            water = min(max(water, empty[t]), full[t])
            if water != level[t]:
                freest, margin = t + 1, -math.inf


@leaf
def dual_bound(
    snr: Floats, weight: Floats, arrival: Floats, charge: Floats, penalty: Floats, price: Floats,
    peak: Floats | None = None, received: Floats | None = None,
) -> float:  # fmt: skip
    """At least `sum(weight * log(1 + received)) - sum(penalty * kept)` of any plan, in nats.

    It holds for any prices above 0: users sell what they have, each slot buys SNR where it is
    cheapest, and a user may carry energy to the next slot at its penalty. Arrays are (N, T).

    With a `peak`, a slot's rate gives way to its tangent at any `received`, and the slot buys the
    peak from each user who is cheap enough for that. Prices may then have any sign, but the last
    slot's must be at least 0.
    """
    users, slots = snr.shape
    total = 0.0
    for i in range(users):
        total += price[i, 0] * charge[i]
        for t in range(slots - 1):
            cost, worth, arrived = price[i, t] + penalty[i, t], price[i, t + 1], arrival[i, t]
            carried = max(worth - cost, 0.0) * (1 - arrived)
            total += worth * arrived + carried - min(cost, 0.0) * arrived
    if peak is not None and received is not None:
        for t in range(slots):
            slope = weight[t] / (1 + received[t])
            total += weight[t] * math.log1p(received[t]) - slope * received[t]
            for i in range(users):
                total += peak[i, t] * max(slope * snr[i, t] - price[i, t] * _ROUNDED_UP, 0.0)
        return total
    for t in range(slots):
        best = 0.0
        for i in range(users):
            best = max(best, snr[i, t] / price[i, t])
        if (best := best * weight[t]) > 1:
            total += weight[t] * (1 / best - 1 + math.log(best))
    return total
