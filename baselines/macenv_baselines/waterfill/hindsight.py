"""How much the best plan in hindsight adds to a given one, when kept energy pays a penalty.

    maximise  sum_t [ log(1 + snr[t] . share[t]) - penalty[t] . kept[t] ]

Users water-fill in turn, and what is returned is a dual bound, so stopping early only loosens it.
Without arrivals, the penalties paid up to a slot are a cost of spending in it. That leaves one
price for each user in place of one for each slot, so it has a quicker kernel of its own, for
plans with no peak.
"""

import math

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf
from macenv_baselines.threads import in_pieces
from macenv_baselines.waterfill.directional import dual_bound, fill, new_scratch
from macenv_baselines.waterfill.iteration import add_up
from macenv_baselines.waterfill.refilling import by_user, total_rate

_MAX_BUDGET_SWEEPS, _MAX_REFILL_SWEEPS = 400, 300
_LEAST_SNR = 1e-12  # for a user at 0 dB or more, and as much less as a user is weaker
_PIECE = 512  # gains in one thread's piece of work


def _above_zero(gains: Floats, snr: Floats) -> Floats:
    """SNRs for the kernels, which divide by them. A higher one only raises the best plan."""
    return np.maximum(gains * snr, _LEAST_SNR * np.minimum(snr, 1))


