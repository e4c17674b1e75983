"""A table of prices for kept energy, and the spending that it calls for.

Energy is in shares of the battery, and rates are in nats. User i's price is linear in what it keeps
between its `knots`, and at knot j it is

    price[j] = exp(table[j] + sum_r coordinate[j]**r * (coefficients[r] . context[i]))

`context` sums up the other users' batteries and forecasts. Users of one class and one kind of
forecast form a group, whose parameters are its table and then its coefficients. A price jumps where
one more arrival would overflow, and at multiples of the peak, so two knots lie close there.

With `full_snr[i]` the SNR that its full battery would give, each user spends up to its peak, or
until its price has risen to `full_snr[i] * marginal`, where `marginal = 1 / (1 + received)`.
Raising `marginal`, knot by knot, finds that point exactly for a frozen context. The answer gives
the next context, and under a delay the next tangent gains and `bend` (`stale_rule.py`).
"""

import math
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats, Ints
from macenv.support.compiled import kernel, leaf
from macenv_baselines.adp.stale_rule import COARSE, integrate

CONTEXT, POWERS = 10, 3
_GUESSES = 4  # of the context, at most, for one decision
_STALE_GUESSES = 8


class Grid(NamedTuple):
    """What the prices of every slot share."""

    knots: Floats
    """(N, knots), as are their coordinates."""
    coordinates: Floats
    snr: Floats
    """Each user's, which is also its weight in the others' contexts."""
    offset: Floats
    """Each user's log SNR, less the mean of its class."""
    peaks: Floats
    """Infinite for no limit."""
    ramps: Floats
    """Within this of its peak, a battery's next share counts as partly free to spend."""
    graded: bool
    """Whether forecasts come from gains, and so vary widely within a group."""


@leaf
def _locate(knots: Floats, kept: float) -> tuple[int, float]:
    """The knot below `kept`, and how far it lies toward the next."""
    low, size = 0, len(knots) - 1
    while size > 1:
        half = size >> 1
        low += half if knots[low + half] < kept else 0
        size -= half
    return low, (kept - knots[low]) / (knots[low + 1] - knots[low])


@leaf
def _fill_context(
    grid: Grid, kept: Floats, forecast: Floats, below: Ints, part: Floats, context: Floats
) -> None:
    """Fill in each user's place among the knots, and its `context`."""
    knots, coordinates, weight, offset, _, _, graded = grid
    total = held = squared = ahead = both = 0.0
    for i in range(len(kept)):
        j, t = _locate(knots[i], kept[i])
        below[i], part[i] = j, t
        own = context[i, 0] = coordinates[i, j] + t * (coordinates[i, j + 1] - coordinates[i, j])
        total, held = total + weight[i], held + weight[i] * own
        squared += weight[i] * own**2
        ahead, both = ahead + weight[i] * forecast[i], both + weight[i] * own * forecast[i]
    for i in range(len(kept)):
        own, w = context[i, 0], weight[i]
        scale = 1 / (total - w) if total - w > 1e-9 * total else 0.0
        energy, income = (held - w * own) * scale, (ahead - w * forecast[i]) * scale
        context[i, 0], context[i, 1] = energy, income
        context[i, 2] = (squared - w * own**2) * scale
        context[i, 3] = (both - w * own * forecast[i]) * scale
        context[i, 4], context[i, 5] = energy * energy, energy * income
        context[i, 6] = energy**3 + energy * energy * income
        context[i, 7], context[i, 8] = income * income + forecast[i], offset[i]
        context[i, 9] = forecast[i] if graded else 0.0


@leaf
def _fill_polynomial(
    parameters: Floats, group: int, context: Floats, i: int, polynomial: Floats
) -> None:
    start = parameters.shape[1] - POWERS * CONTEXT
    for power in range(POWERS):
        total = 0.0
        for q in range(CONTEXT):
            total += parameters[group, start + power * CONTEXT + q] * context[i, q]
        polynomial[i, power] = total


