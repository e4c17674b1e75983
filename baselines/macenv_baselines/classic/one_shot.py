"""The one-shot policy, which is optimal as the SNR goes to 0.

There the rate is linear in energy, so each user faces its own stopping problem. With
`nu[0] = 0` and `nu[m] = E max(gain, nu[m - 1])`, a unit of energy is worth `nu[m]` with m slots to
come, and is spent as soon as the gain exceeds that.
"""

from collections.abc import Sequence

import numpy as np

from macenv.channels.laws import Law
from macenv.scenario import ScenarioLike
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.scope import FADING, HARVESTING


def stopping_values(laws: Sequence[Law], horizon: int) -> Floats:
    """`nu[m, user]` for m from 0 to `horizon`."""
    columns = {}
    for law in dict.fromkeys(laws):
        columns[law] = nu = np.zeros(horizon + 1)
        for to_come in range(horizon):
            nu[to_come + 1] = law.expected_max(nu[to_come])
    return np.stack([columns[law] for law in laws], axis=1)


class OneShot(Baseline):
    """Each user spends its whole budget in the first slot whose gain beats a threshold.

    With harvesting, it waits at most as long as an empty battery takes to refill, on average.
    """

    name = "one-shot"
    _handles = FADING | HARVESTING
    _is_simple_rule = True

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        self._nu = stopping_values(self.scenario.channel.laws, self.scenario.horizon)

    @property
    def thresholds(self) -> Floats:
        """The paper's nu_1 to nu_T as gains, (T, N). A user fires in slot t above nu_(t+1)."""
        return self._nu[:0:-1] * self.scenario.mean_gains

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        if self._arrivals:
            to_come = round(1 / max(self._arrivals.usable_mean, 1 / (to_come + 1))) - 1
        # Compared as observed, or rounding would lift a gain that equals its threshold above it.
        return np.where(gains > self._nu[to_come].astype(np.float32), energy, 0.0)
