"""Fitting the prices of `refill_rule.py`.

Each price should equal the expected worth of what is kept, one slot later. That is Bellman's
equation for the value's gradient, and it is fitted from the deadline backward. The first pass
covers all states alike; later ones fit where the policy itself goes.
"""

import numpy as np

from macenv.support import progress
from macenv.support.arrays import Floats
from macenv_baselines.adp.refill_policy import RefillPolicy
from macenv_baselines.adp.sampling import power_of_two

_PASSES = (0.5, 0.5, 1.0)  # their sizes
_STRAYING = 0.2  # the share of users that are put in a state off the policy's path


def fit(policy: RefillPolicy, rng: np.random.Generator, effort: float) -> None:
    slots, users = len(policy.parameters), len(policy.snr)
    rows = 2048 * effort * min(1.0, 100 / slots) * np.sqrt(policy.parameters.shape[1] / 2)
    with progress.task("fitting adp's prices", sum(_PASSES) * (slots - 1)) as advance:
        for done, size in enumerate(_PASSES):
            least = min(64, 1e6 / users / slots)
            states = power_of_two(size * max(rows / users, least), 2, 2**15)
            path, arrivals = _states(policy, rng, states, on_path=done > 0)
            for to_come in range(1, slots):
                kept, last = _strayed(policy, rng, path[:, -1 - to_come], arrivals[:, -2 - to_come])
                target = policy.expected_worth(kept, last, to_come, rng, 32)
                policy.parameters[to_come] = _regress(policy, kept, last, to_come, target)
                advance(size)


def _states(
    policy: RefillPolicy, rng: np.random.Generator, count: int, on_path: bool
) -> tuple[Floats, Floats]:
    slots, draws = len(policy.parameters), policy.draw(rng, count)
    assert draws.arrivals is not None
    shape = (count, slots, len(policy.snr))
    if on_path:
        return policy.simulate(draws, policy.initial)[1], draws.arrivals
    return rng.random(shape) ** rng.lognormal(0.3, 0.7, (count, slots, 1)), draws.arrivals


def _strayed(
    policy: RefillPolicy, rng: np.random.Generator, kept: Floats, last: Floats
) -> tuple[Floats, Floats]:
    # Knots crowd together near a jump and near the brim, and every gap between them needs states.
    places = np.arange(len(policy.knots))
    anywhere = np.interp(rng.uniform(-1, len(places), kept.shape), places, policy.knots)
    kept = np.where(rng.random(kept.shape) < _STRAYING, anywhere, kept)
    # A decision's first guess is that no one spends, so whole states must be fuller too.
    fuller = np.clip((rng.random((len(kept), 1)) - 1 + _STRAYING) * 1.3 / _STRAYING, 0, 1)
    kept = (kept + fuller * (1 - kept)) * (policy.snr > 0)
    amounts = rng.choice(policy.arrivals.atoms[0], last.shape)
    return kept, np.where(rng.random(last.shape) < _STRAYING / 2, amounts, last)


def _regress(
    policy: RefillPolicy, kept: Floats, last: Floats, to_come: int, target: Floats
) -> Floats:
    """Gauss-Newton steps on nearly relative errors, held gently to the next slot's parameters."""
    groups, active = policy.groups(last)[1], np.broadcast_to(policy.snr > 0, kept.shape)
    members = [(groups == group) & active for group in range(policy.parameters.shape[1])]
    usual = [max(float(target[rows].mean()), 1e-30) if rows.any() else 1.0 for rows in members]
    prior = policy.parameters[to_come - 1].copy()
    if to_come == 1:
        prior[:, : len(policy.knots)] = np.log(usual)[:, np.newaxis]
    parameters: Floats = prior.copy()
    stiffness = np.full(prior.shape[1], 3e-3)
    stiffness[: len(policy.knots)] = 1e-4
    for _ in range(30):
        prices, slopes = policy.prices(parameters, kept, last)
        largest = 0.0
        for group, rows in enumerate(members):
            scale = np.sqrt((prices[rows] + 0.02 * usual[group]) * usual[group])
            design, residual = slopes[rows] / scale[:, np.newaxis], (target - prices)[rows] / scale
            pull = design.T @ residual + stiffness * (prior - parameters)[group]
            normal = design.T @ design
            step = np.linalg.solve(normal + np.diag(stiffness + 1e-12 * normal.trace()), pull)
            step[: len(policy.knots)] = np.clip(step[: len(policy.knots)], -1.5, 1.5)
            change = np.abs(design @ step * scale / (prices[rows] + 0.02 * usual[group]))
            change = change.max(initial=0)
            parameters[group] += step / max(change / 1.5, 1)
            largest = max(largest, change)
        if largest < 0.05:
            break
    return parameters
