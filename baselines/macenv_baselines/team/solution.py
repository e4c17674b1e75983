"""The optimal team, and the two ends of its return."""

import math
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.dynamics import BITS_PER_NAT
from macenv.support import progress
from macenv.support.arrays import Floats, Floats32
from macenv_baselines.cache import Arrays, cached
from macenv_baselines.team.member import Member
from macenv_baselines.team.problem import Problem, Size
from macenv_baselines.team.solver import Solver, log_silence, team_return

_COARSER, _FINER = 0.6, 1.6
_FINE_STEP = 0.3
_LEAST_ERROR = 5e-5  # relative; two grids can agree more closely than either is right


class Plan(NamedTuple):
    member: Member
    policy: Floats32


def solve(scenario: Scenario, effort: float, cache: bool) -> tuple[list[Plan], tuple[float, float]]:
    """A plan for each kind of user; the least that they earn, and the most that any team does.

    The upper end's error is what fewer nodes change, plus what fewer levels then change. The lower
    end comes from playing the plans on a finer grid, and its error is what that changes.
    """
    problem = Problem(scenario, effort)
    if not problem.kinds:
        return [], (0.0, 0.0)
    usual, coarse = problem.resolution, problem.resolution * _COARSER
    sizes = [Size(coarse, coarse), Size(usual, coarse), Size(usual, usual)]
    finest = Solver(problem, sizes[-1])

    def plans(assumed: Floats) -> list[Plan]:
        responses = zip(finest.members, finest.slopes(assumed), strict=True)
        return [Plan(member, member.respond(own)) for member, own in responses]

    def run() -> Arrays:
        assumed, bounds = finest.equal_parts(), []
        for size in progress.track(sizes, "solving the team's DP"):
            solver = finest if size is sizes[-1] else Solver(problem, size)
            assumed, value, bound = solver.solve(assumed)
            bounds.append(bound)
        as_planned, earned = _replay(problem, plans(assumed))
        least = _LEAST_ERROR * value / min(usual, 1) ** 2
        lower = earned - abs(as_planned - value) - least
        upper = max(bound + np.abs(np.diff(bounds)).sum(), as_planned) + least
        return {"assumed": assumed, "ends": np.array([max(lower, 0), upper]) * BITS_PER_NAT}

    settings = [effort, [kind.users.tolist() for kind in problem.kinds]]
    solved = cached("team", scenario, settings, run, cache)
    lower, upper = solved["ends"].tolist()
    return plans(solved["assumed"]), (lower, upper)


def _replay(problem: Problem, plans: list[Plan]) -> tuple[float, float]:
    """The return on a finer grid: with each user at its kind's mean SNR, and then at its own."""
    from scipy.interpolate import make_interp_spline

    points, weights = problem.quadrature(_FINE_STEP)
    size, logs = Size(*[problem.resolution * _FINER] * 2), np.log(points)
    as_planned, actual = np.zeros((2, problem.horizon, len(points)))
    for member, policy in plans:
        kind = member.kind
        finer = Member(problem, kind, size, points)
        transforms = finer.play(member.read_at(policy, finer.gains), member.levels)
        as_planned += len(kind.users) * log_silence(transforms)
        shifted = make_interp_spline(logs, transforms, 5, axis=1)  # an SNR only scales s
        for snr, count in zip(*np.unique(problem.snr[kind.users], return_counts=True), strict=True):
            actual += count * log_silence(shifted(logs + math.log(snr / kind.snr)))
    return team_return(as_planned, weights), team_return(actual, weights)
