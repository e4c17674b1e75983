"""Whether a DP can be run; and running it, with an estimate of its error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.support import checks, progress
from macenv.support.arrays import Floats
from macenv_baselines.cache import Arrays, cached
from macenv_baselines.dp.problem import HANDLES, Problem
from macenv_baselines.dp.solver import Solver
from macenv_baselines.scope import why_not_markov, why_unhandled

_MAX_BYTES = 2e9
_LEAST_ERROR = 5e-5  # relative; two solves can agree more closely than either is right


class Solution(NamedTuple):
    solver: Solver
    value: float
    error: float


def solve(
    scenario: Scenario, exact: bool, resolution: float, max_seconds: float, cache: bool,
    probe: Callable[[Solver], Floats] | None = None,
) -> Solution:  # fmt: skip
    """The error is that of an episode's value, or the worst among the figures that `probe` reads.

    It is what fewer gains change, plus what fewer levels then change. Taken one at a time, the two
    cannot cancel. Both errors fall quickly with the resolution, so the changes overstate them.
    """
    resolution = checks.number("resolution", resolution, 0.25, 100)
    max_seconds = checks.positive("max_seconds", max_seconds)
    if reason := why_not(scenario, max_seconds, resolution, exact=exact):
        advice = "; or from Python, lower resolution or raise max_seconds" * ("limit" in reason)
        raise ValueError(
            f"{reason}. The agent adp, compare and optimum work on any scenario{advice}"
        )
    problem = Problem(scenario, exact)
    size = problem.size(resolution)
    finest = Solver(problem, size)

    def run() -> Arrays:
        sizes = [size.with_fewer_nodes().with_fewer_levels(), size.with_fewer_nodes(), size]
        costs, figures = [10 ** problem.log10_seconds(each) for each in sizes], []
        finest.compile()  # or its time would count towards the estimate of what is left
        with progress.task("solving the DP", sum(costs)) as advance:
            for each, cost in zip(sizes, costs, strict=True):
                solver = finest if each is size else Solver(problem, each)
                value = solver.solve(advance, cost)
                figures.append(np.append(value, probe(solver) if probe else []))
        error = np.abs(np.diff(figures, axis=0)).sum(axis=0).max()
        error += _LEAST_ERROR * value / min(resolution, 1) ** 2
        return {"value": np.array(value), "error": np.array(error), "tables": finest.tables}

    settings = [resolution, problem.correlation, problem.delay, probe is not None]
    solved = cached("dp", scenario, settings, run, cache)
    finest.tables = solved["tables"]
    return Solution(finest, float(solved["value"]), float(solved["error"]))


def why_not(
    scenario: Scenario, max_seconds: float, resolution: float = 1.0, *, exact: bool
) -> str | None:
    """Why a DP should not be started, if there is a reason. An `exact` one gives the optimum."""
    if reason := why_unhandled("the DP", HANDLES, scenario):
        return reason
    if exact and (reason := _unmodelled(scenario)):
        return f"no DP gives the optimum here, because {reason}"
    problem = Problem(scenario, exact)
    size = problem.size(resolution)
    start = f"the DP at N={scenario.n_users}, T={scenario.horizon} would take about"
    if (seconds := problem.log10_seconds(size)) > math.log10(max_seconds):
        return f"{start} {_duration(seconds)} on one core, over the limit of {max_seconds:g} s"
    if (space := problem.log10_bytes(size)) > math.log10(_MAX_BYTES):
        return f"{start} 10^{space:.1f} bytes of memory, over the limit of {_MAX_BYTES / 1e9:g} GB"
    return None


def _unmodelled(scenario: Scenario) -> str | None:
    if reason := why_not_markov(scenario):
        return reason
    if not scenario.memoryless and (users := np.count_nonzero(scenario.snr)) > 2:
        return f"correlation or delay leaves room for two users, not {users}"
    return None


def _duration(log10_seconds: float) -> str:
    for unit, seconds, most in (("s", 1, 600), ("minutes", 60, 180), ("hours", 3600, 999)):
        if log10_seconds < math.log10(seconds * most):
            return f"{10**log10_seconds / seconds:.0f} {unit}"
    return f"10^{log10_seconds - math.log10(3600):.0f} hours"
