"""What the team's solver assumes of its scenario: the kinds of user, their grids, and the cost."""

import math
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.channels.laws import Law
from macenv.channels.synthetic import Synthetic
from macenv.support.arrays import Floats, Ints
from macenv_baselines.dp.arrival_chain import ArrivalChain
from macenv_baselines.dp.problem import useful_shares

_LEVELS = 24  # for each factor of e in energy
_GAINS, _CHAIN_GAINS, _AMOUNTS = 128, 96, 32
_MOST_STATES = 1.6e7  # over all slots and kinds, at an effort of 1
_MOST_STATES_EVER = 2.5e8  # a policy of 1 GB
_ROUNDS, _MOST_ROUNDS = 20, 500  # on the largest grid, and on any
_COARSEST, _FAIR, _FINEST = 0.35, 0.6, 4.0
_BANDS_DB = (1e-6, 0.25, 0.5, 1, 1.5, 2, 3)


class Size(NamedTuple):
    """The resolutions in energy and in what is drawn at random, as multiples of the usual ones."""

    levels: float
    nodes: float


class Kind(NamedTuple):
    """Users who share a policy. Its energies are shares of the budget."""

    users: Ints
    snr: float
    """Their mean."""
    law: Law
    peak: float
    capacity: float
    """The most that is worth holding."""
    first_energy: float


class Problem:
    """The users who have energy. Gains that are no known chain count as independent and current."""

    def __init__(self, scenario: Scenario, effort: float) -> None:
        self.horizon, self.snr, self.arrivals = scenario.horizon, scenario.snr, scenario.arrivals
        known = isinstance(scenario.channel, Synthetic) and scenario.channel.markov
        self.correlation = scenario.correlation if known else 0.0
        self.delay = scenario.csi_delay if known else 0
        self._income = self.arrivals.model.usable_mean if self.arrivals and self.horizon > 1 else 0
        self._arrival_states, self._amounts = self.arrival_chain(1).chances.shape
        allowed = min(_MOST_STATES * max(effort, 1), _MOST_STATES_EVER)
        for band in _BANDS_DB:  # users of nearly one SNR share a policy, if they must
            self.kinds = self._kinds(scenario, band)
            self._load = max(sum(map(self._cost, self.kinds)), 1) / allowed
            affordable = 1 / math.sqrt(self._load)
            if affordable >= _FAIR:
                break
        self.too_large = affordable < _COARSEST
        self.resolution = min(max(math.sqrt(effort), _COARSEST), affordable, _FINEST)

    def _kinds(self, scenario: Scenario, band_db: float) -> list[Kind]:
        snr, laws, capacities = self.snr, scenario.channel.laws, useful_shares(scenario)
        first, peaks = np.minimum(scenario.initial_charges, capacities), scenario.peaks
        best, alike = snr.max(), dict[tuple[float, Law, float, float, float], list[int]]()
        for user in np.flatnonzero(snr * (first + self._income)).tolist():
            band = round(10 * math.log10(best / snr[user]), 7) // band_db
            key = band, laws[user], peaks[user], capacities[user], first[user]
            alike.setdefault(key, []).append(user)
        return [Kind(np.array(users), snr[users].mean(), *key[1:]) for key, users in alike.items()]

    def _cost(self, kind: Kind) -> float:
        """In states at the usual resolution, with allowances for each call and for the tables."""
        gains = memories = self.gain_count(1)
        if not self.correlation:
            gains, memories = 1 if self.delay else min(gains, len(kind.law.atoms[0])), 1
        by_level = self._arrival_states * (gains + memories * self._amounts / 4) + 8
        return float(by_level * len(self.energies(kind, kind.capacity, 1)) * (self.horizon + 30))

    def rounds(self, size: Size) -> int:
        """The most best responses that a search can afford. Most searches need under ten."""
        return round(min(_ROUNDS / (self._load * size.levels * size.nodes), _MOST_ROUNDS))

    def gain_count(self, resolution: float) -> int:
        return round((_CHAIN_GAINS if self.correlation else _GAINS) * resolution)

    def arrival_chain(self, resolution: float) -> ArrivalChain:
        return ArrivalChain(self.arrivals, round(_AMOUNTS * resolution))

    def energies(self, kind: Kind, most: float, resolution: float) -> Floats:
        """From 0 to `most`: evenly spaced below about one slot's spending, and in ratio above."""
        usual = min(kind.first_energy / self.horizon + self._income, kind.peak)
        knee = min(max(1 / kind.snr, usual / 50), usual) / 2
        span = math.log1p(most / knee)
        cells = max(round(_LEVELS * resolution * span), 2)
        return np.append(knee * np.expm1(np.arange(cells) * (span / cells)), most)

    def quadrature(self, step: float) -> tuple[Floats, Floats]:
        """Points `s` and weights, so that `log(1 + x)` is the weighted sum of `1 - exp(-s x)`."""
        most = sum(len(k.users) * k.snr * k.peak * k.law.atoms[0][-1] for k in self.kinds)
        points = np.exp(np.arange(3, math.log(3e-3 / (1 + most)), -step))[::-1]
        weights = step * np.exp(-points)
        weights[0] += step / math.expm1(step)  # all smaller points make a geometric series
        return points, weights