def budget_regrets(snr: Floats, gains: Floats, spent: Floats, penalties: Floats) -> Floats:
    """In nats. Arrays are (episodes, T, N), with energy in SNR units and the budgets `snr`."""
    active, regrets = np.flatnonzero(snr), np.empty(len(gains))
    costs = np.zeros(gains.shape)
    costs[:, 1:] = penalties[:, :-1].cumsum(axis=1)
    gains, costs, spent = (each.take(active, axis=2) for each in (gains, costs, spent))
    # Every plan spends the whole budget, so a cost that all slots share changes nothing.
    costs = (costs - costs.min(axis=1, keepdims=True)) * snr[active]
    snrs, shares = _above_zero(gains, snr[active]), spent / snr[active]
    # The kernel counts from what the plan earns at those SNRs, which is more than it truly earns.
    raised, true = (np.log1p((each * shares).sum(axis=2)) for each in (snrs, gains * snr[active]))

    def work(rows: slice) -> None:
        bound_regrets(snrs[rows], costs[rows], shares[rows], _MAX_BUDGET_SWEEPS, regrets[rows])

    in_pieces(work, len(gains), _PIECE // shares[0].size)
    return np.asarray(regrets + (raised - true).sum(axis=1))


def refill_regrets(
    snr: Floats, gains: Floats, arrivals: Floats, initial: Floats, spent: Floats, kept: Floats,
    penalties: Floats, peaks: Floats,
) -> Floats:  # fmt: skip
    """In nats. Arrays are (episodes, T, N), with energy in shares of the batteries `snr`."""
    active, bounds = np.flatnonzero(snr), np.empty(len(gains))
    snrs, charges = _above_zero(gains, snr), np.tile(initial[active], (len(gains), 1))
    problem = by_user(snrs[..., active], arrivals[..., active], charges)
    plan = [np.array(each[..., active].mT, order="C") for each in (penalties, spent)]
    earned = np.log1p((gains * spent) @ snr).sum(axis=1) - (penalties * kept).sum(axis=(1, 2))
    peak = np.tile(peaks[active, np.newaxis], gains.shape[1]) if (peaks < 1).any() else None

    def work(rows: slice) -> None:
        for row in range(rows.start, rows.stop):
            snr, arrival, charge, penalty, share = (each[row] for each in (*problem, *plan))
            bounds[row] = refill_bound(snr, arrival, charge, penalty, share, earned[row], peak)

    in_pieces(work, len(gains), _PIECE // plan[0][0].size)
    return np.asarray(np.maximum(bounds - earned, 0))


@leaf
def _objective(cost: Floats, share: Floats, received: Floats) -> float:
    total = 0.0
    for t in range(len(received)):
        total += math.log1p(received[t])
        for i in range(share.shape[1]):
            total -= cost[t, i] * share[t, i]
    return total


@leaf
def _fill_user(
    snr: Floats, cost: Floats, share: Floats, received: Floats, floor: Floats, i: int
) -> float:
    """Set user i's shares to `max(1 / (price + cost) - floor, 0)`, and return the price."""
    slots = len(received)
    price = 0.0
    for t in range(slots):
        received[t] = max(received[t] - snr[t, i] * share[t, i], 0.0)
        floor[t] = (1 + received[t]) / snr[t, i]
        price = max(price, 1 / (1 + floor[t]) - cost[t, i])
    total = 0.0
    for _ in range(60):  # the total is convex in the price, so Newton climbs without overshooting
        total, slope = 0.0, 0.0
        for t in range(slots):
            level = 1 / (price + cost[t, i])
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
def _dual(snr: Floats, cost: Floats, prices: Floats) -> float:
    """Any prices above 0 give a bound: each slot buys SNR, without limit, where it is cheapest."""
    total = 0.0
    for price in prices:
        total += price
    for t in range(len(snr)):
        cheapest = 1.0
        for i in range(len(prices)):
            cheapest = min(cheapest, (prices[i] + cost[t, i]) / snr[t, i])
        total += cheapest - 1 - math.log(cheapest)
    return total


@kernel
def bound_regrets(
    snrs: Floats, costs: Floats, shares: Floats, max_sweeps: int, out: Floats
) -> None:
    """At most how much hindsight adds to `shares`, in nats. It overwrites `shares`.

    All are (episodes, T, N). SNRs are above 0, and each user's least cost is 0.
    """
    episodes, slots, users = snrs.shape
    received, floor, prices = np.empty(slots), np.empty(slots), np.empty(users)
    for row in range(episodes):
        snr, cost, share = snrs[row], costs[row], shares[row]
        add_up(snr, share, received)
        start, bound = _objective(cost, share, received), math.inf
        for done in range(max_sweeps):
            for i in range(users):
                prices[i] = _fill_user(snr, cost, share, received, floor, i)
            if done % 4 == 0:
                bound = min(bound, _dual(snr, cost, prices))
                reached = _objective(cost, share, received)
                if bound - reached <= 0.02 * (reached - start) + 1e-5 * abs(start):
                    break
        out[row] = max(bound - start, 0.0)


@leaf
def _buy(snr: Floats, price: Floats, peak: Floats, received: Floats) -> None:
    """Set what each slot would receive at these prices, for which the dual bound is least.

    A price is below 0 where penalties make energy a burden. The last may not be: it can be left.
    """
    users, slots = snr.shape
    for i in range(users):
        price[i, slots - 1] = max(price[i, slots - 1], 0.0)
    for t in range(slots):
        received[t] = 0.0
        for i in range(users):
            cost, supply = price[i, t] / snr[i, t], 0.0
            demand = 1 / cost - 1 if cost > 0 else math.inf
            for j in range(users if demand > received[t] else 0):
                supply += peak[j, t] * snr[j, t] if price[j, t] / snr[j, t] <= cost else 0.0
            received[t] = max(received[t], min(demand, supply))


@kernel
def refill_bound(
    snr: Floats, arrival: Floats, charge: Floats, penalty: Floats, share: Floats, earned: float,
    peak: Floats | None = None,
) -> float:  # fmt: skip
    """At least the penalised maximum, in nats, starting from a plan `share` that has `earned`.

    Users take Newton steps in turn, each a directional water-filling whose level is the
    penalties so far less the price. Arrays are (N, T), and SNRs are above 0.
    It overwrites `share`.
    """
    users, slots = snr.shape
    weight, received, price = np.ones(slots), np.empty(slots), np.empty((users, slots))
    floor, width = np.empty(slots), np.empty(slots)
    ceiling, level, bought = np.empty(slots), np.empty(slots), np.empty(slots)
    scratch = new_scratch(slots)
    rate, bound = total_rate(snr, weight, share, received), math.inf
    for _ in range(_MAX_REFILL_SWEEPS):
        paid_in_all = 0.0
        for i in range(users):
            paid = least = 0.0
            for t in range(slots):
                least += 1e-5 * snr[i, t] / (1 + received[t]) / slots
            for t in range(slots):
                slope = snr[i, t] / (1 + received[t])
                width[t] = 1 / (slope * slope + least)
                floor[t] = paid - slope - share[i, t] / width[t]
                price[i, t], ceiling[t] = paid, paid + penalty[i, t]
                paid = ceiling[t]
                received[t] = max(received[t] - snr[i, t] * share[i, t], 0.0)
            own = None if peak is None else peak[i]
            fill(floor, width, ceiling, arrival[i], charge[i], share[i], level, scratch, own)
            battery = charge[i]
            for t in range(slots):
                received[t] += snr[i, t] * share[i, t]
                price[i, t] -= level[t]
                if peak is None:
                    price[i, t] = max(price[i, t], 0.5 * snr[i, t] / (1 + received[t]))
                paid_in_all += penalty[i, t] * (battery - share[i, t])
                battery = min(battery - share[i, t] + arrival[i, t], 1.0)
        reached = total_rate(snr, weight, share, received) - paid_in_all
        if peak is not None:
            _buy(snr, price, peak, bought)
        bound = min(bound, dual_bound(snr, weight, arrival, charge, penalty, price, peak, bought))
        if bound - reached <= 0.02 * (reached - earned) + 1e-5 * rate:
            break
    return bound
