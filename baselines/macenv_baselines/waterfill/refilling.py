"""The offline optimum with batteries that refill.

    maximise  sum_t weight[t] * log(1 + sum_i snr[i, t] * share[i, t])

where each user's battery goes from `charge` to `min(battery - share + arrival, 1)`, and no
share is above its `peak`. Users water-fill in turn by `directional.py`, until its dual bound proves
the plan good enough.

Between two times at which its battery is empty or full, a user's slots draw on one pool of energy,
as a user without arrivals draws on its budget. So between sweeps `exact_finish.py` settles the
pools, which removes the long tail of sweeps near a tie. At first it may pass a battery's limits,
since the next sweep mends that. If that has not converged, it keeps to them, so no step loses.
"""

import math

import numpy as np

from macenv import dynamics
from macenv.support.arrays import Floats, Ints
from macenv.support.compiled import kernel, leaf
from macenv_baselines.threads import in_pieces
from macenv_baselines.waterfill.directional import dual_bound, fill, new_scratch
from macenv_baselines.waterfill.exact_finish import settle
from macenv_baselines.waterfill.peak import peak_at
from macenv_baselines.waterfill.solver import Plan, checked_plan

_PIECE = 40_000  # gains in one thread's piece of work
_HIGHEST_FLOOR = 1e100
_WASTING = 1e101  # the level of energy that a peak keeps from being spent
_UNHEARD = 1e-90  # what the prices of users who are never heard add to the bound
_ROUNDING = 1e-13
_UNLIMITED_SWEEPS = 8  # after which settling keeps to the batteries' limits


@leaf
def total_rate(snr: Floats, weight: Floats, share: Floats, received: Floats) -> float:
    """In nats. It adds up `received` afresh."""
    received[:] = 0.0
    for i in range(len(snr)):
        for t in range(len(received)):
            received[t] += snr[i, t] * share[i, t]
    rate = 0.0
    for t in range(len(received)):
        rate += weight[t] * math.log1p(received[t])
    return rate


@leaf
def _find_pools(
    share: Floats, peak: Floats | None, arrival: Floats, charge: Floats, kept: Floats, pools: Ints
) -> int:
    """Fill in `kept`. List the user, start and stop of each pool that feeds several slots."""
    users, slots = share.shape
    count = 0
    for t in range(slots):
        for i in range(users):
            battery = min(kept[i, t - 1] + arrival[i, t - 1], 1.0) if t else charge[i]
            kept[i, t] = battery - share[i, t]
            if t == slots - 1 or _is_tight(kept[i, t], arrival[i, t]):
                start, wet = t, int(0 < share[i, t] < peak_at(peak, (i, t)))
                while start and not _is_tight(kept[i, start - 1], arrival[i, start - 1]):
                    start -= 1
                    wet += 0 < share[i, start] < peak_at(peak, (i, start))
                if wet > 1:
                    pools[count, 0], pools[count, 1], pools[count, 2] = i, start, t + 1
                    count += 1
    return count


@leaf
def _is_tight(kept: float, arrival: float) -> bool:
    return not _ROUNDING < kept < 1 - arrival - _ROUNDING


