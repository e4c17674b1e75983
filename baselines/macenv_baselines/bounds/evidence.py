"""Combining what several methods say of the optimum, so that no end contradicts another's."""

import math
from typing import NamedTuple

from macenv import Agent
from macenv.scoring.intervals import Interval
from macenv_baselines.bounds.bracket import Ends
from macenv_baselines.bounds.result import Optimum
from macenv_baselines.dp.agent import DP


class _Floor(NamedTuple):
    policy: Agent
    lower: float
    most: float
    """The most that the policy earns."""
    regret: float | None = None


class Evidence:
    """Policies' returns under the optimum, a ceiling over it, and perhaps a DP's value.

    A DP's policy must be added like any other, as the check on that value.
    """

    def __init__(self) -> None:
        self.dp: DP | None = None
        self._floors: list[_Floor] = []
        self._ceiling = math.inf

    def add_policy(self, policy: Agent, earns: Interval) -> None:
        self._floors.append(_Floor(policy, *earns))

    def add_ceiling(self, upper: float) -> None:
        self._ceiling = min(self._ceiling, upper)

    def add_bracket(self, policy: Agent, ends: Ends) -> None:
        self._floors.append(_Floor(policy, *ends))
        self.add_ceiling(ends.upper)

    @property
    def width(self) -> float:
        return self.conclusion().width if self._floors else 1.0

    def conclusion(self) -> Optimum:
        floors, upper = list(self._floors), self._ceiling
        if (dp := self.dp) is not None:
            # The error is only an estimate. A value that must move further than that is dropped.
            value = min(max(dp.value, *(floor.lower for floor in floors)), upper)
            if abs(value - dp.value) <= dp.error:
                upper = min(upper, value + dp.error)
                own = next(floor for floor in floors if floor.policy is dp)
                if (lower := min(value, dp.value) - dp.error) <= own.most:
                    floors.append(own._replace(lower=lower))
        best = max(floors, key=lambda floor: floor.lower)
        lower, upper = sorted([best.lower, upper])  # ends that meet can cross by sampling error
        method = "dp" if best.policy is dp else "bracket"
        return Optimum(lower, upper, method, best.policy, policy_regret=best.regret)
