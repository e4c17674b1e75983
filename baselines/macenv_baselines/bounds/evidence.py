"""Combining what several methods say of the optimum, so that no end contradicts another's."""

import math
from typing import NamedTuple

from macenv import Agent
from macenv.scoring.intervals import Interval
from macenv_baselines.bounds.bracket import Bracket
from macenv_baselines.bounds.result import Optimum
from macenv_baselines.dp.agent import DP


class _LowerBound(NamedTuple):
    policy: Agent
    lower: float
    most: float
    """The most that the policy earns."""
    regret: float | None = None


class Evidence:
    """Lower bounds from policies' returns, the least upper bound, and perhaps a DP's value.

    A DP's policy must be added like any other, as the check on that value.
    """

    def __init__(self) -> None:
        self.dp: DP | None = None
        self._lower_bounds: list[_LowerBound] = []
        self._upper = math.inf

    def add_policy(self, policy: Agent, earns: Interval) -> None:
        self._lower_bounds.append(_LowerBound(policy, *earns))

    def add_upper_bound(self, upper: float) -> None:
        self._upper = min(self._upper, upper)

    def add_bracket(self, policy: Agent, ends: Bracket) -> None:
        self._lower_bounds.append(_LowerBound(policy, *ends))
        self.add_upper_bound(ends.upper)

    @property
    def width(self) -> float:
        return self.conclusion().width if self._lower_bounds else 1.0

    def conclusion(self) -> Optimum:
        bounds, upper = list(self._lower_bounds), self._upper
        if (dp := self.dp) is not None:
            # The error is only an estimate. A value that must move further than that is dropped.
            value = min(max(dp.value, *(bound.lower for bound in bounds)), upper)
            if abs(value - dp.value) <= dp.error:
                upper = min(upper, value + dp.error)
                own = next(bound for bound in bounds if bound.policy is dp)
                if (lower := min(value, dp.value) - dp.error) <= own.most:
                    bounds.append(own._replace(lower=lower))
        best = max(bounds, key=lambda bound: bound.lower)
        lower, upper = sorted([best.lower, upper])  # ends that meet can cross by sampling error
        method = "dp" if best.policy is dp else "bracket"
        return Optimum(lower, upper, method, best.policy, policy_regret=best.regret)
