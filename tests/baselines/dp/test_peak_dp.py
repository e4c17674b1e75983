"""The DP and the ground truth under a peak-power limit."""

import itertools

import numpy as np
import pytest
from scipy import special

from macenv import Scenario, State, evaluate, state_to_observation
from macenv_baselines import DP, Greedy, ground_truth, optimum
from macenv_baselines.dp.agent import ExactDP

MARKOV = {"model": "markov", "amounts": [0, 0.3], "transitions": [[0.9, 0.1], [0.1, 0.9]]}
ODD_MARKOV = {**MARKOV, "amounts": [0, 0.37]}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


COLUMNS = ("users", "horizon", "snr_db", "peak", "harvest", "expected")
QUICK = [  # from a separate DP on a lattice
    (2, 5, 0, 0.2, None, 2.29613),
    (2, 5, 0, 0.4, None, 2.96398),
    (2, 5, 10, 0.3, None, 11.53966),
    (2, 5, -10, 0.5, None, 0.43912),
    (1, 20, 0, 0.1, None, 2.10577),
    (2, 5, [10, -5], [0.25, 0.6], None, 7.32198),
    (1, 50, 10, 0.2, MARKOV, 49.78287),
]
COSTLY = [slow(2, 20, 0, 0.1, None, 4.08784), slow(2, 20, 10, 0.2, MARKOV, 36.32861)]


@pytest.mark.parametrize(COLUMNS, QUICK + COSTLY)
@pytest.mark.quick_cases(0, 3, 6)
def test_the_optimum_contains_the_reference(users, horizon, snr_db, peak, harvest, expected):
    found = optimum(Scenario(users, horizon, snr_db, harvest=harvest, peak=peak))
    assert found.lower <= expected <= found.upper
    assert found.width < 5e-4
    assert not found.caveats


def test_values_q_values_and_actions_match_brute_force():
    budgets, values, levels, most = np.array([3.0, 1.0]), [0.4, 1.6], 81, np.array([32, 56])
    shares = np.stack(np.indices((levels, levels)), axis=-1) / (levels - 1)
    draws = np.array(list(itertools.product(values, repeat=2)))
    rates = np.log2(1 + shares * budgets @ draws.T)
    future = np.zeros((levels, levels))
    for _ in range(3):
        later, worth = future, np.empty(rates.shape)
        for i, j in np.ndindex(levels, levels):
            options = rates[: i + 1, : j + 1] + later[i::-1, j::-1, None]
            worth[i, j] = options[: most[0] + 1, : most[1] + 1].max(axis=(0, 1))
        future = worth.mean(axis=-1)
    fading = {"model": "discrete", "values": values}
    scenario = Scenario(2, 3, energy=budgets, fading=fading, peak=most / 80)
    truth = ground_truth(scenario)
    seen = state_to_observation(State(shares[:, :, None] * budgets, draws, 3), scenario)
    close = {"rtol": 0, "atol": 1e-3}  # the lattice's own error
    np.testing.assert_allclose(truth.value(seen), worth, **close)
    np.testing.assert_allclose(
        truth.regret(seen, truth.predict(seen.reshape(-1, 5))[0].reshape(levels, levels, 4, 2)),
        0,
        atol=1e-6,
    )
    # From full batteries, an action of 0 spends half of each peak.
    np.testing.assert_allclose(
        truth.q(seen[-1, -1], [0, 0]), rates[16, 28] + later[64, 52], **close
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"peak": 0.25},
        {"peak": 0.1, "snr_db": 50},
        {"peak": 1e-6, "snr_db": 50},
        {"peak": 1e-6, "snr_db": 55, "harvest": MARKOV, "initial_charge": 0.5},
        {"peak": 0.2, "snr_db": 10, "correlation": 0.9, "csi_delay": 1},
    ],
    ids=str,
)
def test_with_energy_for_every_slot_full_power_is_optimal(arguments):
    scenario = Scenario(1, 4, **arguments)
    dp, snr = ExactDP(scenario), scenario.snr[0] * scenario.peak
    assert abs(dp.value - 4 * np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2)) <= dp.error
    assert dp.error < 2e-4 * dp.value
    ours, full = (evaluate(agent, scenario, 200).returns for agent in (dp, Greedy(scenario)))
    np.testing.assert_allclose(ours, full, rtol=1e-6)


def test_a_faint_signal_under_a_delay_is_not_lost_to_rounding():
    value = ExactDP(Scenario(1, 4, -100, csi_delay=1, peak=1e-6)).value
    assert value / 1e-16 == pytest.approx(4 / np.log(2), rel=5e-5)


@pytest.mark.parametrize("snr_db", [-20, 50])
def test_the_optimum_rises_with_the_peak_to_that_without_one(snr_db):
    peaks = [1e-6, 0.2, 0.25, 0.2501, 0.333, 0.5, 0.7, 0.999, 1]
    solved = [DP(Scenario(1, 4, snr_db, peak=peak)) for peak in peaks]
    for lower, higher in itertools.pairwise(solved):
        assert lower.value <= higher.value + higher.error
    assert solved[-2].value == pytest.approx(solved[-1].value, rel=5e-4)
    assert solved[-1].value == DP(Scenario(1, 4, snr_db)).value


def test_a_user_capped_to_nothing_leaves_the_other_alone():
    both, alone = DP(Scenario(peak=[1e-6, 1])), DP(Scenario(1))
    assert abs(both.value - alone.value) <= both.error


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(1, 5, -20, peak=0.333),
        Scenario(1, 8, 50, harvest=ODD_MARKOV, peak=0.23),
        Scenario(1, 12, harvest={"model": "constant", "mean": 0.13}, peak=0.23),
        Scenario(2, 4, csi_delay=1, peak=[0.4, 1]),
        slow(Scenario(2, 4, 50, peak=[0.3, 1])),
        slow(Scenario(1, 100, -10, peak=0.02)),
        slow(Scenario(1, 6, correlation=0.9, peak=0.3)),
    ],
    ids=str,
)
def test_the_stated_error_covers_a_finer_solve(scenario, rng):
    coarse, fine = ground_truth(scenario, 1), ground_truth(scenario, 2)
    shape = 4000, scenario.n_users
    left, slots = rng.random(shape), rng.integers(1, scenario.horizon + 1, shape[0])
    last = rng.choice(scenario.arrivals.model.atoms[0], shape) if scenario.arrivals else 0
    state = State(
        left * scenario.budgets, rng.exponential(size=shape), slots, last * scenario.budgets
    )
    seen, actions = state_to_observation(state, scenario), rng.uniform(-1.2, 1.2, shape)
    assert np.abs(coarse.value(seen) - fine.value(seen)).max() <= coarse.error
    assert np.abs(coarse.q(seen, actions) - fine.q(seen, actions)).max() <= coarse.error
    assert coarse.error < 0.01 * coarse.optimum


@pytest.mark.parametrize(
    "memory", [{}, {"correlation": 0.9, "csi_delay": 1}, {"harvest": MARKOV}], ids=str
)
@pytest.mark.quick_cases(0, 2)
def test_its_policy_earns_its_value(memory):
    scenario = Scenario(2, 4, [10, 0], peak=[0.4, 1], **memory)
    dp = ExactDP(scenario, 0.6)
    result = evaluate(dp, scenario, 40_000)
    assert abs(result.mean - dp.value) < result.ci[1] - result.ci[0]
