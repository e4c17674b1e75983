"""The price of kept energy when batteries refill, and the spending that it calls for.

Energy is in shares of the battery, and rates are in nats. User i's price is linear in what it keeps
between `knots`, and at knot j it is

    price[j] = exp(table[j] + sum_r coordinate[j]**r * (coefficients[r] . context[i]))

`context` sums up the other users' batteries and forecasts. Users of one SNR class and one arrival
state form a group, whose parameters are its table and then its coefficients. A price jumps where
one more arrival would overflow, so two knots lie close together there.

With `full_snr[i]` the SNR that its full battery would give, each user spends until its price has
risen to `full_snr[i] * marginal`, where `marginal = 1 / (1 + received)`. Raising `marginal` from 0,
knot by knot, finds that point exactly for a frozen context. The answer gives the next context.
"""

import math
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats, Ints
from macenv.support.compiled import kernel, leaf

CONTEXT, POWERS = 9, 3
_GUESSES = 4  # of the context, at most, for one decision


class Grid(NamedTuple):
    """What the prices of every slot share."""

    knots: Floats
    coordinates: Floats
    weight: Floats
    """Each user's weight in the others' contexts."""
    offset: Floats
    """Each user's log SNR, less the mean of its class."""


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
    knots, coordinates, weight, offset = grid
    total = held = squared = ahead = both = 0.0
    for i in range(len(kept)):
        j, t = _locate(knots, kept[i])
        below[i], part[i] = j, t
        own = context[i, 0] = coordinates[j] + t * (coordinates[j + 1] - coordinates[j])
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
    u = coordinates[j]
    exponent = (
        parameters[group, j] + polynomial[i, 0] + u * (polynomial[i, 1] + u * polynomial[i, 2])
    )
    return math.exp(min(max(exponent, -200.0), 200.0))


@kernel
def prices_and_slopes(
    grid: Grid, parameters: Floats, kept: Floats, forecasts: Floats, groups: Ints
) -> tuple[Floats, Floats]:
    """The prices (states, N) of `kept`, and their derivatives by their groups' parameters."""
    (states, users), knots, coordinates = kept.shape, grid.knots, grid.coordinates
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
                        slopes[row, i, len(knots) + power * CONTEXT + q] += term * context[i, q]
                    term *= coordinates[j]
    return prices, slopes


@leaf
def _price(
    parameters: Floats,
    group: int,
    coordinates: Floats,
    polynomial: Floats,
    i: int,
    j: int,
    part: float,
) -> float:
    low = _knot_price(parameters, group, coordinates, polynomial, i, j)
    return low + part * (_knot_price(parameters, group, coordinates, polynomial, i, j + 1) - low)


@leaf
def _solve_marginal(
    knots: Floats, coordinates: Floats, parameters: Floats, groups: Ints, polynomial: Floats,
    battery: Floats, full_snr: Floats, kept: Floats, next_knot: Ints, work: Floats,
) -> float:  # fmt: skip
    """Set `kept` to where each price meets `full_snr * marginal`, and give that marginal.

    On entry `work[0]` holds the prices of whole batteries, and `next_knot` the knots below them.
    """
    users = len(battery)
    event, goal, trial = work[0], work[1], work[2]  # at `event`, a user reaches `goal`
    for i in range(users):
        kept[i] = goal[i] = battery[i]
        event[i] = event[i] / full_snr[i] if battery[i] > 0 and full_snr[i] > 0 else math.inf
    marginal, received = 0.0, 0.0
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
        if j < 0:
            event[first] = math.inf
        else:
            price = _knot_price(parameters, groups[first], coordinates, polynomial, first, j)
            event[first], goal[first] = max(price / full_snr[first], marginal), knots[j]
            next_knot[first] = j - 1


@kernel
def decide(
    grid: Grid, parameters: Floats, batteries: Floats, full_snrs: Floats, forecasts: Floats,
    groups: Ints, kept: Floats, worth: Floats,
) -> None:  # fmt: skip
    """Fill in `kept`, and the `worth` of one more share, now or later: all (states, N)."""
    (states, users), (knots, coordinates, weight, _) = batteries.shape, grid
    below, part, guess = np.empty(users, np.int64), np.empty(users), np.empty(users)
    context, polynomial = np.empty((users, CONTEXT)), np.empty((users, POWERS))
    work = np.empty((3, users))
    for row in range(states):
        battery, full_snr, group, keep = batteries[row], full_snrs[row], groups[row], kept[row]
        for i in range(users):
            guess[i] = battery[i]
        for attempt in range(_GUESSES):
            _fill_context(grid, guess, forecasts[row], below, part, context)
            for i in range(users):
                _fill_polynomial(parameters, group[i], context, i, polynomial)
                if guess[i] != battery[i]:
                    below[i], part[i] = _locate(knots, battery[i])
                work[0, i] = _price(
                    parameters, group[i], coordinates, polynomial, i, below[i], part[i]
                )
                worth[row, i] = work[0, i]
            marginal = _solve_marginal(
                knots,
                coordinates,
                parameters,
                group,
                polynomial,
                battery,
                full_snr,
                keep,
                below,
                work,
            )
            moved = total = 0.0
            for i in range(users):
                moved, total = moved + weight[i] * abs(keep[i] - guess[i]), total + weight[i]
                # Users who spend together make up for each other, so whole steps would oscillate.
                guess[i] = (guess[i] + 3 * keep[i]) / 4 if attempt else keep[i]
            if moved <= 1e-3 * total:
                break
        for i in range(users):
            now = full_snr[i] * marginal
            worth[row, i] = now if keep[i] < battery[i] else max(now, worth[row, i])
