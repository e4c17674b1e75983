"""One step of Bellman's recursion, with continuous actions.

With `future` the expected value in nats of the energy kept for later slots, a state is worth

    max over 0 <= spent <= min(energy, peak) of  rate(gains, spent) + future(energy - spent)

The maximand is concave. Newton's method with an active set finds its top within one piece of the
spline, and crosses into the next piece where the slope leads there.
"""

import math
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats, Ints
from macenv.support.compiled import kernel, leaf
from macenv_baselines.dp.rate import TrueGain, rate
from macenv_baselines.dp.spline import (
    HIGH,
    KNEE,
    LOW,
    PIECE,
    PLACE_COLUMNS,
    Grid,
    enter,
    evaluate,
    term,
)

NO_SEARCH = -1.0
"""The tolerance that asks for the worth of `kept` as it is."""


class Rows(NamedTuple):
    """States, one on each row."""

    table: Ints
    """Which spline is the state's `future`."""
    knees: Floats
    energy: Floats
    gains: Floats
    kept: Floats
    """Where the search starts, and then where it ended."""


class _Work(NamedTuple):
    gains: Floats
    kept: Floats
    trial: Floats
    spent: Floats
    bottom: Floats  # the least that can be kept within the piece
    top: Floats  # and the most
    slope: Floats
    direction: Floats
    free: Floats
    now: Floats  # `rate` and its derivatives at `trial`
    future: Floats  # and those of `future`, kept between searches; NaN when out of date
    place: Floats
    system: Floats
    scratch: Floats


@leaf
def _newton_direction(energy: Floats, work: _Work) -> None:
    """Solve for the free users' step. A user that would leave its range is pinned, and so on."""
    users, system, direction, free = len(energy), work.system, work.direction, work.free
    while True:
        for i in range(users):
            direction[i] = work.slope[i] * free[i]
            for j in range(i + 1):
                curvature = -work.now[term(i, j)] - work.future[term(i, j)]
                system[i, j] = curvature * free[i] * free[j]
        for i in range(users):
            # The spline can be flat, or a shade convex: then the step runs far, to a bound.
            least = 1e-3 * abs(direction[i]) / energy[i] + 1e-200 if free[i] else 1.0
            system[i, i] = max(abs(system[i, i]), least)
            for j in range(i + 1, users):
                factor = system[j, i] / system[i, i]
                direction[j] -= factor * direction[i]
                for k in range(i + 1, j + 1):
                    system[j, k] -= factor * system[k, i]
        for i in range(users - 1, -1, -1):
            for j in range(i + 1, users):
                direction[i] -= system[j, i] * direction[j]
            direction[i] /= system[i, i]
        pinned = False
        for i in range(users):
            if free[i] and work.kept[i] == (work.top[i] if direction[i] > 0 else work.bottom[i]):
                free[i], pinned = 0.0, True
        if not pinned:
            return


@leaf
def _climb(
    table: Floats, widths: Ints, true_gain: TrueGain | None, energy: Floats, tol: float, work: _Work
) -> float:
    """The top within the present pieces, starting from `work.kept`, which is left there."""
    users, kept, trial, direction = len(energy), work.kept, work.trial, work.direction
    best, step, blocker = -np.inf, 0.0, -1
    for _ in range(200):
        for i in range(users):
            trial[i] = kept[i] + step * direction[i] if step else kept[i]
            if i == blocker:
                trial[i] = np.inf * direction[i]
            trial[i] = min(max(trial[i], work.bottom[i]), work.top[i])
            work.spent[i] = energy[i] - trial[i]
        if step or math.isnan(work.future[0]):
            evaluate(table, widths, work.place, trial, work.scratch, work.future)
        rate(true_gain, work.gains, work.spent, work.scratch, work.now)
        value: float = work.now[0] + work.future[0]
        if value < best - 1e-14 * abs(best):
            # A search that finds nothing ends with no step, which restores `future`.
            step, blocker, work.future[0] = step / 3 if step > 1e-9 else 0.0, -1, np.nan
            continue
        stalled, best, any_free = not step and best > -np.inf, value, False
        for i in range(users):
            kept[i], work.slope[i] = trial[i], work.future[term(i, -1)] - work.now[term(i, -1)]
            movable = kept[i] < work.top[i] if work.slope[i] > 0 else kept[i] > work.bottom[i]
            work.free[i] = movable
            any_free |= movable
        if stalled or tol == NO_SEARCH or not any_free:
            break
        _newton_direction(energy, work)
        step, rise, blocker, near = 1.0, 0.0, -1, True
        for i in range(users):
            rise += work.slope[i] * direction[i]
            # Over a longer step the curvature changes too much for `rise` to be trusted.
            near &= direction[i] < 0.2 * (work.place[i, KNEE] + kept[i])
            room = work.top[i] - kept[i] if direction[i] > 0 else kept[i] - work.bottom[i]
            if room < step * abs(direction[i]):
                step, blocker = room / abs(direction[i]), i
        if near and rise <= tol * best:
            return best + rise * step * (1 - step / 2)
    return best


