"""Both sides of the online optimum: a policy's return, and an information relaxation.

In hindsight, each unit kept after a slot pays a penalty: what it turned out to be worth to the
policy, less the mean of that over fresh draws. `docs/optimum.md` shows why the best plan under
those penalties is an upper bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macenv import Scenario, dynamics
from macenv.scoring import intervals
from macenv.support import progress
from macenv.support.arrays import Floats
from macenv_baselines.adp.agent import ADP, why_model_differs
from macenv_baselines.adp.policy import Decision, PricedPolicy
from macenv_baselines.adp.processes import PostDecision, Sample
from macenv_baselines.adp.sampling import power_of_two

REPLICATES = 16  # independent batches, whose spread gives the sampling error
_AIM = 1.5e-4  # for the relative half-width of the policy's return
_LEAST_MARGIN = 1e-5  # relative: for rounding, and for small effects that no batch met
_HOPELESS = 1e6  # a relative regret from penalties so wild that rounding may have spoiled it


class Bracket(NamedTuple):
    """In bit/s/Hz. Each fails with a probability of at most 2.5%."""

    lower: float
    upper: float
    regret: float
    """The most that the policy earns below the optimum."""


def why_no_bracket(scenario: Scenario) -> str | None:
    """The bracket draws from adp's model of the scenario, so that model must be true."""
    return ADP.declines(scenario) or why_model_differs(scenario)


def margin(batches: Floats) -> float:
    """Half of the 95% interval for the mean of independent batches."""
    return max(intervals.half_width(batches), _LEAST_MARGIN * abs(float(batches.mean())))


def bracket(policy: PricedPolicy, rng: np.random.Generator, effort: float) -> Bracket:
    """It holds whatever the policy's prices are. Poor ones only widen it."""
    size, allowed = len(policy.snr) * policy.horizon, policy.workload(effort)
    played = power_of_two(allowed.per_batch / size, 2, 2**15)
    mean_return, rounds = _return_estimator(policy, rng, played), range(REPLICATES)
    first = np.array([mean_return() for _ in progress.track(rounds, "simulating the policy")])
    # The first round sets the size of the second (Stein's rule), so that luck cannot end it early.
    shortfall = margin(first) / (_AIM * first.mean()) if first.any() else 0.0
    batches = min(REPLICATES * effort * shortfall**2, allowed.for_return / (played * size))
    more = progress.track(range(round(batches) - REPLICATES), "narrowing the lower bound")
    returns = np.append(first, [mean_return() for _ in more])

    draws, least = power_of_two(256 * math.sqrt(effort), 16, 2048), allowed.least_episodes
    affordable = allowed.for_penalties / (REPLICATES * draws * size)
    count = power_of_two(affordable, least, round(64 * effort) + least)
    tracked = progress.track(rounds, "finding the upper bound")
    regrets = np.array([_mean_regret(policy, rng, count, draws) for _ in tracked])

    earned, regret = float(returns.mean()), float(regrets.mean())
    lower = max(earned - margin(returns), 0.0)
    if not regret < _HOPELESS * (1 + earned):
        return Bracket(lower, math.inf, math.inf)
    upper = earned + regret + math.hypot(margin(returns), margin(regrets))
    return Bracket(lower, upper, regret + margin(regrets))


def _return_estimator(
    policy: PricedPolicy, rng: np.random.Generator, count: int
) -> Callable[[], float]:
    """A function that gives the policy's mean return over `count` fresh episodes.

    The energy that arrives has a known mean, so it serves as a control variate.
    """
    process = policy.process

    def returns(episodes: Sample) -> Floats:
        spent = np.stack([now.spent for now in policy.play(episodes, policy.initial)], axis=1)
        spent *= policy.unit
        return np.asarray(process.rates(spent, episodes.gains).sum(axis=1))

    def surplus(episodes: Sample) -> Floats:
        assert process.arrivals
        above_mean = np.minimum(episodes.arrivals[:, 1:-1], 1) - process.arrivals.usable_mean
        return np.asarray(above_mean.sum(axis=1) @ policy.snr / policy.snr.max())

    slope = 0.0
    if process.arrivals:
        pilot = process.episodes(rng, max(count, 32))
        if (control := surplus(pilot)).std() > 1e-9:
            slope = np.cov(returns(pilot), control)[0, 1] / control.var(ddof=1)

    def mean_return() -> float:
        episodes = process.episodes(rng, count)
        adjusted = returns(episodes) - (slope and slope * surplus(episodes))
        return float(np.einsum("e,e->", adjusted, episodes.weights))

    return mean_return


def _mean_regret(policy: PricedPolicy, rng: np.random.Generator, count: int, draws: int) -> float:
    """What penalised hindsight adds to the policy over `count` fresh episodes, in bit/s/Hz."""
    gains, arrivals, weights = episodes = policy.process.episodes(rng, count)
    by_slot = zip(*policy.play(episodes, policy.initial), strict=True)
    _, kept, worth = played = Decision(*(np.stack(each, axis=1) for each in by_slot))
    penalties = np.zeros(gains.shape)
    for slot in range(policy.horizon - 1):
        states = PostDecision(kept[:, slot], gains[:, slot], arrivals[:, slot])
        mean = policy.expected_worth(states, policy.horizon - 1 - slot, rng, draws, shared=True)
        actual = policy.process.if_kept(worth[:, slot + 1], kept[:, slot], arrivals[:, slot + 1])
        penalties[:, slot] = actual - mean
    regrets = policy.hindsight_regret(episodes, played, penalties)
    return float(regrets @ weights) * dynamics.BITS_PER_NAT
