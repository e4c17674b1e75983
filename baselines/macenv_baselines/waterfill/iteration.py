"""The paper's Algorithm 1, and the duality gap that says when to stop it.

With `share[t, i]` of user i's budget spent in slot t, the offline problem is

    maximise  sum_t weight[t] * log(1 + received[t]),   received[t] = sum_i snr[t, i] * share[t, i]

over shares that are at least 0 and sum to 1 for each user. `snr[t, i]` is what the whole budget
would give in that slot. A weight lets one slot stand for several alike. Under a limit, no share is
above `peak[t, i]`, and the sum is less than 1 where the slots that hear a user cannot take it all.
"""

import math

from macenv.support.arrays import Floats
from macenv.support.compiled import leaf
from macenv_baselines.waterfill.peak import fill_to_peak, peak_at


@leaf
def add_up(snr: Floats, share: Floats, received: Floats) -> None:
    slots, users = snr.shape
    for t in range(slots):
        total = 0.0
        for i in range(users):
            total += snr[t, i] * share[t, i]
        received[t] = total


@leaf
def sweep(
    snr: Floats, weight: Floats, peak: Floats | None, share: Floats, received: Floats, floor: Floats
) -> None:
    """Let each user in turn water-fill, with the others as noise."""
    slots, users = snr.shape
    for i in range(users):
        lowest = math.inf
        for t in range(slots):
            received[t] = max(received[t] - snr[t, i] * share[t, i], 0.0)
            floor[t] = (1 + received[t]) / (snr[t, i] * weight[t])
            lowest = min(lowest, floor[t])
        if peak is not None:
            fill_to_peak(floor, weight, peak[:, i], share[:, i])
            for t in range(slots):
                received[t] += snr[t, i] * share[t, i]
            continue
        if lowest == math.inf:  # the user is never heard, and its budget goes to waste evenly
            for t in range(slots):
                share[t, i] = 1 / slots
            continue
        # Heights count from the lowest floor, or a weak user's budget would vanish in rounding.
        level = math.inf
        for t in range(slots):
            floor[t] -= lowest
            if floor[t] == 0:
                level = min(level, 1 / weight[t])
        while True:
            width, volume = 0.0, 1.0
            for t in range(slots):
                wet = floor[t] < level
                width += weight[t] if wet else 0.0
                volume += weight[t] * floor[t] if wet else 0.0
            if not volume / width < level:
                break
            level = volume / width
        for t in range(slots):
            share[t, i] = weight[t] * max(level - floor[t], 0.0)
            received[t] += snr[t, i] * share[t, i]


@leaf
def duality_gap(
    snr: Floats, weight: Floats, peak: Floats | None, share: Floats, received: Floats, slope: Floats
) -> float:
    """A bound, in nats, on what any other plan could add.

    The objective is concave, so it lies below its tangent plane; on that plane each user does
    best to move its whole budget to its steepest slot. Under a limit, it can do no better than to
    move all that earns less to the steepest slot that has room.
    """
    slots, users = snr.shape
    for t in range(slots):
        slope[t] = weight[t] / (1 + received[t])
    gap = 0.0
    for i in range(users):
        steepest, unspent = 0.0, 1.0
        for t in range(slots):
            if peak is None or share[t, i] < peak_at(peak, (t, i)):
                steepest = max(steepest, snr[t, i] * slope[t])
        for t in range(slots):
            behind = steepest - snr[t, i] * slope[t]
            gap += share[t, i] * (behind if peak is None else max(behind, 0.0))
            unspent -= share[t, i]
        if peak is not None:
            gap += steepest * max(unspent, 0.0)
    return gap
