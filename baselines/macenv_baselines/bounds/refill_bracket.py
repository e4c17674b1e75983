"""The bracket when batteries refill. `docs/harvesting.md` shows why its upper end holds.

In hindsight, each share kept after slot t pays a `fee`: what it turned out to be worth to the
policy, less the mean of that over fresh draws. The best plan then solves

    maximise  sum_t [ log(1 + snr[t] . share[t]) - fee[t] . kept[t] ]

Users take Newton steps in turn, each a directional water-filling whose level is the fees so far
less the price. What is returned is a dual bound, so stopping early only loosens it.
"""

import math

import numpy as np

from macenv import Scenario, dynamics
from macenv.support.arrays import Floats
from macenv.support.compiled import kernel
from macenv_baselines.adp.refill_policy import RefillPolicy, survives
from macenv_baselines.adp.sampling import power_of_two
from macenv_baselines.bounds.bracket import REPLICATES, Ends, ends_from
from macenv_baselines.threads import in_pieces
from macenv_baselines.waterfill.directional import dual_bound, fill, scratch_shape
from macenv_baselines.waterfill.refilling import by_user, total_rate

_GAINS = 1.6e7  # the most decided on for the policy's return, at an effort of 1
_MAX_SWEEPS = 300


def refill_bracket(policy: RefillPolicy, rng: np.random.Generator, effort: float) -> Ends:
    """The ends for a fitted policy. They hold whatever its prices are."""
    size, allowed = len(policy.snr) * policy.horizon, _GAINS * effort
    played = power_of_two(min(allowed / 32, 2**20) / size, 2, 2**15)
    draws = power_of_two(256 * math.sqrt(effort), 16, 2048)
    charged = power_of_two(allowed / (3 * REPLICATES * draws * size), 1, round(64 * effort) + 1)

    # The luck of the arrivals has a known mean, so most of its noise can be taken out.
    returns, luck = _play(policy, rng, max(played, 32))
    slope = np.cov(returns, luck)[0, 1] / luck.var(ddof=1) if luck.std() > 1e-9 else 0.0

    def policy_return() -> float:
        returns, luck = _play(policy, rng, played)
        return float(returns.mean() - slope * luck.mean())

    def excess() -> float:
        return float(_excess(policy, rng, charged, draws).mean())

    return ends_from(policy_return, excess, allowed / (played * size), effort)


def share_of_rare_arrivals(scenario: Scenario, tail: float) -> float:
    """How much of all energy comes in the largest arrivals, of probability `tail` together."""
    if not (scenario.arrivals and scenario.arrivals.modelled and scenario.snr.any()):
        return 0.0
    amounts, chances = scenario.arrivals.model.atoms
    income = np.minimum(amounts, 1) * chances * (scenario.horizon - 1)
    rare = income[np.cumsum(chances[::-1])[::-1] < tail].sum()
    return float(rare and rare / (income.sum() + scenario.initial_charges.mean()))


def _play(policy: RefillPolicy, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    """Returns, and how far each episode's usable arrivals lie above their mean."""
    gains, arrivals = draws = policy.draw(rng, count)
    assert arrivals is not None
    received = np.einsum(
        "etu,etu,u->et", policy.simulate(draws, policy.initial)[0], gains, policy.snr
    )
    surplus = np.minimum(arrivals[:, 1:-1], 1) - policy.arrivals.usable_mean
    return dynamics.rate(received).sum(axis=1), surplus.sum(axis=1) @ policy.snr / policy.snr.max()


def _excess(policy: RefillPolicy, rng: np.random.Generator, count: int, draws: int) -> Floats:
    """What charged hindsight adds to the policy on each of `count` episodes, in bit/s/Hz."""
    gains, arrivals = drawn = policy.draw(rng, count)
    assert arrivals is not None
    spent, kept, worth = policy.simulate(drawn, policy.initial)
    fees = np.zeros(gains.shape)
    for slot in range(policy.horizon - 1):
        to_come = policy.horizon - 1 - slot
        mean = policy.expected_worth(kept[:, slot], arrivals[:, slot], to_come, rng, draws)
        fees[:, slot] = worth[:, slot + 1] * survives(kept[:, slot], arrivals[:, slot + 1]) - mean
    active = np.flatnonzero(policy.snr)
    snrs = np.maximum(gains, 1e-9) * policy.snr  # a higher gain only raises the bound
    charges = np.tile(policy.initial[active], (count, 1))
    problem = by_user(snrs[..., active], arrivals[:, 1:, active], charges)
    fee, share = (np.array(each[..., active].mT, order="C") for each in (fees, spent))
    earned = np.log1p((gains * spent) @ policy.snr).sum(axis=1) - (fees * kept).sum(axis=(1, 2))
    bounds = np.empty(count)

    def work(rows: slice) -> None:
        for row in range(rows.start, rows.stop):
            bounds[row] = hindsight_bound(
                problem[0][row], problem[1][row], problem[2][row], fee[row], share[row],
                earned[row], np.empty(scratch_shape(policy.horizon)),
            )  # fmt: skip

    in_pieces(work, count, 512 // share[0].size)
    return np.asarray(np.maximum(bounds - earned, 0) * dynamics.BITS_PER_NAT)


@kernel
def hindsight_bound(
    snr: Floats, arrival: Floats, charge: Floats, fee: Floats, share: Floats, earned: float,
    scratch: Floats,
) -> float:  # fmt: skip
    """At least the charged maximum, in nats, starting from a plan `share` that has `earned`.

    Arrays are (N, T), and SNRs are above 0. It overwrites `share`.
    """
    users, slots = snr.shape
    weight, received, price = np.ones(slots), np.empty(slots), np.empty((users, slots))
    floor, width, ceiling, level = (
        np.empty(slots),
        np.empty(slots),
        np.empty(slots),
        np.empty(slots),
    )
    rate, bound = total_rate(snr, weight, share, received), math.inf
    for _ in range(_MAX_SWEEPS):
        fees = 0.0
        for i in range(users):
            paid = least = 0.0
            for t in range(slots):
                least += 1e-5 * snr[i, t] / (1 + received[t]) / slots
            for t in range(slots):
                slope = snr[i, t] / (1 + received[t])
                width[t] = 1 / (slope * slope + least)
                floor[t] = paid - slope - share[i, t] / width[t]
                price[i, t], ceiling[t] = paid, paid + fee[i, t]
                paid = ceiling[t]
                received[t] = max(received[t] - snr[i, t] * share[i, t], 0.0)
            fill(floor, width, ceiling, arrival[i], charge[i], share[i], level, scratch)
            battery = charge[i]
            for t in range(slots):
                received[t] += snr[i, t] * share[i, t]
                price[i, t] = max(price[i, t] - level[t], 0.5 * snr[i, t] / (1 + received[t]))
                fees += fee[i, t] * (battery - share[i, t])
                battery = min(battery - share[i, t] + arrival[i, t], 1.0)
        reached = total_rate(snr, weight, share, received) - fees
        bound = min(bound, dual_bound(snr, weight, arrival, charge, fee, price))
        if bound - reached <= 0.02 * (reached - earned) + 1e-5 * rate:
            break
    return bound
