"""The DP as an agent."""

import math

import numpy as np

from macenv import Scenario
from macenv.scenario import ScenarioLike
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.cache import Arrays, cached
from macenv_baselines.dp import bellman
from macenv_baselines.dp.solver import Problem
from macenv_baselines.threads import in_pieces

QUICK_SECONDS = 20.0
_MAX_BYTES = 2e9


class DP(Baseline):
    """The optimal online policy under independent fading, for up to about four users.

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

    def __init__(
        self,
        scenario: ScenarioLike,
        resolution: float = 1.0,
        *,
        max_seconds: float = 600.0,
        cache: bool = True,
    ) -> None:
        super().__init__(scenario)
        resolution = checks.number("resolution", resolution, 0.25, 100)
        limit = checks.positive("max_seconds", max_seconds)
        if reason := too_costly(self.scenario, limit, resolution):
            raise ValueError(
                f"{reason}. Use the agent adp, and the optimum's bracket, which work at any size; "
                "or from Python, lower resolution or raise max_seconds"
            )
        self._problem = Problem(self.scenario)
        self._size = self._problem.size(resolution)
        solved = cached("dp", self.scenario, self._size, self._solve, cache)
        self.value, self.error = float(solved["value"]), float(solved["error"])
        self._tables = solved["tables"]

    def _solve(self) -> Arrays:
        value, error, tables = 0.0, 0.0, np.zeros(0)
        if len(self._problem.active):
            value, tables = self._problem.solve(self._size)
            error = self._problem.error(self._size, value)
        return {"value": np.array(value), "error": np.array(error), "tables": tables}

    def _spend(self, energy: Floats, gains: Floats, to_come: int) -> Floats:
        active, levels = self._problem.active, self._size.levels
        spent = np.zeros(energy.shape)
        density = self._problem.density(levels)

        def work(rows: slice) -> None:
            held, seen = energy[rows].take(active, axis=1), gains[rows].take(active, axis=1)
            best = np.empty(held.shape)
            bellman.best_spending(self._tables[to_come], levels, density, held, seen, best)
            spent[rows, active] = best

        if len(active):
            in_pieces(work, len(energy), 2048)
        return spent


def too_costly(scenario: Scenario, max_seconds: float, resolution: float = 1.0) -> str | None:
    """Why the DP should not be started, if there is a reason."""
    problem = Problem(scenario)
    size = problem.size(resolution)
    start = f"the DP at N={scenario.n_users}, T={scenario.horizon} would take about"
    if (seconds := problem.log10_seconds(size)) > math.log10(max_seconds):
        return f"{start} {_duration(seconds)} on one core, over the limit of {max_seconds:g} s"
    if (space := problem.log10_bytes(size)) > math.log10(_MAX_BYTES):
        return f"{start} 10^{space:.1f} bytes of memory, over the limit of {_MAX_BYTES / 1e9:g} GB"
    return None


def _duration(log10_seconds: float) -> str:
    for unit, seconds, most in (("s", 1, 600), ("minutes", 60, 180), ("hours", 3600, 999)):
        if log10_seconds < math.log10(seconds * most):
            return f"{10**log10_seconds / seconds:.0f} {unit}"
    return f"10^{log10_seconds - math.log10(3600):.0f} hours"
