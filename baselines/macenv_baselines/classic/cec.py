"""The paper's certainty equivalent controller.

1. Suppose that every later gain equals its mean.
2. Water-fill the energy left over the present slot and those imagined ones.
3. Spend what that plan spends now.

The m imagined slots are alike, so the plan may split energy evenly among them. They then act as
one slot of weight m with gains 1 / m, and a decision costs the same for any horizon.
"""

import numpy as np

from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.waterfill import solver


class CEC(Baseline):
    """Water-fills in each slot as if every later gain were its mean."""

    name = "cec"

    def _spend(self, energy: Floats, gains: Floats, to_come: int) -> Floats:
        imagined = np.stack([gains, np.full(gains.shape, 1 / to_come)], axis=1)
        return solver.solve(imagined, energy, 1.0, np.array([1.0, to_come])).energy[:, 0]
