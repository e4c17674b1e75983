"""Both sides of the online optimum. `docs/optimum.md` shows why the upper one holds."""

import math

import numpy as np

from macenv import dynamics
from macenv.scoring import intervals
from macenv.support.arrays import Floats
from macenv_baselines.adp.policy import PricedPolicy
from macenv_baselines.adp.sampling import draw_episodes, power_of_two, spread_uniforms
from macenv_baselines.bounds import hindsight
from macenv_baselines.threads import in_pieces

_REPLICATES = 16  # independent batches, whose spread gives the sampling error
_AIM = 1.5e-4  # for the relative half-width of the policy's return
_MAX_SWEEPS = 400


def bracket(pricing: PricedPolicy, rng: np.random.Generator, effort: float) -> tuple[float, float]:
    """In bit/s/Hz. Each end fails with a probability of at most 2.5%, whatever the prices."""
    returns = _policy_returns(pricing, rng, effort)
    size = len(pricing.snr) * pricing.horizon
    draws = power_of_two(256 * math.sqrt(effort), 16, 2048)
    episodes = power_of_two(3e7 * effort / (_REPLICATES * draws * size), 1, round(64 * effort) + 1)
    excess = np.array([_excess(pricing, rng, episodes, draws) for _ in range(_REPLICATES)])
    margin = intervals.half_width(returns)
    upper = returns.mean() + excess.mean() + math.hypot(margin, intervals.half_width(excess))
    return float(returns.mean() - margin), float(upper)


def _policy_returns(pricing: PricedPolicy, rng: np.random.Generator, effort: float) -> Floats:
    size = len(pricing.snr) * pricing.horizon
    episodes = power_of_two(2**19 / size, 1, 2**15)

    def batch() -> float:
        gains = draw_episodes(pricing.model, rng, episodes)
        received = np.einsum("etu,etu->et", gains, pricing.simulate(gains, pricing.snr))
        return float(dynamics.rate(received).sum()) / episodes

    # A first round sets the size of the second (Stein's rule), so that luck cannot end it early.
    first = np.array([batch() for _ in range(_REPLICATES)])
    needed = _REPLICATES * effort * (intervals.half_width(first) / (_AIM * first.mean())) ** 2
    more = round(min(needed, 3e7 * effort / (episodes * size))) - _REPLICATES
    return np.append(first, [batch() for _ in range(more)])


def _excess(pricing: PricedPolicy, rng: np.random.Generator, episodes: int, draws: int) -> float:
    """The mean of what charged hindsight adds to the policy, in bit/s/Hz."""
    model, snr, horizon = pricing.model, pricing.snr, pricing.horizon
    gains = draw_episodes(model, rng, episodes)
    spent, charges = np.empty(gains.shape), np.zeros(gains.shape)
    energy = np.tile(snr, (episodes, 1))
    for slot in range(horizon):
        spent[:, slot], worth = pricing.decide(energy, gains[:, slot], horizon - 1 - slot)
        if slot:
            fresh = spread_uniforms(rng, draws, len(snr), model.uniforms_per_gain)[np.newaxis]
            expected = pricing.expected_worth(energy, gains[:, slot - 1], horizon - slot, fresh)
            charges[:, slot] = charges[:, slot - 1] + worth - expected
        energy = energy - spent[:, slot]
    active = np.flatnonzero(snr)
    gains, charges, spent = (each.take(active, axis=2) for each in (gains, charges, spent))
    # A whole budget pays a constant charge in any plan, and a higher gain only raises the bound.
    charges = (charges - charges.min(axis=1, keepdims=True)) * snr[active]
    snrs, shares, regrets = (
        np.maximum(gains, 1e-9) * snr[active],
        spent / snr[active],
        np.empty(episodes),
    )

    def work(rows: slice) -> None:
        hindsight.regrets(snrs[rows], charges[rows], shares[rows], _MAX_SWEEPS, regrets[rows])

    in_pieces(work, episodes, 512 // shares[0].size)
    return float(regrets.mean()) * dynamics.BITS_PER_NAT
