"""Correlated Rayleigh gains as a chain over a grid.

The grid runs from 0 to the largest gain that can be observed. A value between its points is a cubic
in `log(1 + snr * gain)` through the four nearest, and a transition's weights are those of that
interpolation, averaged over the true law of the next gain. So the chain stays accurate when that
law is narrower than the grid, as it is at a correlation near 1.
"""

import math

import numpy as np
from scipy import special

from macenv.dynamics import MAX_OBSERVED_GAIN
from macenv.support.arrays import Floats, Ints

_FINE = np.append(0, np.geomspace(1e-14, MAX_OBSERVED_GAIN, 2000))
_STENCIL = np.arange(4)


def _measure(snr: float) -> Floats:
    """Rises over `_FINE` by 1 for each point of the default grid."""
    common = 7 * math.sqrt(6 * math.pi) * special.erf(np.sqrt(_FINE / 6))
    # Values follow the logarithm of a gain from the noise upward, and rare gains need few points.
    return np.asarray(common + 0.5 * np.log1p(max(snr, 1) * _FINE) + 2 * np.log1p(np.log1p(_FINE)))


def default_points(snr: float) -> int:
    return round(float(_measure(snr)[-1]))


def rice_density(amplitudes: Floats, centre: Floats | float, spread: float) -> Floats:
    """The law of the length of `centre` plus complex Gaussian noise, of `spread` in each part."""
    bessel = special.i0e(amplitudes * centre / spread**2)
    bell = np.exp(-(((amplitudes - centre) / spread) ** 2) / 2)
    return np.asarray(amplitudes / spread**2 * bessel * bell)


class GainChain:
    """`count` gains of a user who spends about `snr` in a slot."""

    def __init__(self, count: int, snr: float) -> None:
        measure = _measure(snr)
        self.gains = np.interp(np.linspace(0, measure[-1], count), measure, _FINE)
        self._snr, self._points = snr, np.log1p(snr * self.gains)

    def interpolation(self, gains: Floats) -> tuple[Ints, Floats]:
        """For each of `gains`, four points of the grid and their weights."""
        at = np.log1p(self._snr * np.minimum(gains, MAX_OBSERVED_GAIN))
        first = np.clip(np.searchsorted(self._points, at) - 2, 0, len(self._points) - 4)
        which = first[:, np.newaxis] + _STENCIL
        points, weights = self._points[which], np.ones(which.shape)
        for shift in _STENCIL[1:]:
            other = np.roll(points, shift, axis=1)
            weights *= (at[:, np.newaxis] - other) / (points - other)
        return which, weights

    def following(self, gain: float, correlation: float) -> Floats:
        """The weight of each point in a mean over the gain that comes after `gain`."""
        centre, spread = correlation * math.sqrt(gain), math.sqrt((1 - correlation**2) / 2)
        amplitudes, chances = np.array([centre]), np.ones(1)
        if spread:  # the amplitude has Rice's law
            edges = np.linspace(max(centre - 7 * spread, 0), centre + 7 * spread, 2001)
            amplitudes = (edges[1:] + edges[:-1]) / 2
            chances = rice_density(amplitudes, centre, spread)
        which, weights = self.interpolation(amplitudes**2)
        weights *= (chances / chances.sum())[:, np.newaxis]
        return np.bincount(which.ravel(), weights.ravel(), len(self.gains)).astype(np.float64)
