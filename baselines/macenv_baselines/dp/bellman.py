"""One step of Bellman's recursion, with continuous actions.

With `V` the expected value in nats of the energy kept for later slots,

    U(energy, gains) = max over 0 <= kept <= energy of  log(1 + gains . (energy - kept)) + V(kept)

and the `V` of one slot earlier is the mean of `U` over the gains. The maximand is concave, and
Newton's method with an active set finds its top.
"""

import math
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf
from macenv_baselines.dp.spline import evaluate, term


class _Work(NamedTuple):
    kept: Floats
    future: Floats  # V and its derivatives at `kept`
    trial: Floats
    trial_future: Floats
    slope: Floats
    direction: Floats
    free: Floats
    system: Floats
    scratch: Floats


@kernel
def _workspace(users: int) -> _Work:
    terms = term(users, -1)
    return _Work(
        np.empty(users), np.empty(terms), np.empty(users), np.empty(terms), np.empty(users),
        np.empty(users), np.empty(users), np.empty((users, users)), np.empty((terms, 4**users)),
    )  # fmt: skip


@leaf
def _received(energy: Floats, gains: Floats, kept: Floats) -> float:
    total = 0.0
    for i in range(len(energy)):
        total += gains[i] * (energy[i] - kept[i])
    return total


@leaf
def _newton_direction(energy: Floats, gains: Floats, marginal: float, work: _Work) -> None:
    """Solve for the free users' step. A user that would leave its range is pinned, and so on."""
    users, system, direction, free = len(energy), work.system, work.direction, work.free
    while True:
        for i in range(users):
            direction[i] = work.slope[i] * free[i]
            for j in range(i + 1):
                curvature = gains[i] * gains[j] * marginal**2 - work.future[term(i, j)]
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
            if free[i] and work.kept[i] == (energy[i] if direction[i] > 0 else 0.0):
                free[i], pinned = 0.0, True
        if not pinned:
            return


@leaf
def _maximise(
    table: Floats, levels: int, density: Floats, energy: Floats, gains: Floats, tol: float,
    work: _Work,
) -> float:  # fmt: skip
    """U, starting from `work.kept` and `work.future`, which are left at the maximum."""
    users, kept, trial, direction = len(energy), work.kept, work.trial, work.direction
    received = _received(energy, gains, kept)
    best: float = math.log1p(received) + work.future[0]
    for _ in range(60):
        marginal, any_free = 1 / (1 + received), False
        for i in range(users):
            work.slope[i] = work.future[term(i, -1)] - gains[i] * marginal
            movable = kept[i] < energy[i] if work.slope[i] > 0 else kept[i] > 0
            work.free[i] = movable
            any_free |= movable
        if not any_free:
            break
        _newton_direction(energy, gains, marginal, work)
        step, rise, blocker = 1.0, 0.0, -1
        for i in range(users):
            rise += work.slope[i] * direction[i]
            room = energy[i] - kept[i] if direction[i] > 0 else kept[i]
            if room < step * abs(direction[i]):
                step, blocker = room / abs(direction[i]), i
        if rise <= tol * best:
            return best + rise * step * (1 - step / 2)
        for _ in range(20):
            for i in range(users):
                trial[i] = min(max(kept[i] + step * direction[i], 0.0), energy[i])
            if blocker >= 0:
                trial[blocker] = energy[blocker] if direction[blocker] > 0 else 0.0
            evaluate(table, levels, density, trial, work.scratch, work.trial_future)
            received = _received(energy, gains, trial)
            value = math.log1p(received) + work.trial_future[0]
            if value >= best * (1 - 1e-14):
                break
            step, blocker = step / 3, -1
        else:
            break
        best = value
        for i in range(users):
            kept[i] = trial[i]
        for index in range(len(work.future)):
            work.future[index] = work.trial_future[index]
    return best


@kernel
def expected_values(
    table: Floats, levels: int, density: Floats, energies: Floats, gains: Floats, weights: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """The weighted mean of U over `gains`, for each row of `energies`."""
    work = _workspace(len(density))
    for row in range(len(energies)):
        work.kept[:] = 0.0
        evaluate(table, levels, density, work.kept, work.scratch, work.future)
        total = 0.0
        for node in range(len(gains)):  # each starts from its neighbour's answer
            best = _maximise(table, levels, density, energies[row], gains[node], 2e-5, work)
            total += weights[node] * best
        out[row] = total


@kernel
def best_spending(
    table: Floats, levels: int, density: Floats, energies: Floats, gains: Floats, out: Floats
) -> None:
    work = _workspace(len(density))
    for row in range(len(energies)):
        for i in range(len(density)):
            work.kept[i] = energies[row, i] if gains[row, i] < 1.5 else energies[row, i] / 2
        evaluate(table, levels, density, work.kept, work.scratch, work.future)
        _maximise(table, levels, density, energies[row], gains[row], 1e-8, work)
        for i in range(len(density)):
            out[row, i] = energies[row, i] - work.kept[i]
