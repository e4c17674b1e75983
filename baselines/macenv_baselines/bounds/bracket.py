"""Both sides of the online optimum. `docs/optimum.md` shows why the upper one holds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macenv import dynamics
from macenv.scoring import intervals
from macenv.support import progress
from macenv.support.arrays import Floats
from macenv_baselines.adp.policy import PricedPolicy
from macenv_baselines.adp.sampling import power_of_two
from macenv_baselines.adp.tails import weighted_episodes
from macenv_baselines.bounds import hindsight
from macenv_baselines.threads import in_pieces

REPLICATES = 16  # independent batches, whose spread gives the sampling error
_AIM = 1.5e-4  # for the relative half-width of the policy's return
_LEAST_MARGIN = 1e-5  # relative: for rounding, and for small effects that no batch met
_GAINS = 3e7  # the most decided on for each of the two means, at an effort of 1
_MAX_SWEEPS = 400


class Ends(NamedTuple):
    """In bit/s/Hz. Each fails with a probability of at most 2.5%."""

    lower: float
    upper: float
    regret: float
    """The most that the policy earns below the optimum."""


def margin(batches: Floats) -> float:
    """Half of the 95% interval for the mean of independent batches."""
    return max(intervals.half_width(batches), _LEAST_MARGIN * abs(float(batches.mean())))


def ends_from(
    policy_return: Callable[[], float], excess: Callable[[], float], most: float, effort: float
) -> Ends:
    """The two ends, from functions that each give an unbiased mean over a fresh batch.

    Args:
        policy_return: What a policy earns.
        excess: What charged hindsight adds to that. It is called `REPLICATES` times.
        most: How many calls of `policy_return` can be afforded.
        effort: Narrows the sampling error that is aimed for.
    """
    rounds = range(REPLICATES)
    first = np.array([policy_return() for _ in progress.track(rounds, "simulating the policy")])
    # The first round sets the size of the second (Stein's rule), so that luck cannot end it early.
    shortfall = margin(first) / (_AIM * first.mean()) if first.any() else 0.0
    more = range(round(min(REPLICATES * effort * shortfall**2, most)) - REPLICATES)
    second = [policy_return() for _ in progress.track(more, "narrowing the lower bound")]
    returns = np.append(first, second)
    excesses = np.array([excess() for _ in progress.track(rounds, "finding the upper bound")])
    earned, added = float(returns.mean()), float(excesses.mean())
    upper = earned + added + math.hypot(margin(returns), margin(excesses))
    return Ends(max(earned - margin(returns), 0.0), upper, added + margin(excesses))


def bracket(pricing: PricedPolicy, rng: np.random.Generator, effort: float) -> Ends:
    """The ends for a priced policy. They hold whatever its prices are."""
    model, snr, size = pricing.model, pricing.snr, len(pricing.snr) * pricing.horizon
    draw = weighted_episodes(model, snr)
    gains_allowed = _GAINS * effort / (2 if pricing.scatter else 1)
    # A long episode's return turns on a few slots, and the others are quick to decide.
    gains_played = gains_allowed * min(max(pricing.horizon / 250, 1), 4)
    played = power_of_two(min(gains_played / 64, 2**21) / size, 2, 2**15)
    draws = power_of_two(256 * math.sqrt(effort), 16, 2048)
    charged = power_of_two(gains_allowed / (REPLICATES * draws * size), 2, round(64 * effort) + 2)

    def policy_return() -> float:
        gains, weights = draw(rng, played)
        rates = pricing.rates(pricing.simulate(gains, snr), gains)
        return float(np.einsum("et,e->", rates, weights))

    def excess() -> float:
        gains, weights = draw(rng, charged)
        return float(_excess(pricing, rng, gains, draws) @ weights)

    return ends_from(policy_return, excess, gains_played / (played * size), effort)


def _excess(pricing: PricedPolicy, rng: np.random.Generator, gains: Floats, draws: int) -> Floats:
    """What charged hindsight adds to the policy on each episode, in bit/s/Hz."""
    snr, horizon, episodes = pricing.snr, pricing.horizon, len(gains)
    spent, charges = np.empty(gains.shape), np.zeros(gains.shape)
    energy = np.tile(snr, (episodes, 1))
    for slot in range(horizon):
        spent[:, slot], worth = pricing.decide(energy, gains[:, slot], horizon - 1 - slot)
        if slot:
            expected = pricing.expected_worth(
                energy, gains[:, slot - 1], horizon - slot, rng, draws, shared=True
            )
            charges[:, slot] = charges[:, slot - 1] + worth - expected
        energy = energy - spent[:, slot]
    gains, active = pricing.tangent_gains(spent, gains), np.flatnonzero(snr)
    gains, charges, spent = (each.take(active, axis=2) for each in (gains, charges, spent))
    # A whole budget pays a constant charge in any plan, and a higher gain only raises the bound.
    charges = (charges - charges.min(axis=1, keepdims=True)) * snr[active]
    snrs, shares = np.maximum(gains, 1e-9) * snr[active], spent / snr[active]
    regrets = np.empty(episodes)

    def work(rows: slice) -> None:
        hindsight.regrets(snrs[rows], charges[rows], shares[rows], _MAX_SWEEPS, regrets[rows])

    in_pieces(work, episodes, 512 // shares[0].size)
    return regrets * dynamics.BITS_PER_NAT
