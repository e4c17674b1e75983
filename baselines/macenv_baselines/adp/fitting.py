"""Fitting each price to the expected worth one slot later, from the deadline backward.

That is Bellman's equation for the value's gradient. It is fitted where the policy itself goes, so
passes alternate between playing and fitting. Each slot's fit is the next one's target, so an error
that every fit makes adds up over the horizon. Three things prevent that:

- the correction's penalty draws it toward the later slot's, where one toward 0 would wear it away;
- some states come from other slots' paths, or the prices would drift freely off the path;
- rare large gains, which alone move a price far from the deadline, are oversampled (`tails.py`).
"""

import numpy as np

from macenv.support import progress
from macenv.support.arrays import Floats
from macenv_baselines.adp import spending_rule
from macenv_baselines.adp.policy import PricedPolicy
from macenv_baselines.adp.sampling import draw_episodes, power_of_two

_STRAY_WEIGHT = 0.1  # of the quarter of the states that lie off the path
_PENALTY = 1e-6


def fit(pricing: PricedPolicy, rng: np.random.Generator, effort: float) -> None:
    """Set `pricing.parameters`."""
    users, horizon = len(pricing.snr), pricing.horizon
    rows = 4096 * effort * min(1.0, 20 / horizon)
    least = min(64 * max(effort, 1) ** 0.5, 2e7 / users / horizon)
    states = power_of_two(max(rows / users, least), 2, 2**16)
    passes, draws = (3, 64) if horizon <= 50 else (2, 32)
    draws = draws if users * horizon <= 10_000 else 16
    strays = np.arange(states // 4)
    weights = np.where(np.arange(states) < len(strays), _STRAY_WEIGHT, 1.0)
    # Errors are relative, and weighted toward the users who have the most at stake.
    weights = np.outer(weights, (pricing.snr / pricing.snr.max()) ** 0.25)
    with progress.task("fitting adp's prices", passes * (horizon - 1)) as advance:
        for _ in range(passes):
            path_kept, path_gains = _paths(pricing, rng, states)
            for to_come in range(1, horizon):
                kept, gains = (each[:, -1 - to_come].copy() for each in (path_kept, path_gains))
                kept[strays] = path_kept[strays, rng.integers(horizon - 1, size=len(strays))]
                gains[strays] *= rng.uniform(1, 3, (len(strays), users))
                target = pricing.expected_worth(kept, gains, to_come, rng, draws, shared=False)
                pricing.parameters[to_come] = _regress(
                    pricing, kept, gains, to_come, target, weights
                )
                advance(1)


def _paths(pricing: PricedPolicy, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    """The energy kept after each slot, and the gains: both (count, T, N)."""
    gains = draw_episodes(pricing.model, rng, count)
    # Varied budgets show the fit the states near the policy's path as well as on it.
    budgets = pricing.snr * rng.lognormal(0, 0.2, (count, len(pricing.snr)))
    budgets *= rng.lognormal(0, 0.2, (count, 1))
    spent = pricing.simulate(gains, budgets).cumsum(axis=1)
    return np.maximum(budgets[:, np.newaxis] - spent, 0), gains


def _regress(
    pricing: PricedPolicy,
    kept: Floats,
    gains: Floats,
    to_come: int,
    target: Floats,
    weights: Floats,
) -> Floats:
    from scipy.optimize import nnls

    outlook, promise = pricing.outlook(gains, to_come)
    held, weight = outlook * kept, weights.ravel()
    total = np.broadcast_to(held.sum(axis=1, keepdims=True), held.shape)
    terms = np.stack([np.ones(held.shape), total, held], axis=-1) * (target / outlook)[..., None]
    terms = terms.reshape(-1, 3)
    base = nnls(terms * weight[:, np.newaxis], weight)[0]
    base[0] = max(base[0], 1e-3)
    design = spending_rule.features(held, promise, to_come).reshape(held.size, -1) * weight[:, None]
    normal = np.einsum("rj,rk->jk", design, design) + _PENALTY * held.size * np.eye(design.shape[1])
    later = pricing.parameters[to_come - 1, 3:]
    residual = (terms @ base - 1) * weight - np.einsum("rj,j->r", design, later)
    return np.append(base, later + np.linalg.solve(normal, np.einsum("rj,r->j", design, residual)))