@leaf
def _knot_price(
    parameters: Floats, group: int, coordinates: Floats, polynomial: Floats, i: int, j: int
) -> float:
    u = coordinates[i, j]
    exponent = (
        parameters[group, j] + polynomial[i, 0] + u * (polynomial[i, 1] + u * polynomial[i, 2])
    )
    return math.exp(min(max(exponent, -200.0), 200.0))


@kernel
def prices_and_slopes(
    grid: Grid, parameters: Floats, kept: Floats, forecasts: Floats, groups: Ints
) -> tuple[Floats, Floats]:
    """The prices (states, N) of `kept`, and their derivatives by their groups' parameters."""
    (states, users), coordinates, start = kept.shape, grid.coordinates, grid.knots.shape[1]
    prices, slopes = np.empty((states, users)), np.zeros((states, users, parameters.shape[1]))
    below, part = np.empty(users, np.int64), np.empty(users)
    context, polynomial = np.empty((users, CONTEXT)), np.empty((users, POWERS))
    for row in range(states):
        _fill_context(grid, kept[row], forecasts[row], below, part, context)
        for i in range(users):
            _fill_polynomial(parameters, groups[row, i], context, i, polynomial)
            prices[row, i] = 0.0
            for j in range(below[i], below[i] + 2):
                term = _knot_price(parameters, groups[row, i], coordinates, polynomial, i, j)
                term *= part[i] if j > below[i] else 1 - part[i]
                prices[row, i] += term
                slopes[row, i, j] = term
                for power in range(POWERS):
                    for q in range(CONTEXT):
                        slopes[row, i, start + power * CONTEXT + q] += term * context[i, q]
                    term *= coordinates[i, j]
    return prices, slopes


@leaf
def _price(
    grid: Grid, parameters: Floats, group: int, polynomial: Floats, i: int, j: int, part: float
) -> float:
    low = _knot_price(parameters, group, grid.coordinates, polynomial, i, j)
    high = _knot_price(parameters, group, grid.coordinates, polynomial, i, j + 1)
    return low + part * (high - low)


@leaf
def _solve_marginal(
    grid: Grid, parameters: Floats, groups: Ints, polynomial: Floats, battery: Floats,
    full_snr: Floats, bend: Floats, guess: Floats, kept: Floats, next_knot: Ints, work: Floats,
) -> float:  # fmt: skip
    """Set `kept` to where each price meets `full_snr * marginal`, and give that marginal.

    Spending past the `guess` adds `bend` to the price for each share. On entry `work[0]` holds the
    prices of whole batteries, and `next_knot` the knots below them.
    """
    users, marginal, received = len(battery), 0.0, 0.0
    event, goal, trial = work[0], work[1], work[2]  # at `event`, a user reaches `goal`
    for i in range(users):
        kept[i] = goal[i] = battery[i]
        price = event[i] + bend[i] * (guess[i] - battery[i])
        event[i] = price / full_snr[i] if battery[i] > 0 and full_snr[i] > 0 else math.inf
        marginal = min(marginal, event[i])
    while True:
        first, reach = -1, 1.0
        for i in range(users):
            if event[i] < reach:
                first, reach = i, event[i]
        more = 0.0
        for i in range(users):
            trial[i] = 0.0
            if goal[i] < kept[i]:
                done = 1.0 if event[i] <= reach else (reach - marginal) / (event[i] - marginal)
                trial[i] = done * (kept[i] - goal[i])
                more += full_snr[i] * trial[i]
        step, rise = 1.0, reach - marginal
        last = first < 0 or reach * (1 + received + more) >= 1
        if last:
            short, slope = 1 - marginal * (1 + received), rise * (1 + received) + marginal * more
            step = 2 * short / (slope + math.sqrt(slope * slope + 4 * rise * more * short) + 1e-300)
        for i in range(users):
            kept[i] -= step * trial[i]
        marginal, received = marginal + step * rise, received + step * more
        if last:
            return marginal
        j, kept[first] = next_knot[first], goal[first]
        least = max(battery[first] - grid.peaks[first], 0.0)
        if kept[first] <= least:
            event[first] = math.inf
            continue
        if grid.knots[first, j] < least:
            goal[first], (j, part) = least, _locate(grid.knots[first], least)
            price = _price(grid, parameters, groups[first], polynomial, first, j, part)
        else:
            goal[first], next_knot[first] = grid.knots[first, j], j - 1
            price = _knot_price(parameters, groups[first], grid.coordinates, polynomial, first, j)
        price += bend[first] * (guess[first] - goal[first])
        event[first] = max(price / full_snr[first], marginal)


