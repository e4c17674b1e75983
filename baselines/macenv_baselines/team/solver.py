"""Best responses, repeated until nobody gains.

Users are independent, so with `q[i]` the transform of user i (see `member.py`), a slot pays

    sum over the points s of  weight(s) * (1 - product over users of (1 - q[i](s)))

in nats. That is linear in any one user's transform, so a best response is a one-user DP. The return
is concave in the policies, so a team of best responses is optimal.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats
from macenv_baselines.team.member import Member
from macenv_baselines.team.problem import Problem, Size
from macenv_baselines.team.search import Trial, trials

_STEP = 0.6  # of the quadrature, in log s; its relative error is about 1e-6
_TOL = 1e-5  # the relative gap at which the search ends
_REACH = 7  # the optimum is taken to lie within this many times the last move
_SOFTENING = 1e-3  # keeps the search's metric finite


class Outcome(NamedTuple):
    """Returns are in nats."""

    assumed: Floats
    """The transforms, by kind, slot and point, whose best responses make the best team found."""
    value: float
    """What that team earns."""
    bound: float
    """The most that any team earns on this grid."""


def log_silence(transforms: Floats) -> Floats:
    """`log E exp(-s x)`, which adds up over users."""
    return np.log1p(-np.clip(transforms, 0, 1 - 1e-15))


def team_return(total: Floats, weights: Floats) -> float:
    """From the `total` of all users' `log_silence`."""
    return float((-np.expm1(total) @ weights).sum())


class Solver:
    """A problem on one grid."""

    def __init__(self, problem: Problem, size: Size) -> None:
        points, self._weights = problem.quadrature(_STEP)
        self._rounds = problem.rounds(size)
        self.members = [Member(problem, kind, size, points) for kind in problem.kinds]
        self._counts = np.reshape([len(kind.users) for kind in problem.kinds], (-1, 1, 1))

    def equal_parts(self) -> Floats:
        """The transforms of a team to start from."""
        return np.array([each.play(each.equal_parts(), each.levels) for each in self.members])

    def value(self, transforms: Floats) -> float:
        return team_return((self._counts * log_silence(transforms)).sum(axis=0), self._weights)

    def slopes(self, transforms: Floats) -> Floats:
        """Of the `value`, in the transform of one user of each kind."""
        logs = log_silence(transforms)
        return np.asarray(self._weights * np.exp((self._counts * logs).sum(axis=0) - logs))

    def solve(self, start: Floats) -> Outcome:
        best, value, bound = start, -np.inf, np.inf
        for trial in islice(trials(self._respond, start), self._rounds):
            if (earned := self.value(trial.point + trial.move)) > value:
                best, value = trial.point, earned
            bound = min(bound, trial.height + self._allowance(trial))
            if bound - value <= _TOL * value:
                break
        return Outcome(best, value, max(bound, value))

    def _respond(self, assumed: Floats) -> Trial:
        """Best responses to the transforms `assumed`. They reach the top of the value's tangent.

        For one kind of user the value is concave in the transform, so that top is an upper bound.
        """
        slopes = self.slopes(assumed)
        responses = zip(self.members, slopes, strict=True)
        move = [each.play(each.respond(own), each.levels) for each, own in responses] - assumed
        slopes *= self._counts
        top = self.value(assumed) + float((slopes * move).sum())
        return Trial(assumed, move, top, slopes / (1 + _SOFTENING - assumed))

    def _allowance(self, trial: Trial) -> float:
        """How far the value may curve above its tangent, as it can where kinds move apart."""
        counts, logs = self._counts, log_silence(trial.point + np.minimum(trial.move, 0))
        relative = trial.move * np.exp(-logs)
        apart = relative - (counts * relative).sum(axis=0) / counts.sum()
        curvature = np.exp((counts * logs).sum(axis=0)) * (counts * apart**2).sum(axis=0)
        return float(_REACH**2 / 2 * (curvature @ self._weights).sum())
