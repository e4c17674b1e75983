"""Statistics across tasks and training seeds.

They follow Agarwal and others, "Deep Reinforcement Learning at the Edge of the Statistical
Precipice". Scores are arrays of tasks by runs. The bootstrap resamples runs within each task.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from macenv.scoring.intervals import Interval
from macenv.support.arrays import Floats


def _stratified_interval(strata: Sequence[Floats], statistic: Callable[..., Any]) -> Interval:
    from scipy.stats import bootstrap

    result = bootstrap(strata, statistic, n_resamples=4000, method="percentile", batch=500, rng=0)
    return float(result.confidence_interval.low), float(result.confidence_interval.high)


def _interquartile_mean(*tasks: Floats, axis: int = -1) -> Any:
    from scipy.stats import trim_mean

    return trim_mean(np.concatenate(tasks, axis=axis), 0.25, axis=axis)


def interquartile_mean(scores: Floats) -> tuple[float, Interval]:
    """The mean of the middle half of all scores. One run a task leaves nothing to resample."""
    value = float(_interquartile_mean(*scores))
    if scores.shape[1] == 1:
        return value, (value, value)
    return value, _stratified_interval(list(scores), _interquartile_mean)


def _wins(*samples: Floats, axis: int = -1) -> Any:
    pairs = zip(samples[: len(samples) // 2], samples[len(samples) // 2 :], strict=True)
    signs = [np.sign(ours[..., :, None] - theirs[..., None, :]) for ours, theirs in pairs]
    return (1 + np.mean(signs, axis=(0, -2, -1))) / 2


def probability_of_improvement(ours: Floats, theirs: Floats) -> tuple[float, Interval | None]:
    """The chance that a run of ours beats a run of theirs on a random task. A tie counts half."""
    value = float(_wins(*ours, *theirs))
    if ours.shape[1] == theirs.shape[1] == 1:
        return value, None
    # SciPy wants two of everything; resampling a doubled run changes nothing.
    both = [each.repeat(2, axis=1) if each.shape[1] == 1 else each for each in (ours, theirs)]
    return value, _stratified_interval([*both[0], *both[1]], _wins)
