"""The DP as an agent."""

import numpy as np

from macenv import Scenario
from macenv.scenario import ScenarioLike
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.dp.problem import HANDLES
from macenv_baselines.dp.solution import solve, why_not
from macenv_baselines.dp.solver import Solver
from macenv_baselines.scope import why_unhandled

QUICK_SECONDS = 20.0


class DPAgent(Baseline):
    """An agent that acts on a solved DP."""

    _solver: Solver

    @classmethod
    def declines(cls, scenario: Scenario) -> str | None:
        return why_unhandled("the DP", HANDLES, scenario)

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        return self._solver.worth(np.full(len(energy), to_come), energy, gains, last).spent


class DP(DPAgent):
    """The optimal online policy under independent fading, for up to about four users.

    It models harvested energy. Like the paper's, it takes gains to be independent and current.

    Args:
        scenario: A scenario or an environment.
        resolution: Multiplies the numbers of energy levels and of gains, for each user.
        max_seconds: Refuse a size whose estimated time on one core is longer.
        cache: Whether to use the cache on disk.

    Attributes:
        value: The expected return by the DP's own table, in bit/s/Hz.
        error: An estimate of how far discretisation has moved `value`.
    """

    name = "dp"
    _exact = False

    def __init__(
        self,
        scenario: ScenarioLike,
        resolution: float = 1.0,
        *,
        max_seconds: float = 600.0,
        cache: bool = True,
    ) -> None:
        super().__init__(scenario)
        self._solver, self.value, self.error = solve(
            self.scenario, self._exact, resolution, max_seconds, cache
        )

    @classmethod
    def _too_slow(cls, scenario: Scenario) -> str | None:
        reason = why_not(scenario, QUICK_SECONDS, exact=False)
        return reason and f"{reason}; adp stands in for it"


class ExactDP(DP):
    """A DP that also models correlation and delay, and refuses a scenario that it cannot model."""

    _exact = True

    @property
    def caveat(self) -> None:
        return None