@kernel
def _settle_pools(
    snr: Floats, weight: Floats, peak: Floats | None, arrival: Floats, kept: Floats, share: Floats,
    received: Floats, pools: Ints, limited: bool,
) -> bool:  # fmt: skip
    """Move to the best use of these pools, with all other spending as noise.

    If `limited`, stop where a battery runs empty or full on the way, and say whether one did.
    """
    first, last = pools[:, 1].min(), pools[-1, 2]
    size = last - first
    links, parts = np.zeros((size, len(pools))), np.zeros((size, len(pools)))
    most = None if peak is None else np.ones(parts.shape)
    noise, totals = 1 + received[first:last], np.zeros(len(pools))
    for pool in range(len(pools)):
        i, start, stop = pools[pool, 0], pools[pool, 1], pools[pool, 2]
        for t in range(start, stop):
            totals[pool] += share[i, t]
            noise[t - first] = max(noise[t - first] - snr[i, t] * share[i, t], 1.0)
    for pool in range(len(pools)):
        i, start, stop = pools[pool, 0], pools[pool, 1], pools[pool, 2]
        for t in range(start, stop):
            links[t - first, pool] = snr[i, t] * totals[pool] / noise[t - first]
            parts[t - first, pool] = share[i, t] / totals[pool]
            if peak is not None and most is not None:
                most[t - first, pool] = peak[i, t] / totals[pool]
    nodes = size + len(pools)
    scratch = np.empty((3, nodes), np.int64), np.empty((5, nodes))
    settle(links, weight[first:last], most, parts, *scratch)
    step = 1.0
    for pool in range(len(pools) if limited else 0):
        i, start, stop, more = pools[pool, 0], pools[pool, 1], pools[pool, 2], 0.0
        for t in range(start, stop - 1):
            more += parts[t - first, pool] * totals[pool] - share[i, t]
            room = kept[i, t] if more > 0 else 1 - arrival[i, t] - kept[i, t]
            step = min(step, room / abs(more))
    for pool in range(len(pools)):
        i, start, stop = pools[pool, 0], pools[pool, 1], pools[pool, 2]
        for t in range(start, stop):
            change = step * (parts[t - first, pool] * totals[pool] - share[i, t])
            share[i, t] += change
            received[t] += snr[i, t] * change
    return step < 1


@kernel
def _sweep(
    snr: Floats, weight: Floats, peak: Floats | None, arrival: Floats, charge: Floats,
    share: Floats, received: Floats, price: Floats, scratch: Floats,
) -> float:  # fmt: skip
    """Let each user in turn water-fill, with the others as noise. Gives the rate in nats."""
    users, slots = snr.shape
    floor, level = np.empty(slots), np.empty(slots)
    ceiling = np.full(slots, math.inf if peak is None else _WASTING)
    for i in range(users):
        for t in range(slots):
            received[t] = max(received[t] - snr[i, t] * share[i, t], 0.0)
            floor[t] = min((1 + received[t]) / (snr[i, t] * weight[t]), _HIGHEST_FLOOR)
        own = None if peak is None else peak[i]
        fill(floor, weight, ceiling, arrival[i], charge[i], share[i], level, scratch, own)
        for t in range(slots):
            received[t] += snr[i, t] * share[i, t]
            price[i, t] = 1 / level[t]
    return total_rate(snr, weight, share, received)


