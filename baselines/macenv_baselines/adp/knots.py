"""Where the table of prices has its knots, and which users share a table."""

import math
from collections import Counter

import numpy as np

from macenv import Scenario
from macenv.channels.arrivals import RandomArrivals
from macenv.support.arrays import Floats, Ints
from macenv_baselines.adp.processes import RAMP
from macenv_baselines.adp.table_rule import Grid

_MOST_JUMPS, _MOST_MULTIPLES, _MOST_CLASSES = 10, 20, 4


def layout(scenario: Scenario) -> tuple[Grid, Ints]:
    """The grid, and each user's class."""
    snr, peaks = scenario.snr, scenario.peaks
    levels = np.log(np.where(snr > 0, snr, snr.max() or 1))
    kinds = _classes(levels) * _MOST_CLASSES + _classes(np.log(peaks))
    classes = np.unique(kinds, return_inverse=True)[1]
    offsets = levels - (np.bincount(classes, levels) / np.bincount(classes))[classes]
    least = np.array([peaks[classes == each].min() for each in range(classes.max() + 1)])
    knots, coordinates = zip(*(_knots(scenario, peak) for peak in least), strict=True)
    # A class's knots are stretched to each member's own peak, where that member's price jumps.
    stretch = peaks / least[classes]
    stretched = _padded(knots)[classes] * stretch[:, np.newaxis]
    limits, ramps = np.where(peaks < 1, peaks, np.inf), _ramp(least)[classes] * stretch
    graded = bool(scenario.correlation and not scenario.arrivals)
    grid = Grid(stretched, _padded(coordinates)[classes], snr, offsets, limits, ramps, graded)
    return grid, classes


def _classes(levels: Floats) -> Ints:
    """Numbers from 0 up, the same for users with similar `levels`."""
    distinct, classes = np.unique(levels, return_inverse=True)
    if len(distinct) <= _MOST_CLASSES:
        return classes
    return np.asarray((levels - distinct[0]) / np.ptp(levels) * (_MOST_CLASSES - 1e-9), np.int64)


def _padded(rows: tuple[Floats, ...]) -> Floats:
    """Short rows go on rising, past a full battery."""
    size = max(map(len, rows))
    return np.array([np.append(row, row[-1] + 1 + np.arange(size - len(row))) for row in rows])


def _ramp(peak: Floats | float) -> Floats:
    return np.asarray(np.minimum(RAMP, peak / 100))


def _knots(scenario: Scenario, peak: float) -> tuple[Floats, Floats]:
    """Shares from 0 to 1, and their coordinates from -0.5 to 0.5, which stretch the low ones."""
    arrivals = scenario.arrivals.model if scenario.arrivals else None
    income = arrivals.usable_mean * scenario.horizon if arrivals else 0.0
    most_held = min(scenario.initial_charges.max() + income, scenario.horizon * peak, 1)
    knee = min(max(0.5 / (scenario.snr.max() or 1), 1e-3 * most_held), 4 * peak, 1)
    span = math.log1p(1 / knee)

    def coordinate(share: Floats) -> Floats:
        return 0.35 * share + 0.65 * np.log1p(share / knee) / span - 0.5

    fine = knee * np.expm1(np.linspace(0, span, 1000))
    even = np.interp(np.linspace(-0.5, 0.5, round(10 + 2 * span)), coordinate(fine), fine)
    even[0], even[-1] = 0, 1
    multiples = peak * np.arange(1, min(_MOST_MULTIPLES + 1, scenario.horizon) if peak < 1 else 0)
    multiples = multiples[multiples <= 1]
    overflows = _overflows(arrivals) if arrivals else np.empty(0)
    overflows = overflows[(np.abs(overflows[:, np.newaxis] - multiples) > RAMP).all(axis=1)]
    jumps = np.append(overflows, multiples)
    near = np.abs(coordinate(even)[:, np.newaxis] - coordinate(jumps)) < 0.3 / len(even)
    near[[0, -1]] = False
    knots = [even[~near.any(axis=1)], jumps, overflows - RAMP, multiples - _ramp(peak)]
    if arrivals:  # within a few arrivals of full, the price falls away, however small those are
        amounts, chances = arrivals.atoms
        usual = arrivals.usable_mean / (chances[amounts > 0].sum() or 1)
        top = 1 - max(usual, RAMP) * 0.25 * 2.0 ** np.arange(16)
        knots += [top[(top > (1 + 3 * even[-2]) / 4) & (top < overflows.min(initial=1) - 2 * RAMP)]]
    ordered = np.unique(np.concatenate(knots))
    return ordered, coordinate(ordered)


def _overflows(arrivals: RandomArrivals) -> Floats:
    """The shares kept that the likeliest runs of arrivals would just fill up."""
    amounts, chances = arrivals.atoms
    usual = (amounts > 2 * RAMP) & (chances > 0.02 * chances[amounts > 0].sum())
    runs, found = Counter({1.0: 1}), Counter[float]()
    for _ in range(_MOST_JUMPS):
        longer = Counter[float]()
        for share, chance in runs.most_common(_MOST_JUMPS):
            for amount, its in zip(amounts[usual], chances[usual], strict=True):
                if share - amount > 2 * RAMP:
                    longer[round(share - amount, 9)] += 0.9 * chance * its
        found.update(longer)
        runs = longer
    return np.array([share for share, _ in found.most_common(_MOST_JUMPS)])