@leaf
def _fill_tangent(
    battery: Floats, guess: Floats, steady: Floats, scatter: float, snr: Floats, full_snr: Floats,
    bend: Floats, work: Floats,
) -> None:  # fmt: skip
    """Under a delay, set `full_snr` and `bend` for spending down to about `guess`."""
    for i in range(len(snr)):
        work[0, i] = (battery[i] - guess[i]) * snr[i]
    inverse = integrate(work[0], steady, scatter, COARSE, 12.0, work[1], full_snr, bend)
    for i in range(len(snr)):
        full_snr[i] *= snr[i] / inverse
        bend[i] *= snr[i] ** 2


@kernel
def decide(
    grid: Grid, parameters: Floats, energy: Floats, usable: Floats, gains: Floats, scatter: float,
    forecasts: Floats, groups: Ints, spent: Floats, kept: Floats, worth: Floats,
) -> None:  # fmt: skip
    """Fill in `spent`, `kept`, and the `worth` of one more share, now or later: all (states, N).

    Energy above what is `usable` before the deadline counts for nothing.
    """
    (states, users), snr = energy.shape, grid.snr
    below, part, guess = np.empty(users, np.int64), np.empty(users), np.empty(users)
    context, polynomial = np.empty((users, CONTEXT)), np.empty((users, POWERS))
    battery, steady, full_snr = np.empty(users), np.empty(users), np.empty(users)
    bend, work = np.empty(users), np.empty((3, users))
    for row in range(states):
        group, keep = groups[row], kept[row]
        for i in range(users):
            guess[i] = battery[i] = min(energy[row, i], usable[i])
            steady[i], bend[i] = gains[row, i] * (1 - scatter), 0.0
            full_snr[i] = (steady[i] + scatter) * snr[i]
        for attempt in range(_STALE_GUESSES if scatter else _GUESSES):
            if scatter and attempt:
                _fill_tangent(battery, guess, steady, scatter, snr, full_snr, bend, work)
            _fill_context(grid, guess, forecasts[row], below, part, context)
            for i in range(users):
                _fill_polynomial(parameters, group[i], context, i, polynomial)
                if guess[i] != battery[i]:
                    below[i], part[i] = _locate(grid.knots[i], battery[i])
                price = _price(grid, parameters, group[i], polynomial, i, below[i], part[i])
                work[0, i] = worth[row, i] = price
            marginal = _solve_marginal(
                grid, parameters, group, polynomial, battery, full_snr, bend, guess, keep, below,
                work,
            )  # fmt: skip
            moved = total = 0.0
            for i in range(users):
                work[0, i] = full_snr[i] * marginal - bend[i] * (guess[i] - keep[i])
                moved += snr[i] * abs(keep[i] - guess[i])
                total += snr[i] * min(grid.peaks[i], 1.0)
                # Users who spend together make up for each other, so whole steps would oscillate.
                guess[i] = (guess[i] + 3 * keep[i]) / 4 if attempt else keep[i]
            if moved <= 1e-3 * total and (attempt or not scatter):
                break
        for i in range(users):
            now, peak = work[0, i], grid.peaks[i]
            later = now if keep[i] < battery[i] else worth[row, i]
            if peak < 1 and keep[i] <= max(battery[i] - peak, 0.0):
                j, t = _locate(grid.knots[i], keep[i])
                later = _price(grid, parameters, group[i], polynomial, i, j, t)
            free = min(max((peak - battery[i]) / grid.ramps[i], 0.0), 1.0)
            worth[row, i] = later + free * max(now - later, 0.0)
            spent[row, i] = min(max(battery[i] - keep[i], 0.0), battery[i], peak)
            kept[row, i] = energy[row, i] - spent[row, i]
