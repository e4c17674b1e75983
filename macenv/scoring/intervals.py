"""95% intervals for means, and for ratios of means over the same episodes."""

import math
from typing import TypeAlias

import numpy as np
from scipy import special

from macenv.support.arrays import Floats, Ints

Interval: TypeAlias = tuple[float, float]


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
