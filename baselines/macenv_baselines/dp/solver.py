"""Bellman's recursion over a whole horizon: its size, its cost and its tables."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.channels.laws import Law
from macenv.dynamics import BITS_PER_NAT
from macenv.support.arrays import Floats, Ints
from macenv_baselines.classic.one_shot import stopping_values
from macenv_baselines.dp import bellman, spline
from macenv_baselines.dp.quadrature import quadrature
from macenv_baselines.threads import in_pieces

# Energy levels, gains a user, and seconds for one maximisation on one core, for 1 to 4 users.
_DEFAULTS = {1: (24, 200, 2e-7), 2: (9, 44, 2e-7), 3: (7, 26, 4e-7), 4: (6, 16, 1.5e-6)}
_COARSER = 0.7
_LEAST_ERROR = 5e-5  # relative; two solves can agree more closely than either is right


class Size(NamedTuple):
    levels: int
    nodes: int


class Problem:
    """The users who have energy. Like users are interchangeable, so their states are sorted."""

    def __init__(self, scenario: Scenario) -> None:
        self.active = np.flatnonzero(scenario.snr)
        self.budgets, self.horizon = scenario.snr[self.active], scenario.horizon
        self._laws = [scenario.channel.laws[user] for user in self.active]
        self._kinds = list(zip(self.budgets.tolist(), self._laws, strict=True))
        self._defaults = _DEFAULTS[min(max(len(self.active), 1), max(_DEFAULTS))]

    def size(self, resolution: float) -> Size:
        levels, nodes, _ = self._defaults
        # At a higher SNR the grid has more decades to cover, but the kinks over gains are gentler.
        stretch = math.sqrt(max(1.0, spline.spans(self.budgets).max(initial=0) / 1.2))
        levels, nodes = (
            round(levels * stretch * resolution),
            round(nodes * resolution / min(stretch, 1.4)),
        )
        return Size(max(levels, 5), max(nodes, 6))

    def log10_seconds(self, size: Size) -> float:
        """The estimated time on one core, as a logarithm, since it can pass any float."""
        users = len(self.active)
        groups = Counter(self._kinds).values()
        states = sum(math.log10(math.comb(size.levels + n - 1, n)) for n in groups)
        nodes = sum(math.log10(min(size.nodes, len(law.atoms[0]))) for law in self._laws)
        each = math.log10(self._defaults[2]) + max(users - max(_DEFAULTS), 0) * math.log10(4)
        stages = max(self.horizon - 1.8, 0.2)  # the last slot has nothing to decide
        return states + nodes + each + math.log10(1.6 * stages)

    def log10_bytes(self, size: Size) -> float:
        users = len(self.active)
        tables = users * math.log10(size.levels + 2) + math.log10(8 * (self.horizon + 3 * users))
        return max(tables, users * math.log10(size.nodes) + math.log10(16 * users + 8))

    def density(self, levels: int) -> Floats:
        return (levels - 1) / spline.spans(self.budgets)

    def _states(self, levels: int) -> tuple[Floats, Ints]:
        """The distinct energies, and which of them each grid point has."""
        users = len(self.active)
        points = np.indices((levels,) * users).reshape(users, -1).T
        for kind in dict.fromkeys(self._kinds):
            alike = [user for user in range(users) if self._kinds[user] == kind]
            points[:, alike] = np.sort(points[:, alike], axis=1)
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        energies = np.take_along_axis(spline.grid(self.budgets, levels), distinct, axis=0)
        return np.ascontiguousarray(energies), which.reshape((levels,) * users)

    def solve(self, size: Size) -> tuple[float, Floats]:
        """The value in bit/s/Hz, and in row m the spline of the value with m slots to come."""
        energies, which = self._states(size.levels)
        thresholds = stopping_values(self._laws, self.horizon)  # the kinks, at low SNR
        tables = np.zeros((self.horizon, (size.levels + 2) ** len(self.active)))
        density = self.density(size.levels)

        def step_back(to_come: int, states: Floats) -> Floats:
            values = np.empty(len(states))
            gains, weights = _product_rule(
                self._laws, size.nodes, thresholds[to_come], self.budgets
            )

            def work(rows: slice) -> None:
                if to_come:
                    bellman.expected_values(
                        tables[to_come], size.levels, density, states[rows], gains, weights,
                        values[rows],
                    )  # fmt: skip
                else:
                    rates = np.log1p(np.einsum("su,gu->sg", states[rows], gains))
                    values[rows] = np.einsum("sg,g->s", rates, weights)

            in_pieces(work, len(states), 20_000 // len(gains))
            return values

        for to_come in range(self.horizon - 1):
            tables[to_come + 1] = spline.coefficients(step_back(to_come, energies)[which])
        value = step_back(self.horizon - 1, self.budgets[np.newaxis])[0]
        return float(value) * BITS_PER_NAT, tables

    def error(self, size: Size, value: float) -> float:
        """What fewer gains change, plus what fewer levels then change.

        Taken one at a time, the two cannot cancel. Both errors fall quickly with the resolution,
        so the changes overstate them.
        """
        nodes, levels = int(size.nodes * _COARSER), max(int(size.levels * _COARSER), 4)
        fewer_gains = self.solve(Size(size.levels, nodes))[0]
        fewer_of_both = self.solve(Size(levels, nodes))[0]
        return abs(value - fewer_gains) + abs(fewer_gains - fewer_of_both) + _LEAST_ERROR * value


def _product_rule(
    laws: Sequence[Law], count: int, kinks: Floats, budgets: Floats
) -> tuple[Floats, Floats]:
    rules = [quadrature(law, count, *rest) for law, *rest in zip(laws, kinks, budgets, strict=True)]
    gains = np.stack(np.meshgrid(*[gains for gains, _ in rules], indexing="ij"), axis=-1)
    weights = reduce(np.multiply.outer, [weights for _, weights in rules])
    return gains.reshape(-1, len(laws)), weights.flatten()
