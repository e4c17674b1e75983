"""Best responses, repeated until nobody gains.

Users are independent, so with `q[i]` the transform of user i (see `member.py`), a slot pays

    sum over the points s of  weight(s) * (1 - product over users of (1 - q[i](s)))

in nats. That is linear in any one user's transform, so a best response is a one-user DP. The return
is concave in the policies, so a team of best responses is optimal. Many users who respond at once
overshoot, which Anderson's acceleration corrects.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats
from macenv_baselines.team.member import Member
from macenv_baselines.team.problem import Problem, Size

_STEP = 0.6  # of the quadrature, in log s; its relative error is about 1e-6
_TOL = 1e-5  # the relative gap at which the search ends
_ROUNDS, _MEMORY = 60, 20
_LEAST_MIXING = 0.15
_SLOWNESS = 25  # transforms are taken to be at most sqrt(2 * this) rounds' moves from the best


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

    def solve(self, assumed: Floats) -> Outcome:
        best, bound = (-np.inf, assumed), np.inf
        history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        mixing = max(1 / self._counts.sum(), _LEAST_MIXING)
        for _ in range(_ROUNDS):
            slopes = self.slopes(assumed)
            responses = zip(self.members, slopes, strict=True)
            found = np.array([each.play(each.respond(own), each.levels) for each, own in responses])
            best = max(best, (self.value(found), assumed), key=lambda pair: pair[0])
            bound = min(bound, self._bound(assumed, found))
            if bound - best[0] <= _TOL * best[0]:
                break
            history.append((assumed, found - assumed))
            assumed = _anderson(history, np.sqrt(self._counts * slopes), mixing)
        return Outcome(best[1], best[0], max(bound, best[0]))

    def _bound(self, assumed: Floats, found: Floats) -> float:
        """The tangent of the `value` at `assumed`, at its highest, where the responses are `found`.

        For one kind of user the value is concave in the transform, so that is a bound. It can
        curve upwards where kinds move apart, and the last term estimates what that may add.
        """
        counts, moves = self._counts, found - assumed
        tangent = self.value(assumed) + (counts * self.slopes(assumed) * moves).sum()
        logs = log_silence(np.minimum(assumed, found))
        relative = moves * np.exp(-logs)
        apart = relative - (counts * relative).sum(axis=0) / counts.sum()
        curvature = np.exp((counts * logs).sum(axis=0)) * (counts * apart**2).sum(axis=0)
        return float(tangent + _SLOWNESS * (curvature @ self._weights).sum())


def _anderson(history: deque[tuple[Floats, Floats]], scale: Floats, mixing: float) -> Floats:
    """The next transforms to try: a step from the blend of those tried that would move least."""
    tried, moves = (np.array(each) for each in zip(*history, strict=True))
    scaled = (moves * scale).reshape(len(moves), -1)
    blend = np.linalg.lstsq((scaled[-1] - scaled[:-1]).T, scaled[-1], rcond=1e-8)[0]
    steps = tried + mixing * moves
    return np.clip(np.tensordot(np.append(blend, 1 - blend.sum()), steps, 1), 0, 1)
