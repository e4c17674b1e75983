"""95% intervals for means, and for ratios of means over the same episodes."""

import math
from typing import TypeAlias

import numpy as np
from scipy import special

from macenv.support import caveats
from macenv.support.arrays import Floats, Ints

Interval: TypeAlias = tuple[float, float]

FEW_EPISODES = (
    "A few episodes with very large returns carry the mean, so confidence intervals may be too "
    "narrow. Play many more episodes, or use a longer trace if there is one."
)
_ENOUGH_EFFECTIVE_SIZE = 30


def half_width(values: Floats, blocks: Ints | None = None) -> float:
    """Half of Student's interval for the mean. Values within one block may be dependent."""
    deviations = values - values.mean()
    if blocks is not None:
        deviations = np.bincount(blocks, deviations)[np.bincount(blocks) > 0].astype(np.float64)
    count = len(deviations)
    if count < 2:
        return math.inf
    error = math.sqrt(np.square(deviations).sum() * count / (count - 1)) / len(values)
    return float(special.stdtrit(count - 1, 0.975)) * error


def mean_interval(values: Floats, blocks: Ints | None = None) -> Interval:
    mean, half = float(values.mean()), half_width(values, blocks)
    return mean - half, mean + half


def paired_ratio(
    values: Floats, reference: Floats, blocks: Ints | None = None
) -> tuple[float, Interval]:
    """mean(values) / mean(reference), with its interval by the delta method."""
    scale = float(reference.mean())
    if scale == 0:  # nothing could be sent, so nothing was lost
        return 1.0, (1.0, 1.0)
    ratio = float(values.mean()) / scale
    half = half_width(values - ratio * reference, blocks) / scale
    return ratio, (ratio - half, ratio + half)


def warn_if_few_carry(
    returns: Floats, blocks: Ints | None = None, deviations: Floats | None = None
) -> None:
    """Warn where Student's interval fails for a heavy tail, whose rare returns a sample misses.

    That is where under half of the episodes carry the mean, and only a few the variance of
    `deviations`, which are those of the returns from their mean unless given.
    """
    if deviations is None:
        deviations = returns - returns.mean()
    if blocks is not None:  # a window of a trace is no more evidence for being played again
        distinct = np.unique(returns, return_index=True)[1]
        returns, deviations = returns[distinct], deviations[distinct]
    if (
        0 < _effective_size(returns) < len(returns) / 2
        and 0 < _effective_size(deviations**2) < _ENOUGH_EFFECTIVE_SIZE
    ):
        caveats.warn(FEW_EPISODES)


def _effective_size(weights: Floats) -> float:
    """How many equal weights would be as concentrated: the effective sample size."""
    if not (total := weights.sum()):
        return 0.0
    return float(1 / np.square(weights / total).sum())
