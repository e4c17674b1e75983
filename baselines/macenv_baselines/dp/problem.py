"""What a DP assumes of its scenario, how fine its grids are, and what they cost."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.channels.laws import Law, Rayleigh
from macenv_baselines.dp import gain_chain
from macenv_baselines.dp.arrival_chain import ArrivalChain
from macenv_baselines.dp.quadrature import quadrature
from macenv_baselines.dp.rate import TrueGain
from macenv_baselines.dp.spline import Axis
from macenv_baselines.dp.user import User
from macenv_baselines.scope import FADING, HARVESTING

HANDLES = FADING | HARVESTING
# Energy levels, gains a user, and seconds for one maximisation on one core, for 1 to 4 users.
_DEFAULTS = {1: (24, 200, 2e-7), 2: (9, 44, 2e-7), 3: (7, 26, 4e-7), 4: (6, 16, 1.5e-6)}
_KNEE = 0.5
_FEW_GAINS = 8  # a law of no more gains is so cheap that it can have many more levels
_CHAIN_LEVELS = 12  # under correlation, where a high gain lasts and bends the value more
_FEWER_GAINS = 0.7  # times the usual number of gains, where Markov arrivals multiply the states
_MORE_LEVELS = 1.4  # times the usual number, where the value has kinks between the axis's cuts


class Size(NamedTuple):
    levels: int
    nodes: int


class Problem:
    """The users who have energy. Unless `exact`, their gains count as independent and current."""

    def __init__(self, scenario: Scenario, exact: bool) -> None:
        self.active = np.flatnonzero(scenario.snr)
        self.budgets, self.horizon = scenario.snr[self.active], scenario.horizon
        self.first_energy = self.budgets * scenario.initial_charges[self.active]
        self.laws = [scenario.channel.laws[user] for user in self.active]
        self.correlation = scenario.correlation if exact else 0.0
        self.delay = scenario.csi_delay if exact else 0
        self.arrivals = ArrivalChain(scenario.arrivals)
        self.kinds = list(zip(self.budgets.tolist(), self.laws, strict=True))
        """Users of one kind are interchangeable."""
        self._most = float(self.budgets.max(initial=1e-10))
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
        return Size(max(round(levels * stretch * resolution), 5), max(round(nodes * resolution), 6))

    def axis(self, size: Size) -> Axis:
        cuts = np.sort([0, *self.arrivals.kinks(size.levels // 3), 1])
        ends = np.log1p(cuts * self._most / self._knee)
        cells = np.rint(np.diff(ends) / ends[-1] * (size.levels - 1)).astype(np.int64)
        return Axis(cuts.astype(np.float64), np.maximum(cells, 2))

    def users(self, size: Size) -> list[User]:
        made, axis = {}, self.axis(size)
        for kind in dict.fromkeys(self.kinds):
            budget, chain = kind[0], None
            if self.correlation:
                chain = gain_chain.GainChain(size.nodes, budget / self.horizon)
            made[kind] = User(budget, self._knee, axis, self.arrivals, chain, self.correlation)
        return [made[kind] for kind in self.kinds]

    def true_gain(self, size: Size) -> TrueGain | None:
        if not (self.delay and self.laws):
            return None
        law = self.laws[0]
        if self.correlation or isinstance(law, Rayleigh):
            lasting = self.correlation ** (2 * self.delay)
            return TrueGain(np.array([lasting]), np.ones(1), 1 - lasting)
        return TrueGain(
            *quadrature(law, size.nodes, 0, self._most, self.budgets.sum() - self._most), 0.0
        )

    def _memories(self, size: Size) -> int:
        return len(self.arrivals.stationary) * (size.nodes if self.correlation else 1)

    def log10_seconds(self, size: Size) -> float:
        """The estimated time on one core, as a logarithm, since it can pass any float."""
        users, own = len(self.active), self._memories(size) * int(self.axis(size).cells.sum() + 1)
        states = sum(math.log10(math.comb(own + n - 1, n)) for n in Counter(self.kinds).values())
        each = math.log10(self._defaults[2]) + max(users - max(_DEFAULTS), 0) * math.log10(4)
        if self.fresh_gains:
            each += sum(math.log10(min(size.nodes, len(law.atoms[0]))) for law in self.laws)
        else:
            true_gain = self.true_gain(size)
            each += math.log10(4 + 8 * len(true_gain.factors) if true_gain else 4)
        stages = max(self.horizon - 1.8, 0.2)  # the last slot has nothing to decide
        matrices = (users + 1) * math.log10(own) - 9
        return max(states + each, matrices) + math.log10(1.6 * stages)

    def log10_bytes(self, size: Size) -> float:
        users, width = len(self.active), self._memories(size) * (self.axis(size).cells + 3).sum()
        tables = users * math.log10(width) + math.log10(8 * (self.horizon + 6 * users))
        rule = users * math.log10(size.nodes) + math.log10(16 * users + 8)
        return max(tables, rule, math.log10(32 * float(width) ** 2))


def _tail(law: Law) -> float:
    """How many times more gains a law needs than Rayleigh's, whose mean square is 2."""
    gains, weights = law.atoms
    return float(np.clip((weights @ gains**2 / 2.1) ** 0.05, 1, 1.6))
