"""Importance sampling of large gains, which are rare, yet can decide what energy is worth.

A gain is placed by its `tail`, the probability of a larger one, which is uniform from 0 to 1. Half
of the draws are left as they are. In each of the others, one gain in turn takes its tail from a
density `tilt` that favours small ones. Weighted by

    1 / (1/2 + 1/2 * mean of tilt(tail) over all the draw's gains)

means are unbiased, and no weight passes 2. The density is constant between powers of 2. It follows
the rate that a gain would earn, so that a weighted return is bounded however rare its cause, and
gives each power of 2 a part down to gains that an episode seldom meets.
"""

import math

import numpy as np
from scipy import special

from macenv.channels.laws import Law
from macenv.channels.synthetic import Independent, Synthetic
from macenv.support.arrays import Floats
from macenv_baselines.adp.sampling import draw_episodes, quasi_random

_LEAST_TAIL = 2.0**-50  # uniform numbers resolve little more
_EDGES = np.append(0.0, 2.0 ** np.arange(-49, 1))
_HEAVY_KURTOSIS = 100


def _extremes(model: Synthetic, snr: Floats) -> list[tuple[Law, float]]:
    """Each law, at the least and the greatest budget."""
    budgets = {snr[snr > 0].min(), snr.max()} if snr.any() else {1.0}
    return [(law, budget) for law in dict.fromkeys(model.laws) for budget in sorted(budgets)]


def has_rare_draws(model: Synthetic, snr: Floats) -> bool:
    """Whether a rate varies mostly by rare gains, so that a plain sample understates its error."""
    for law, budget in _extremes(model, snr):
        gains, weights = law.atoms
        rates = np.log1p(budget * gains)
        squares = (rates - weights @ rates) ** 2
        if weights @ squares**2 > _HEAVY_KURTOSIS * (weights @ squares) ** 2:
            return True
    return False


def share_beyond(model: Synthetic, snr: Floats, tail: float) -> float:
    """The greatest share of a user's mean rate that comes from gains with a tail below `tail`."""
    shares = []
    for law, budget in _extremes(model, snr):
        gains, weights = (each[::-1] for each in law.atoms)
        rates = weights * np.log1p(budget * gains)
        shares.append(float(rates[weights.cumsum() < tail].sum() / rates.sum()))
    return max(shares)


class ImportanceSampler:
    """Weighted draws of `model`'s gains, for users with the budgets `snr`."""

    def __init__(self, model: Synthetic, snr: Floats) -> None:
        self._model, sizes = model, np.diff(_EDGES)
        self._tilts_episodes = isinstance(model, Independent) and has_rare_draws(model, snr)
        largest = 1 - np.maximum(_EDGES[:-1], _LEAST_TAIL)
        rates = [sizes * np.log1p(x * law.quantile(largest)) for law, x in _extremes(model, snr)]
        by_rate = np.mean([(each + 1e-300) / (each + 1e-300).sum() for each in rates], axis=0)
        met = _EDGES[1:] > 1 / (32 * model.shape.horizon)
        masses = (by_rate + met / met.sum()) / 2
        self._tilt, self._cumulative = masses / sizes, np.append(0.0, masses.cumsum())

    def _draw(
        self, rng: np.random.Generator, groups: int, count: int, *shape: int
    ) -> tuple[Floats, Floats]:
        """Uniforms (groups, count, *shape, a gain's) that lead with the tail, and their weights."""
        size, half, each = math.prod(shape), count // 2, self._model.uniforms_per_gain
        uniforms = quasi_random(rng, groups * count, size, each).reshape(groups, count, size, -1)
        turns = (np.arange(half) + rng.random((groups, 1))) * (size / half)
        chosen = np.minimum(turns.astype(np.int64), size - 1)
        tilted = np.maximum(np.interp(turns - chosen, self._cumulative, _EDGES), _LEAST_TAIL)
        tails = uniforms[..., 0]
        tails[np.arange(groups)[:, np.newaxis], np.arange(half, count), chosen] = tilted
        tilt = self._tilt[np.minimum(np.frexp(tails)[1] + 49, 49).clip(0)]
        return uniforms.reshape(groups, count, *shape, each), 2 / (1 + tilt.mean(axis=-1)) / count

    def _gains(self, uniforms: Floats) -> Floats:
        laws, ranks = self._model.laws, 1 - uniforms[..., 0]
        if len(set(laws)) == 1:
            return laws[0].quantile(ranks)
        return np.stack([law.quantile(ranks[..., i]) for i, law in enumerate(laws)], axis=-1)

    def episodes(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Gains (count, T, N), and weights whose sum has mean 1. `count` is even."""
        if not self._tilts_episodes:
            return draw_episodes(self._model, rng, count)
        n_users, horizon, _ = self._model.shape
        uniforms, weights = self._draw(rng, 1, count, horizon, n_users)
        return self._gains(uniforms[0]), weights[0]

    def following(
        self, rng: np.random.Generator, gains: Floats, groups: int, draws: int
    ) -> tuple[Floats, Floats]:
        """The next slot's gains (groups or states, draws + 1, N), and weights that sum to 1.

        A last, middling draw takes up what the others' weights lack, which has mean 0. So what
        does not depend on the gains gets no noise from the weights.
        """
        uniforms, weights = self._draw(rng, groups, draws, gains.shape[-1])
        uniforms = np.concatenate([uniforms, np.full(uniforms[:, :1].shape, 0.75)], axis=1)
        weights = np.concatenate([weights, 1 - weights.sum(axis=1, keepdims=True)], axis=1)
        if isinstance(self._model, Independent):
            return self._gains(uniforms), weights
        # The tail is that of the fresh scatter's power, and the second number gives its phase.
        radius, phase = np.sqrt(-2 * np.log(uniforms[..., 0])), 2 * np.pi * uniforms[..., 1]
        normals = np.stack([radius * np.cos(phase), radius * np.sin(phase)], axis=-1)
        return self._model.following(gains, special.ndtr(normals.clip(-8, 8))), weights