@kernel
def _solve(
    snrs: Floats, arrivals: Floats, charges: Floats, peaks: Floats | None, weight: Floats,
    tol: float, max_sweeps: int, shares: Floats, rates: Floats, gaps: Floats, sweeps: Ints,
) -> None:  # fmt: skip
    count, users, slots = snrs.shape
    kept, price, best = np.empty(snrs[0].shape), np.empty(snrs[0].shape), np.empty(snrs[0].shape)
    no_penalty, pools = np.zeros((users, slots)), np.empty((users * slots, 3), np.int64)
    scratch = new_scratch(slots)
    together = 2 * users + 16  # pools at a time, which keeps the cost linear in the horizon
    for row in range(count):
        snr, arrival, charge, share = snrs[row], arrivals[row], charges[row], shares[row]
        peak = None if peaks is None else peaks[row]
        received, rate, bound = np.zeros(slots), -1.0, math.inf
        for done in range(1, max_sweeps + 1):
            reached = _sweep(snr, weight, peak, arrival, charge, share, received, price, scratch)
            if reached >= rate:
                rate = reached
                _copy(share, best)
            dual = dual_bound(snr, weight, arrival, charge, no_penalty, price, peak, received)
            bound = min(bound, dual - _UNHEARD)
            if bound - rate <= tol * rate:
                break
            limited = done >= _UNLIMITED_SWEEPS
            for _ in range(together if limited else 1):
                found, blocked = _find_pools(share, peak, arrival, charge, kept, pools), False
                start = -(done % 2) * (together // 2) if found > together else 0
                for each in range(start, found, together):
                    chosen = pools[max(each, 0) : min(each + together, found)]
                    blocked |= _settle_pools(
                        snr, weight, peak, arrival, kept, share, received, chosen, limited
                    )
                if not blocked:
                    break
        _copy(best, share)
        rates[row], gaps[row], sweeps[row] = rate, max(bound - rate, 0.0), done


@kernel
def _sweep_until_stalled(
    snrs: Floats, arrivals: Floats, charges: Floats, peaks: Floats | None, weight: Floats,
    shares: Floats,
) -> None:  # fmt: skip
    price, scratch = np.empty(snrs[0].shape), new_scratch(len(weight))
    for row in range(len(snrs)):
        snr, arrival, charge, share = snrs[row], arrivals[row], charges[row], shares[row]
        peak = None if peaks is None else peaks[row]
        received, rate = np.zeros(len(weight)), -1.0
        for _ in range(200):
            before = rate
            rate = _sweep(snr, weight, peak, arrival, charge, share, received, price, scratch)
            if rate - before <= 1e-8 * rate:
                break


@leaf
def _copy(source: Floats, target: Floats) -> None:
    for i in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[i, t] = source[i, t]


def by_user(snrs: Floats, arrivals: Floats, charges: Floats) -> tuple[Floats, Floats, Floats]:
    """The kernels' own copies, with users before slots and arrivals capped."""
    capped = np.minimum(arrivals.mT, 1, order="C")
    return np.array(snrs.mT, order="C"), capped, np.array(charges, order="C")


def _peaks_by_user(peak: Floats | None, snrs: Floats, rows: slice) -> Floats | None:
    """It is 0 where a user is not heard, or rounding beside so high a floor would cost energy."""
    if peak is None:
        return None
    return np.array((np.broadcast_to(peak, snrs.shape)[rows] * (snrs[rows] > 0)).mT, order="C")


def solve(
    snrs: Floats, arrivals: Floats, charges: Floats, tol: float = 1e-9, max_sweeps: int = 2000,
    peak: Floats | None = None,
) -> Plan:  # fmt: skip
    """The best plan, whose `energy` is in shares of the batteries.

    `snrs` (count, T, N) is what a full battery would give, `arrivals` of that shape follow each
    slot, and `charges` (count, N) is what the batteries start with. `peak` broadcasts to `snrs`.
    """
    count, slots, users = snrs.shape
    shares, sweeps = np.zeros((count, users, slots)), np.empty(count, np.int64)
    rates, gaps = np.empty(count), np.empty(count)

    def work(rows: slice) -> None:
        _solve(
            *by_user(snrs[rows], arrivals[rows], charges[rows]), _peaks_by_user(peak, snrs, rows),
            np.ones(slots), tol, max_sweeps, shares[rows], rates[rows], gaps[rows], sweeps[rows],
        )  # fmt: skip

    in_pieces(work, count, _PIECE // (slots * users))
    bits = dynamics.BITS_PER_NAT
    return checked_plan(shares.mT, rates * bits, gaps * bits, sweeps, tol, max_sweeps)


def first_shares(
    snrs: Floats, arrivals: Floats, charges: Floats, weight: Floats, peak: Floats | None = None
) -> Floats:
    """What the best plan spends in its first slot, by sweeps alone and with no proof.

    It is for plans whose later gains are all equal. Sweeps level those at once, whereas settling
    their many ties would take ten times as long.
    """
    count, slots, users = snrs.shape
    shares = np.zeros((count, users, slots))

    def work(rows: slice) -> None:
        piece = by_user(snrs[rows], arrivals[rows], charges[rows])
        _sweep_until_stalled(*piece, _peaks_by_user(peak, snrs, rows), weight, shares[rows])

    in_pieces(work, count, _PIECE // (slots * users))
    return shares[..., 0]