@leaf
def _move(grid: Grid, peaks: Floats, knees: Floats, energy: Floats, work: _Work) -> None:
    """Put each user in the piece that holds what it keeps; on a border, where the slope points."""
    for i in range(len(energy)):
        kept, piece = work.kept[i], grid.pieces[i] - 1
        least = energy[i] - peaks[i]
        rising = (work.slope[i] > 0 or kept <= least) and kept < energy[i]
        while piece:
            border = grid.cuts[i, piece]
            if border < kept or (rising and border == kept):
                break
            piece -= 1
        if piece != work.place[i, PIECE]:
            enter(grid, i, knees[i], piece, work.place[i])
            work.bottom[i] = max(least, work.place[i, LOW])
            work.top[i], work.future[0] = min(energy[i], work.place[i, HIGH]), np.nan


@kernel
def maximise(
    tables: Floats, grid: Grid, peaks: Floats, true_gain: TrueGain | None, rows: Rows,
    fades: Floats, weights: Floats, tol: float, out: Floats,
) -> None:  # fmt: skip
    """Each row's worth, as a weighted mean over its gains times each row of `fades`."""
    users, pieces = grid.cells.shape
    terms = term(users, -1)
    by_user, by_term = np.empty((9, users)), np.empty((2, terms))
    work = _Work(
        by_user[0], by_user[1], by_user[2], by_user[3], by_user[4], by_user[5], by_user[6],
        by_user[7], by_user[8], by_term[0], by_term[1], np.empty((users, PLACE_COLUMNS)),
        np.empty((users, users)), np.empty((terms, 4**users)),
    )  # fmt: skip
    for row in range(len(out)):
        table, energy, total = tables[rows.table[row]], rows.energy[row], 0.0
        for i in range(users):
            work.kept[i] = max(rows.kept[row, i], energy[i] - peaks[i])
            work.slope[i], work.place[i, PIECE] = 0.0, -1
        for node in range(len(fades)):  # each starts from its neighbour's answer
            for i in range(users):
                work.gains[i] = rows.gains[row, i] * fades[node, i]
            best = -np.inf
            for crossing in range(2 * users * pieces):
                if crossing or not node:
                    _move(grid, peaks, rows.knees[row], energy, work)
                    if not math.isnan(work.future[0]):
                        break
                before, best = best, _climb(table, grid.widths, true_gain, energy, tol, work)
                if pieces == 1 or tol == NO_SEARCH or best - before <= 1e-12 * best:
                    break
            total += weights[node] * best
        out[row] = total
        for i in range(users):
            rows.kept[row, i] = work.kept[i]


@kernel
def blend(tables: Floats, which: Ints, weights: Floats, out: Floats) -> None:
    """Add to each row of `out` the `tables` in its row of `which`, with their `weights`."""
    for row in range(len(out)):
        target = out[row]
        for part in range(which.shape[1]):
            source, weight = tables[which[row, part]], weights[row, part]
            for index in range(len(target)):
                target[index] += weight * source[index]
