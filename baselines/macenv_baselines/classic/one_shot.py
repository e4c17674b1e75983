"""The one-shot policy, which is optimal as the SNR goes to 0.

There the rate is linear in energy, so each user faces its own stopping problem. With
`nu[0] = 0` and `nu[m] = E max(gain, nu[m - 1])`, a unit of energy is worth `nu[m]` with m slots to
come, and is spent as soon as the gain exceeds that.

Under a peak-power limit the energy goes in portions of one peak each, and the problem is one of
multiple stopping. A user keeps the portions that are worth more than the gain. A unit of the j-th
is worth `nu[m, j] = E clip(gain, nu[m - 1, j], nu[m - 1, j - 1])`.
"""

import math
from collections.abc import Sequence

import numpy as np

from macenv.channels.laws import Law
from macenv.scenario import Scenario, ScenarioLike
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.scope import FADING, HARVESTING

_MOST_THRESHOLDS = 2_000_000


def stopping_values(laws: Sequence[Law], horizon: int) -> Floats:
    """`nu[m, user]` for m from 0 to `horizon`."""
    columns = {}
    for law in dict.fromkeys(laws):
        columns[law] = nu = np.zeros(horizon + 1)
        for to_come in range(horizon):
            nu[to_come + 1] = law.expected_max(nu[to_come])
    return np.stack([columns[law] for law in laws], axis=1)


def portion_values(law: Law, horizon: int, portions: int) -> Floats:
    """`nu[m, j]` for m from 0 to `horizon`. It falls with j, and is 0 from j = m on."""
    nu = np.zeros((horizon + 1, portions))
    for to_come in range(horizon):
        before = nu[to_come, : to_come + 1]
        at_least = np.array([law.expected_max(level) for level in before.tolist()])
        excess = np.append(0, at_least - before)[:-1]  # over the threshold before, which clips it
        nu[to_come + 1, : to_come + 1] = at_least - excess
    return nu


def _portions(scenario: Scenario) -> int:
    """The most that any user can have and still spend."""
    return math.ceil(1 / max(float(scenario.peaks.min()), 1 / scenario.horizon))


class OneShot(Baseline):
    """Each user spends its whole budget in the first slot whose gain beats a threshold.

    Under a peak-power limit, it sends at full power in its best few slots, by a threshold for each.
    With harvesting, it waits at most as long as an empty battery takes to refill, on average.
    """

    name = "one-shot"
    decentralised = True
    _handles = FADING | HARVESTING | {"peak"}
    _is_simple_rule = True

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        laws, horizon = self.scenario.channel.laws, self.scenario.horizon
        self._nu = stopping_values(laws, horizon)
        if self._peak is not None:
            portions = _portions(self.scenario)
            made = {law: portion_values(law, horizon, portions) for law in set(laws)}
            self._by_portion = [made[law] for law in laws]

    @classmethod
    def declines(cls, scenario: Scenario) -> str | None:
        count = scenario.horizon * _portions(scenario) * len(set(scenario.channel.laws))
        if scenario.peak is not None and count > _MOST_THRESHOLDS:
            return (
                f"one-shot would need {count:,} thresholds for so low a peak over so many slots, "
                f"and its limit is {_MOST_THRESHOLDS:,}"
            )
        return super().declines(scenario)

    @property
    def thresholds(self) -> Floats:
        """The paper's nu_1 to nu_T as gains, (T, N). A user fires in slot t above nu_(t+1).

        Under a peak-power limit, they are those for a user's last portion.
        """
        return self._nu[:0:-1] * self.scenario.mean_gains

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        if self._arrivals:
            to_come = round(1 / max(self._arrivals.usable_mean, 1 / (to_come + 1))) - 1
        # Compared as observed, or rounding would lift a gain that equals its threshold above it.
        if self._peak is None:
            return np.where(gains > self._nu[to_come].astype(np.float32), energy, 0.0)
        kept = [
            np.searchsorted(-nu[to_come, :to_come].astype(np.float32), -gain, "right")
            for nu, gain in zip(self._by_portion, gains.T, strict=True)
        ]
        return np.asarray(np.maximum(energy - np.column_stack(kept) * self._peak, 0))
