"""Arrivals of energy as a small chain, and the kinks that they leave in a value."""

import heapq

import numpy as np

from macenv.channels.arrivals import Arrivals, LawArrivals, MarkovArrivals
from macenv.support.arrays import Floats, Ints
from macenv_baselines.dp.quadrature import quadrature

_AMOUNTS = 200  # stand in for a continuous law
_COMMON = 0.02  # a rarer amount leaves no kink worth a cut
_NARROWEST = 2e-3  # piece of an axis, as a share of the battery


class ArrivalChain:
    """Its state is the last arrival. Independent arrivals, or none, need only one state.

    Attributes:
        amounts: What can arrive, in shares of the battery.
        chances: (states, amounts), the law of the next arrival.
        leads_to: The state that follows each amount.
        stationary: The law of the first state.
    """

    def __init__(self, arrivals: Arrivals | None) -> None:
        self._model = model = arrivals.model if arrivals else None
        self.amounts, chances = model.atoms if model else (np.zeros(1), np.ones(1))
        if isinstance(model, LawArrivals) and model.mean:
            draws, chances = quadrature(model.law, _AMOUNTS, 1 / model.mean, model.mean)
            self.amounts = draws * model.mean
        self.chances, self.stationary = chances[np.newaxis], np.ones(1)
        if isinstance(model, MarkovArrivals) and not model.independent:
            self.chances, self.stationary = model.transitions, model.stationary
        self.leads_to = np.arange(len(self.amounts)) % len(self.stationary)

    def states(self, last: Floats) -> Ints:
        return self._model.state_of(last) if self._model else np.zeros(last.shape, np.int64)

    def kinks(self, most: int) -> Floats:
        """The charges from which a run of arrivals just fills the battery, the likeliest first."""
        likeliest = self.chances.max(axis=0)
        steps = [(a, p) for a, p in zip(self.amounts, likeliest, strict=True) if p > _COMMON]
        found, queue = [0.0], [(-1.0, 1.0)]
        while queue and len(found) < most + 2:
            weight, charge = heapq.heappop(queue)
            if charge > 0 and min(abs(charge - other) for other in found) > _NARROWEST:
                found.append(charge)
                for amount, chance in steps:
                    heapq.heappush(queue, (weight * chance / 2, charge - amount))
        return np.array(found[2:])
