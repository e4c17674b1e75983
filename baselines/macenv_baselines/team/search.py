"""Finding the point that a response leaves where it is, by L-BFGS.

Many users who all respond at once overshoot, by a factor of up to their number. But their move is
the downhill direction of a convex function, so a quasi-Newton method can learn that factor. SciPy's
version will not do: it has no changing metric, and it stops on the noise in that function's value.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats

_MEMORY = 20
_FIRST_STEP = 0.3
_FLAT = 0.9  # a line search ends where the slope is under this share of the first
_TRIES = 20


class Trial(NamedTuple):
    point: Floats
    """Numbers from 0 to 1."""
    move: Floats
    """From there to the response."""
    height: float
    metric: Floats
    """The height's gradient is about `-metric * move`."""

    def dot(self, first: Floats, second: Floats) -> float:
        return float((self.metric * first * second).sum())


def trials(attempt: Callable[[Floats], Trial], start: Floats) -> Iterator[Trial]:
    """Every trial of a search, which goes on until the caller is content."""
    steps: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    yield (base := attempt(start))
    while True:
        direction = _direction(base, steps)
        first = base.dot(base.move, direction)
        length, short, far = 1.0, (0.0, first), None  # each is a length with its rate of descent
        for _ in range(_TRIES):
            yield (trial := attempt(np.clip(base.point + length * direction, 0, 1)))
            descent = base.dot(trial.move, direction)
            if descent < -_FLAT * first or (descent < 0 and trial.height > base.height):
                far = length, descent
            elif descent > _FLAT * first:
                short = length, descent
            else:
                break
            length *= 3
            if far:
                crossing = min(max(short[1] / (short[1] - far[1]), 0.1), 0.5)
                length = short[0] + crossing * (far[0] - short[0])
        steps.append((trial.point - base.point, base.move - trial.move))
        base = trial


def _direction(base: Trial, steps: deque[tuple[Floats, Floats]]) -> Floats:
    """The two-loop recursion, from earlier steps and the change that each made to the move."""
    dot, direction, amounts = base.dot, base.move.copy(), []
    curved = [(step, change) for step, change in steps if dot(step, change) > 0]
    for step, change in reversed(curved):
        amounts.append(dot(step, direction) / dot(step, change))
        direction -= amounts[-1] * change
    direction *= dot(*curved[-1]) / dot(curved[-1][1], curved[-1][1]) if curved else _FIRST_STEP
    for (step, change), amount in zip(curved, reversed(amounts), strict=True):
        direction += step * (amount - dot(change, direction) / dot(step, change))
    return direction
