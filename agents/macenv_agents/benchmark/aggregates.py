"""Statistics across tasks and training seeds, with 95% confidence intervals.

A share is uncertain twice over: another training seed would give another policy, and other episodes
another score for it. Each statistic here rises with every share, so the episodes' part is its range
as all shares move together to the ends of their own intervals. All runs play the same episodes, so
that part does not shrink with more runs. The seeds' part is added to it.

The interquartile mean and the probability of improvement are those of Agarwal and others, "Deep
Reinforcement Learning at the Edge of the Statistical Precipice".
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from macenv.scoring.intervals import Interval
from macenv.support.arrays import Floats

Estimate: TypeAlias = tuple[float, Interval]
"""A value and its 95% confidence interval."""

ENOUGH_RUNS = 5
"""With fewer, the spread between training seeds is poorly known."""
_RESAMPLES = 2000


class Shares(NamedTuple):
    """Arrays of tasks by runs: each share, and the ends of its interval over episodes."""

    values: Floats
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, tasks: Sequence[Sequence[Estimate]]) -> "Shares":
        cube = np.array([[(value, *ends) for value, ends in runs] for runs in tasks])
        return cls(*np.moveaxis(cube, 2, 0))

    def task(self, index: int) -> "Shares":
        return Shares(*(each[[index]] for each in self))


def _estimate(statistic: Callable[[Floats], Any], shares: Shares, seeds: float) -> Estimate:
    """The statistic, with its interval over episodes widened by the half-width `seeds`."""
    value, low, high = (float(statistic(each)) for each in shares)
    return value, (low - seeds, high + seeds)


def _t_quantile(degrees: float, tail: float = 0.025) -> float:
    return float(special.stdtrit(degrees, 1 - tail))


def mean(shares: Shares) -> Estimate:
    """The mean over tasks and runs. The seeds' part is Welch's, as tasks differ in spread."""
    tasks, runs = shares.values.shape
    seeds = 0.0
    if runs > 1 and (variances := shares.values.var(axis=1, ddof=1)).any():
        degrees = (runs - 1) / np.square(variances / variances.sum()).sum()
        seeds = _t_quantile(degrees) * math.sqrt(variances.sum() / runs) / tasks
    return _estimate(np.mean, shares, seeds)


def worst(shares: Shares) -> Estimate:
    """The mean over runs on the task where that is least."""
    tasks, runs = shares.values.shape
    values, lows, highs = Shares.of([[mean(shares.task(task))] for task in range(tasks)])
    # The least of several close means is low by luck, so the upper end is Bonferroni's.
    close, degrees = int((lows <= highs.min()).sum()), runs - 1 or math.inf
    stretch = _t_quantile(degrees, 0.025 / close) / _t_quantile(degrees)
    high = (values + stretch * (highs - values)).min()
    return float(values.min()), (float(lows.min()), float(high))


def _middle_half(scores: Floats) -> Any:
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1))
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def interquartile_mean(shares: Shares) -> Estimate:
    """The mean of the middle half of all shares.

    The seeds' part is a bootstrap of runs within each task. Its percentiles are too narrow with few
    runs, so its standard error is taken into Student's interval.
    """
    tasks, runs = shares.values.shape
    seeds = 0.0
    if runs > 1:
        picks = np.random.default_rng(0).integers(runs, size=(_RESAMPLES, tasks, runs))
        resampled = _middle_half(np.take_along_axis(shares.values[np.newaxis], picks, axis=2))
        seeds = _t_quantile(runs - 1) * math.sqrt(resampled.var() * runs / (runs - 1))
    return _estimate(_middle_half, shares, seeds)


def probability_of_improvement(ours: Shares, theirs: Shares) -> tuple[float, Interval | None]:
    """The chance that a run of ours beats a run of theirs on a random task. A tie counts half.

    Its variance is at most that of a proportion of as many trials as the method with fewer runs
    has, so the seeds' part is Wilson's interval, which stays open when every run wins. A single run
    is taken as fixed, and two of those leave nothing to estimate.
    """
    value = _wins(ours.values, theirs.values)
    if not (counts := [each.values.size for each in (ours, theirs) if each.values.shape[1] > 1]):
        return value, None
    low = _wilson_low(_wins(ours.lows, theirs.highs), min(counts))
    return value, (low, 1 - _wilson_low(_wins(theirs.lows, ours.highs), min(counts)))


def _wins(ours: Floats, theirs: Floats) -> float:
    return float(1 + np.sign(ours[:, :, np.newaxis] - theirs[:, np.newaxis]).mean()) / 2


def _wilson_low(proportion: float, trials: int) -> float:
    pull = _t_quantile(math.inf) ** 2 / trials
    reach = math.sqrt(pull * proportion * (1 - proportion) + pull**2 / 4)
    return max((proportion + pull / 2 - reach) / (1 + pull), 0.0)
