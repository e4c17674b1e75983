"""Bellman's recursion over a whole horizon, and the values that it leaves.

Each user has an `energy` and a `memory` (see `user.py`). With `m` slots to come after this one,

    worth[m](energy, gains, memory) = max over kept of rate(energy - kept) + future[m](kept, memory)
    future[m + 1](kept, memory) = E worth[m](min(kept + arrival, capacity), next gains, next memory)

and `future[0]` is 0. `tables[m]` holds a spline of `future[m]` for each memory of all users.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from macenv.dynamics import BITS_PER_NAT
from macenv.support.arrays import Floats, Ints
from macenv_baselines.classic.one_shot import stopping_values
from macenv_baselines.dp import bellman, spline
from macenv_baselines.dp.problem import Problem, Size
from macenv_baselines.dp.quadrature import quadrature
from macenv_baselines.threads import in_pieces

_SOLVING_TOL, _ACTING_TOL = 2e-5, 1e-8  # the relative rise at which a search ends
_TOL_PER_CELL = 1e-3


class Answer(NamedTuple):
    worth: Floats
    """In bit/s/Hz."""
    spent: Floats


class Solver:
    """A problem on one grid. It answers once it has solved, or has been given its `tables`."""

    def __init__(self, problem: Problem, size: Size) -> None:
        self._problem, self._size = problem, size
        self._grid = spline.grid(problem.axes(size), problem.capacities)
        self._users, self._true_gain = problem.users(size), problem.true_gain(size)
        self._memories = len(self._users[0].energies) if self._users else 1
        self._one_node = np.ones((1, len(self._users))), np.ones(1)
        self.tables = np.zeros((0, 0, 0))

    def compile(self) -> None:
        nothing = np.zeros((0, len(self._users)))
        rows = bellman.Rows(np.zeros(0, np.int64), nothing, nothing, nothing, nothing)
        self._maximise(nothing, rows, self._one_node, _SOLVING_TOL)

    def solve(self, advance: Callable[[float], None], total: float) -> float:
        """Fill `tables`, and give an episode's value in bit/s/Hz. `advance` is given `total`."""
        problem, count = self._problem, len(self._users)
        if not count:
            return 0.0
        memories, widths = self._memories, self._grid.widths.tolist()
        self.tables = np.zeros((problem.horizon, memories**count, math.prod(widths)))
        thresholds = stopping_values(problem.laws, problem.horizon)  # the kinks, at low SNR
        matrices = {user: user.expectation() for user in dict.fromkeys(self._users)}
        # Across a narrow cell, what searches leave undone would look like a slope, and stop others.
        loosest = _TOL_PER_CELL * problem.narrowest_cell(self._size)
        # From (memory, coefficient) for each user to all memories, then coefficients in reverse.
        order = [*range(0, 2 * count, 2), *range(2 * count - 1, 0, -2)]

        def worth(rows: bellman.Rows, to_come: int, share: float) -> Floats:
            # A return grows with the slots to come, but what one decision can add does not.
            tol = min(_SOLVING_TOL * min(1, 5 / (to_come + 1)), loosest)
            rule, values = self._gain_rule(thresholds[to_come]), np.empty(len(rows.energy))

            def work(part: slice) -> None:
                some = bellman.Rows._make(column[part] for column in rows)
                if to_come or problem.delay:
                    values[part] = self._maximise(self.tables[to_come], some, rule, tol)
                else:  # nothing is left to decide, and NumPy's logarithm is quicker
                    spent = np.minimum(some.energy, problem.peaks)
                    rates = np.log1p(np.einsum("su,gu->sg", spent * some.gains, rule[0]))
                    values[part] = np.einsum("sg,g->s", rates, rule[1])
                advance(share * len(some.energy) / len(values))

            cost = len(rule[1]) + (len(self._true_gain.factors) if self._true_gain else 0)
            in_pieces(work, len(values), 20_000 // cost)
            return values

        points, which = self._distinct_states()
        by_user = zip(self._users, points.T, strict=True)
        energies = np.column_stack([user.energies.ravel()[own] for user, own in by_user])
        rows = self._rows(points // [user.energies.shape[1] for user in self._users], energies)
        for to_come in range(problem.horizon - 1):
            if to_come == 1:
                rows.kept[:] = energies / 2
            values = worth(rows, to_come, total / (problem.horizon - 1))[which]
            for user in self._users:
                values = np.tensordot(values, matrices[user], axes=(0, 1))
            values = values.reshape([n for width in widths for n in (memories, width)])
            values = values.transpose(order)
            self.tables[to_come + 1] = values.reshape(memories**count, -1)
        starts = np.indices((memories,) * count).reshape(count, -1).T
        rows = self._rows(starts, np.tile(problem.first_energy, (len(starts), 1)))
        rows.kept[:] = rows.energy / 2 * (problem.horizon > 1)
        chances = reduce(np.multiply.outer, [user.first_memory() for user in self._users])
        return float(worth(rows, problem.horizon - 1, 0) @ chances.ravel()) * BITS_PER_NAT

    def worth(
        self, to_come: Ints, energy: Floats, gains: Floats, last: Floats,
        spent: Floats | None = None,
    ) -> Answer:  # fmt: skip
        """Each state's worth if it spends `spent` and acts best from then on; by default, now too.

        Arrays have a column for every user of the scenario, and `last` holds the last arrivals.
        """
        problem, tol = self._problem, _ACTING_TOL if spent is None else bellman.NO_SEARCH
        answer = Answer(np.zeros(len(energy)), np.zeros(energy.shape))

        def work(part: slice) -> None:
            held, seen, arrived = (x[part].take(problem.active, 1) for x in (energy, gains, last))
            held = np.minimum(held, problem.capacities)
            if problem.delay and not problem.correlation:
                seen[:] = 1  # what was observed says nothing of the true gains
            if spent is None:
                kept = np.where(seen < 1.5, held, held / 2)
                kept = np.minimum(kept, to_come[part, np.newaxis] * problem.peaks)
            else:
                kept = held - spent[part].take(problem.active, 1)
            kept[to_come[part] == 0] = 0
            tables, index = self._splines(to_come[part], seen, arrived)
            rows = bellman.Rows(index, self._knees(seen), held, seen, kept)
            answer.worth[part] = self._maximise(tables, rows, self._one_node, tol) * BITS_PER_NAT
            answer.spent[part, problem.active] = held - kept

        if self._users:
            in_pieces(work, len(energy), 2048)
        return answer

    def _splines(self, to_come: Ints, gains: Floats, arrivals: Floats) -> tuple[Floats, Ints]:
        """Some splines, and which of them is each state's `future`."""
        tables, count = self.tables.reshape(-1, self.tables.shape[-1]), len(to_come)
        if self._memories == 1:
            return tables, to_come
        which, weights = to_come[:, np.newaxis], np.ones((count, 1))
        for index, user in enumerate(self._users):
            own, own_weights = user.memories(gains[:, index], arrivals[:, index])
            which = which.reshape(count, -1, 1) * self._memories + own[:, np.newaxis]
            weights = weights.reshape(count, -1, 1) * own_weights[:, np.newaxis]
        which, weights = which.reshape(count, -1), weights.reshape(count, -1)
        if which.shape[1] == 1:
            return tables, which.ravel()
        blended = np.zeros((count, tables.shape[1]))
        bellman.blend(tables, which, weights, blended)
        return blended, np.arange(count)

    def _knees(self, gains: Floats) -> Floats:
        return np.column_stack([user.knees(gains[:, i]) for i, user in enumerate(self._users)])

    def _rows(self, memories: Ints, energies: Floats) -> bellman.Rows:
        gains = np.column_stack([user.gains[memories[:, i]] for i, user in enumerate(self._users)])
        index = np.ravel_multi_index(tuple(memories.T), (self._memories,) * len(self._users))
        return bellman.Rows(index, self._knees(gains), energies, gains, np.zeros(energies.shape))

    def _distinct_states(self) -> tuple[Ints, Ints]:
        """The states that differ once like users are sorted, and which of them each state is."""
        kinds = self._problem.kinds
        shape = tuple(user.energies.size for user in self._users)
        points = np.indices(shape).reshape(len(kinds), -1)
        for kind in dict.fromkeys(kinds):
            alike = [user for user, own in enumerate(kinds) if own == kind]
            points[alike] = np.sort(points[alike], axis=0)
        distinct, which = np.unique(np.ravel_multi_index(tuple(points), shape), return_inverse=True)
        return np.column_stack(np.unravel_index(distinct, shape)), which.reshape(shape)

    def _gain_rule(self, kinks: Floats) -> tuple[Floats, Floats]:
        """Gains for all users, and their weights, in a mean over the gains that no memory holds."""
        problem = self._problem
        if not problem.fresh_gains:
            return self._one_node
        nodes, whole, made = self._size.nodes, problem.peaks.sum(), {}
        for kind, kink in dict(zip(problem.kinds, kinks, strict=True)).items():
            snr = kind.budget * kind.peak
            made[kind] = quadrature(kind.law, nodes, kink, snr, whole - snr)
        rules = [made[kind] for kind in problem.kinds]
        gains = np.stack(np.meshgrid(*[gains for gains, _ in rules], indexing="ij"), axis=-1)
        weights = reduce(np.multiply.outer, [weights for _, weights in rules])
        # Every other run is reversed, so that each search starts from a neighbour's answer.
        order = np.arange(weights.size).reshape(-1, weights.shape[-1])
        order[1::2] = order[1::2, ::-1]
        return gains.reshape(-1, len(rules))[order.ravel()], weights.ravel()[order.ravel()]

    def _maximise(
        self, tables: Floats, rows: bellman.Rows, rule: tuple[Floats, Floats], tol: float
    ) -> Floats:
        values, peaks = np.empty(len(rows.energy)), self._problem.peaks
        bellman.maximise(tables, self._grid, peaks, self._true_gain, rows, *rule, tol, values)
        return values
