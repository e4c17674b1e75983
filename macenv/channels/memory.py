"""A trace's correlation time, or memory. Blocks of it are independent only if far longer.

An interval over k blocks of time holds if the record's spectrum is flat up to the frequency of the
blocks. So only a band of a few times that is measured, as the squares `power` of the record's
slowest cosine coefficients. The band stops short of any cycle, such as the days in a month of
sunshine, so that it neither hides slow weather nor passes for it. It is fitted by Whittle's
likelihood with

    spectrum(frequency) = scale * (1 / (1 + (frequency * memory)**2) + floor).

That is the spectrum of a correlation of exp(-lag / memory), such as shadowing has, above a `floor`
of fast fading.
"""

import numpy as np
from scipy import fft

from macenv.support.arrays import Floats

_FLOORS = np.array([0, 0.001, 0.01, 0.03, 0.1, 0.3])
# The log-likelihood that each parameter must gain, so that chance does not pass for slow fading.
_MEMORY_PENALTY, _FLOOR_PENALTY = 1.0, 3.0
_MOST_AVERAGES = 4096
_BAND = 3  # the band that is fitted ends at this many times the frequency of the shortest blocks
_CYCLE = 25  # a coefficient with this many times the power of slower ones is a cycle, not noise


def memory(gains: Floats, shortest_block: float) -> float:
    """The slots over which the correlation of `gains` (slots, users) falls by a factor of e.

    It is 0 where that is too few to matter to blocks of `shortest_block` slots or more.
    """
    rates = np.log1p(gains)
    # Returns also depend on the depth of the fading, which may drift while its mean does not.
    swings = np.abs(np.diff(rates, axis=0))
    return max(_fitted_memory(each, shortest_block) for each in (rates, swings))


def _fitted_memory(series: Floats, shortest_block: float) -> float:
    pieces = min(len(series), _MOST_AVERAGES)
    if pieces < 4:
        return 0.0
    edges = np.arange(pieces + 1) * len(series) // pieces
    means = np.add.reduceat(series, edges[:-1]) / np.diff(edges)[:, np.newaxis]
    last = round(_BAND * len(series) / shortest_block)
    power = np.square(fft.dct(means, axis=0, norm="ortho")[1 : last + 1]).mean(axis=1)
    if power.max() < 1e-20:  # a constant, but for rounding
        return 0.0
    power = _before_any_cycle(power)
    frequency = np.pi * np.arange(1, len(power) + 1) / len(series)
    memories = np.concatenate([[0], np.geomspace(shortest_block / 10, len(series), 60)])
    spectra = 1 / (1 + np.outer(memories, frequency) ** 2) + _FLOORS[:, np.newaxis, np.newaxis]
    misfit = len(power) * np.log((power / spectra).mean(axis=2)) + np.log(spectra).sum(axis=2)
    penalty = _MEMORY_PENALTY * (memories > 0) + _FLOOR_PENALTY * (_FLOORS[:, np.newaxis] > 0)
    return float(memories[(misfit / 2 + penalty).min(axis=0).argmin()])


def _before_any_cycle(power: Floats) -> Floats:
    """Fading has less power at each higher frequency, so a high peak shows a cycle."""
    for index in range(12, len(power)):
        slower = power[index // 8 : 3 * index // 4].mean()
        if power[index] > _CYCLE * slower > 0:
            return power[: 3 * index // 4]
    return power
