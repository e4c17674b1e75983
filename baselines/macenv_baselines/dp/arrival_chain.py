"""Arrivals of energy as a small chain, and the kinks that they and a peak leave in a value."""

import heapq

import numpy as np

from macenv.channels.arrivals import Arrivals, LawArrivals, MarkovArrivals
from macenv.support.arrays import Floats, Ints
from macenv_baselines.dp.quadrature import quadrature

_AMOUNTS = 200  # stand in for a continuous law
_COMMON = 0.02  # a rarer amount leaves no kink worth a cut
_HELD, _KEPT = False, True
_LASTING = 0.8  # roughly how much of a kink is left one peak higher
_NARROWEST = 2e-3  # piece of an axis, as a share of the axis
_NARROWEST_CAPPED = 2e-5  # a peak's kinks are sharper, so a cut must not miss one by more


class ArrivalChain:
    """Its state is the last arrival. Independent arrivals, or none, need only one state.

    Attributes:
        amounts: What can arrive, in shares of the battery.
        chances: (states, amounts), the law of the next arrival.
        leads_to: The state that follows each amount.
        stationary: The law of the first state.
    """

    def __init__(self, arrivals: Arrivals | None, most_amounts: int = _AMOUNTS) -> None:
        self._model = model = arrivals.model if arrivals else None
        self.amounts, chances = model.atoms if model else (np.zeros(1), np.ones(1))
        if isinstance(model, LawArrivals) and model.mean:
            draws, chances = quadrature(model.law, most_amounts, 1 / model.mean, model.mean)
            self.amounts = draws * model.mean
        self.chances, self.stationary = chances[np.newaxis], np.ones(1)
        if isinstance(model, MarkovArrivals) and not model.independent:
            self.chances, self.stationary = model.transitions, model.stationary
        self.leads_to = np.arange(len(self.amounts)) % len(self.stationary)

    def states(self, last: Floats) -> Ints:
        return self._model.state_of(last) if self._model else np.zeros(last.shape, np.int64)

    def kinks(self, most: int, peak: float = 1.0, capacity: float = 1.0) -> Floats:
        """Where the value has kinks, the sharpest first, as shares of `capacity`.

        They are the charges from which a run of arrivals and of slots at the `peak` just fills the
        battery or just empties it.
        """
        likeliest = zip(self.amounts / capacity, self.chances.max(axis=0), strict=True)
        # A kink in the value of energy held is one in that of energy kept, an arrival lower. That
        # one returns in the value of energy held, where nothing is spent or else the peak.
        steps = {_HELD: [(-a, p) for a, p in likeliest if p > _COMMON], _KEPT: [(0.0, 0.5)]}
        queue, narrowest = [(-1.0, 1.0, _HELD)], _NARROWEST
        if peak < 1:
            steps[_KEPT].append((peak / capacity, _LASTING))
            queue.append((-_LASTING, peak / capacity, _HELD))
            narrowest = _NARROWEST_CAPPED

        def is_new(charge: float, known: list[float]) -> bool:
            return min(abs(charge - other) for other in known) > narrowest

        found, followed = [0.0, 1.0], {_HELD: [0.0], _KEPT: [0.0]}
        while queue and len(found) < most + 2:
            weight, charge, stage = heapq.heappop(queue)
            if 0 < charge <= 1 and is_new(charge, followed[stage]):
                followed[stage].append(charge)
                found += [charge] if is_new(charge, found) else []
                for step, lasting in steps[stage]:
                    heapq.heappush(queue, (weight * lasting, charge + step, not stage))
        return np.array(found[2:])
