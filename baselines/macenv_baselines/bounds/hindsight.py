"""The best plan in hindsight when energy carries a charge in each slot.

    maximise  sum_t [ log(1 + snr[t] . share[t]) - charge[t] . share[t] ]

over each user's shares of its budget, as in `waterfill/iteration.py`. Users water-fill in turn.
What is returned is a dual bound on the maximum, so stopping early only loosens it.
"""

import math

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf
from macenv_baselines.waterfill.iteration import add_up


@leaf
def _objective(charge: Floats, share: Floats, received: Floats) -> float:
    total = 0.0
    for t in range(len(received)):
        total += math.log1p(received[t])
        for i in range(share.shape[1]):
            total -= charge[t, i] * share[t, i]
    return total


@leaf
def _refill(
    snr: Floats, charge: Floats, share: Floats, received: Floats, floor: Floats, i: int
) -> float:
    """Set user i's shares to `max(1 / (price + charge) - floor, 0)`, and return the price."""
    slots = len(received)
    price = 0.0
    for t in range(slots):
        received[t] = max(received[t] - snr[t, i] * share[t, i], 0.0)
        floor[t] = (1 + received[t]) / snr[t, i]
        price = max(price, 1 / (1 + floor[t]) - charge[t, i])
    total = 0.0
    for _ in range(60):  # the total is convex in the price, so Newton climbs without overshooting
        total, slope = 0.0, 0.0
        for t in range(slots):
            level = 1 / (price + charge[t, i])
            share[t, i] = max(level - floor[t], 0.0)
            total += share[t, i]
            slope += level * level if level > floor[t] else 0.0
        if total <= 1 + 1e-9 or price + (total - 1) / slope == price:
            break
        price += (total - 1) / slope
    for t in range(slots):
        share[t, i] = share[t, i] / total if total > 0 else 1 / slots
        received[t] += snr[t, i] * share[t, i]
    return price


@leaf
def _dual(snr: Floats, charge: Floats, prices: Floats) -> float:
    """Any prices above 0 give a bound: each slot buys SNR, without limit, where it is cheapest."""
    total = 0.0
    for price in prices:
        total += price
    for t in range(len(snr)):
        cost = 1.0
        for i in range(len(prices)):
            cost = min(cost, (prices[i] + charge[t, i]) / snr[t, i])
        total += cost - 1 - math.log(cost)
    return total


@kernel
def regrets(snrs: Floats, charges: Floats, shares: Floats, max_sweeps: int, out: Floats) -> None:
    """At most how much hindsight adds to `shares`, in nats. It overwrites `shares`.

    All are (episodes, T, N). SNRs are above 0, and each user's least charge is 0.
    """
    episodes, slots, users = snrs.shape
    received, floor, prices = np.empty(slots), np.empty(slots), np.empty(users)
    for row in range(episodes):
        snr, charge, share = snrs[row], charges[row], shares[row]
        add_up(snr, share, received)
        start, bound = _objective(charge, share, received), math.inf
        for done in range(max_sweeps):
            for i in range(users):
                prices[i] = _refill(snr, charge, share, received, floor, i)
            if done % 4 == 0:
                bound = min(bound, _dual(snr, charge, prices))
                reached = _objective(charge, share, received)
                if bound - reached <= 0.02 * (reached - start) + 1e-5 * abs(start):
                    break
        out[row] = max(bound - start, 0.0)
