"""The paper's certainty equivalent controller.

1. Suppose that every later gain equals its mean.
2. Water-fill the energy left over the present slot and those imagined ones.
3. Spend what that plan spends now.

The m imagined slots are alike, so the plan may split energy evenly among them. They then act as
one slot of weight m with gains 1 / m, and a decision costs the same for any horizon.

With harvesting, later arrivals are their means given the last one. Once those have settled, the
slots are alike again and merge in the same way. A merged slot may take m times the peak.
"""

from functools import cached_property

import numpy as np

from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.scope import FADING, HARVESTING
from macenv_baselines.waterfill import refilling, solver

_MOST_LOOKAHEAD = 32
_SETTLED = 0.05  # of the mean arrival


class CEC(Baseline):
    """Water-fills in each slot as if every later gain, and any later arrival, were its mean."""

    name = "cec"
    _handles = FADING | HARVESTING | {"peak"}
    _is_simple_rule = True

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        if self._arrivals is None:  # two slots and no battery limit, which has an exact solver
            imagined = np.stack([gains, np.full(gains.shape, 1 / to_come)], axis=1)
            weight = np.array([1.0, to_come])
            return solver.solve(imagined, energy, 1.0, weight, peak=self._peak).energy[:, 0]
        forecast = self._forecast[:, :to_come]
        unsettled = np.abs(forecast - forecast[:, -1:]) > _SETTLED * self._arrivals.usable_mean
        apart = min(int(unsettled.any(axis=0).sum()), _MOST_LOOKAHEAD)
        merged, states = to_come - apart, self._arrivals.state_of(last)
        # What arrives within the merged slots is spent there evenly, so it acts as more noise.
        income = forecast[:, apart + 1 :].sum(axis=1)[states]
        snrs, peak = np.full((len(energy), apart + 2, self.n_users), self._snr), None
        if self._peak is not None:  # it also uses up some of the room below the peak
            peak = np.full(snrs.shape, self.scenario.peaks)
            income = np.minimum(income, merged * peak[:, -1])
            peak[:, -1] = merged * peak[:, -1] - income
        snrs[:, 0] *= gains
        snrs[:, -1] /= merged + (income @ self._snr)[:, np.newaxis]
        arrivals = np.zeros(snrs.shape)
        arrivals[:, :-1] = forecast[states, : apart + 1].mT
        weight = np.append(np.ones(apart + 1), merged)
        charges = energy / np.where(self._snr > 0, self._snr, 1)
        return refilling.first_shares(snrs, arrivals, charges, weight, peak) * self._snr

    @cached_property
    def _forecast(self) -> Floats:
        assert self._arrivals
        return self._arrivals.forecast(self.scenario.horizon)
