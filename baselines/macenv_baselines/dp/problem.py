"""What a DP assumes of its scenario, how fine its grids are, and what they cost."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.channels.laws import Law, Rayleigh
from macenv.support.arrays import Floats
from macenv_baselines.dp import gain_chain
from macenv_baselines.dp.arrival_chain import ArrivalChain
from macenv_baselines.dp.quadrature import quadrature
from macenv_baselines.dp.rate import TrueGain
from macenv_baselines.dp.spline import Axis
from macenv_baselines.dp.user import Kind, User
from macenv_baselines.scope import FADING, HARVESTING

HANDLES = FADING | HARVESTING | {"peak"}
# Energy levels, gains a user, and seconds for one maximisation on one core, for 1 to 4 users.
_DEFAULTS = {1: (24, 200, 2e-7), 2: (9, 44, 2e-7), 3: (7, 26, 4e-7), 4: (6, 16, 1.5e-6)}
_KNEE = 0.5
_FEW_GAINS = 8  # a law of no more gains is so cheap that it can have many more levels
_CHAIN_LEVELS = 12  # under correlation, where a high gain lasts and bends the value more
_FEWER_GAINS = 0.7  # times the usual number of gains, where Markov arrivals multiply the states
_MORE_LEVELS = 1.4  # times the usual number, where the value has kinks between the axis's cuts
_CAPPED_CELLS = 3  # between two cuts, at least; a coarser solve must be able to have fewer
_COARSER = 0.7


class Size(NamedTuple):
    levels: int
    nodes: int
    capped_cuts: int
    """The most cuts in the axis of a user who has a peak."""
    capped_cells: int
    """The fewest cells between those cuts."""

    def with_fewer_nodes(self) -> "Size":
        return self._replace(nodes=int(self.nodes * _COARSER))

    def with_fewer_levels(self) -> "Size":
        levels, cells = max(int(self.levels * _COARSER), 4), int(self.capped_cells * _COARSER)
        return self._replace(levels=levels, capped_cells=cells)


def useful_shares(scenario: Scenario) -> Floats:
    """The most of its budget that each user can put to use: a peak in every slot."""
    return np.minimum(scenario.horizon * scenario.peaks, 1)


class Problem:
    """The users who have energy. Unless `exact`, their gains count as independent and current."""

    def __init__(self, scenario: Scenario, exact: bool) -> None:
        self.active = np.flatnonzero(scenario.snr)
        budgets, peaks = scenario.snr[self.active], scenario.peaks[self.active]
        self.horizon, capacities = scenario.horizon, useful_shares(scenario)[self.active]
        self.peaks, self.capacities = budgets * peaks, budgets * capacities
        self.first_energy = budgets * np.minimum(scenario.initial_charges[self.active], capacities)
        self.laws = [scenario.channel.laws[user] for user in self.active]
        self.correlation = scenario.correlation if exact else 0.0
        self.delay = scenario.csi_delay if exact else 0
        self.arrivals = ArrivalChain(scenario.arrivals)
        self.kinds = list(
            map(Kind, budgets.tolist(), self.laws, peaks.tolist(), capacities.tolist())
        )
        self._most = float(self.capacities.max(initial=1e-10))
        self._few_gains = (
            self.fresh_gains
            and len(self.laws) <= 3
            and all(len(law.atoms[0]) <= _FEW_GAINS for law in self.laws)
        )
        self._knee = _KNEE
        if self._few_gains:  # the value bends where the highest gain meets the noise
            highest = max((law.atoms[0][-1] for law in self.laws), default=1)
            self._knee = min(_KNEE, max(2 / highest, self._most * 1e-4))
        self._defaults = _DEFAULTS[min(max(len(self.active), 1), max(_DEFAULTS))]

    @property
    def fresh_gains(self) -> bool:
        """Whether each slot shows new gains that bear on that slot alone."""
        return not (self.correlation or self.delay)

    def size(self, resolution: float) -> Size:
        levels, default_nodes, _ = self._defaults
        # At a higher SNR the grid has more decades to cover, but the kinks over gains are gentler.
        stretch = math.sqrt(max(1.0, math.log1p(self._most / self._knee) / 1.2))
        nodes = default_nodes / min(stretch, 1.4)
        if self.correlation:
            levels, nodes = _CHAIN_LEVELS, gain_chain.default_points(self._most / self.horizon)
        elif len(self.active) <= 2:  # more users cannot afford it
            nodes *= max(map(_tail, set(self.laws)), default=1)
        states, amounts = self.arrivals.chances.shape
        if self.fresh_gains and states > 1:
            nodes *= _FEWER_GAINS
        if self._few_gains or (len(self.active) <= 2 and states == 1 and amounts > 2):
            stretch *= _MORE_LEVELS
        return Size(
            max(round(levels * stretch * resolution), 5),
            max(round(nodes * resolution), 6),
            round(levels * min(resolution, 1)),
            round(_CAPPED_CELLS * max(resolution, 1)),
        )

    def axes(self, size: Size) -> list[Axis]:
        made = {kind: self._axis(size, kind) for kind in set(self.kinds)}
        return [made[kind] for kind in self.kinds]

    def narrowest_cell(self, size: Size) -> float:
        """Among users who have a peak, roughly, as a share of the axis. It is 1 without them."""
        capped = [self._axis(size, kind) for kind in set(self.kinds) if kind.peak < 1]
        return min((float((np.diff(axis.cuts) / axis.cells).min()) for axis in capped), default=1.0)

    def _axis(self, size: Size, kind: Kind) -> Axis:
        most_cuts, fewest_cells, span = size.levels // 3, 2, self._most
        if kind.peak < 1:
            most_cuts, fewest_cells = size.capped_cuts, size.capped_cells
            span = kind.budget * kind.capacity
        cuts = np.sort([0, *self.arrivals.kinks(most_cuts, kind.peak, kind.capacity), 1])
        ends = np.log1p(cuts * span / self._knee)
        cells = np.rint(np.diff(ends) / ends[-1] * (size.levels - 1)).astype(np.int64)
        return Axis(cuts.astype(np.float64), np.maximum(cells, fewest_cells))

    def users(self, size: Size) -> list[User]:
        made = {}
        for kind in dict.fromkeys(self.kinds):
            axis, chain = self._axis(size, kind), None
            if self.correlation:
                chain = gain_chain.GainChain(size.nodes, kind.budget * kind.capacity / self.horizon)
            made[kind] = User(kind, self._knee, axis, self.arrivals, chain, self.correlation)
        return [made[kind] for kind in self.kinds]

    def true_gain(self, size: Size) -> TrueGain | None:
        if not (self.delay and self.laws):
            return None
        law = self.laws[0]
        if self.correlation or isinstance(law, Rayleigh):
            lasting = self.correlation ** (2 * self.delay)
            return TrueGain(np.array([lasting]), np.ones(1), 1 - lasting)
        most = float(self.peaks.max())
        return TrueGain(*quadrature(law, size.nodes, 0, most, self.peaks.sum() - most), 0.0)

    def _memories(self, size: Size) -> int:
        return len(self.arrivals.stationary) * (size.nodes if self.correlation else 1)

    def log10_seconds(self, size: Size) -> float:
        """The estimated time on one core, as a logarithm, since it can pass any float."""
        users, memories = len(self.active), self._memories(size)
        own = [memories * axis.n_levels for axis in self.axes(size)]
        alike = Counter(zip(self.kinds, own, strict=True)).items()
        states = sum(math.log10(math.comb(count + n - 1, n)) for (_, count), n in alike)
        each = math.log10(self._defaults[2]) + max(users - max(_DEFAULTS), 0) * math.log10(4)
        if self.fresh_gains:
            each += sum(math.log10(min(size.nodes, len(law.atoms[0]))) for law in self.laws)
        else:
            true_gain = self.true_gain(size)
            each += math.log10(4 + 8 * len(true_gain.factors) if true_gain else 4)
        stages = max(self.horizon - 1.8, 0.2)  # the last slot has nothing to decide
        matrices = sum(map(math.log10, own)) + math.log10(max(own, default=1)) - 9
        return max(states + each, matrices) + math.log10(1.6 * stages)

    def log10_bytes(self, size: Size) -> float:
        users, memories = len(self.active), self._memories(size)
        widths = [memories * axis.width for axis in self.axes(size)]
        tables = sum(map(math.log10, widths)) + math.log10(8 * (self.horizon + 6 * users))
        rule = users * math.log10(size.nodes) + math.log10(16 * users + 8)
        return max(tables, rule, math.log10(32 * max(widths, default=1) ** 2))


def _tail(law: Law) -> float:
    """How many times more gains a law needs than Rayleigh's, whose mean square is 2."""
    gains, weights = law.atoms
    return float(np.clip((weights @ gains**2 / 2.1) ** 0.05, 1, 1.6))
