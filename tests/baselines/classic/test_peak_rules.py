"""The simple rules and the oracle under a peak-power limit."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from macenv import (
    FadingMACVectorEnv,
    HarvestingMACVectorEnv,
    Scenario,
    State,
    action_to_energy,
    evaluate,
    state_to_observation,
)
from macenv_baselines import (
    CEC,
    EqualEnergy,
    FixedFraction,
    Greedy,
    OneShot,
    Oracle,
    iterative_waterfill,
)

CHAIN = {"model": "markov", "amounts": [0, 0.6], "transitions": [[0.8, 0.2], [0.3, 0.7]]}
RULES = (Greedy, FixedFraction, EqualEnergy, OneShot, CEC)


def spending(agent, scenario, episodes=3):
    """Shares of the budgets, (episodes, T, N)."""
    kind = HarvestingMACVectorEnv if scenario.harvest else FadingMACVectorEnv
    env, spent = kind(episodes, scenario), []
    observation, _ = env.reset(seed=0)
    for _ in range(scenario.horizon):
        observation, *_, info = env.step(agent.predict(observation)[0])
        spent.append(info["energy"] / scenario.budgets)
    return np.stack(spent, axis=1)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (EqualEnergy, [[0.25] * 4, [0.1] * 4, [0.25] * 4]),
        (Greedy, [[0.4, 0.4, 0.2, 0], [0.1] * 4, [1, 0, 0, 0]]),
    ],
)
def test_a_rule_spends_what_it_means_to_or_else_the_peak(rule, expected):
    scenario = Scenario(3, 4, [10, 0, -5], peak=[0.4, 0.1, 1])
    assert rule(scenario).caveat is None
    np.testing.assert_allclose(spending(rule(scenario), scenario)[0].T, expected, atol=1e-7)


def test_a_fixed_fraction_is_of_the_battery_and_not_of_the_peak():
    scenario = Scenario(peak=[0.5, 0.1], harvest={"model": "constant", "mean": 0.2})
    spent = spending(FixedFraction(scenario), scenario)
    np.testing.assert_allclose(spent[0, :-1], [[0.2, 0.1]] * 4, rtol=1e-6)


@pytest.mark.parametrize("harvest", [None, CHAIN])
@pytest.mark.parametrize(
    "arguments",
    [
        {"n_users": 3, "peak": 0.2},
        {"n_users": 3, "peak": [0.15, 1, 1], "snr_db": 50},
        {"peak": [1e-6, 0.3], "snr_db": [50, -10]},
        {"peak": 0.3, "snr_db": [100, -100]},
        {"peak": 0.4, "energy": [5, 0], "mean_gain": 2, "correlation": 0.9, "csi_delay": 1},
        {"peak": 0.25, "fading": {"model": "discrete", "values": [0, 1]}},
    ],
    ids=str,
)
def test_no_rule_beats_the_oracle_on_any_episode(arguments, harvest):
    scenario = Scenario(horizon=10, harvest=harvest, **arguments)
    best = evaluate(Oracle(scenario), scenario, 100).returns
    for rule in RULES:
        assert (evaluate(rule(scenario), scenario, 100).returns <= best * (1 + 1e-6)).all(), rule


def test_the_oracle_earns_what_it_plans_even_with_energy_left_over(rng):
    scenario = Scenario(3, 6, energy=[1, 8, 2], mean_gain=[2, 0.3, 5], peak=[0.1, 0.3, 1])
    gains = rng.exponential(size=(200, 6, 3)) * rng.integers(2, size=(200, 6, 3))
    peak = scenario.peaks * scenario.budgets
    planned = iterative_waterfill(gains, scenario.budgets, scenario.noise, peak=peak).rate
    earned = evaluate(Oracle(scenario), scenario, gains=gains).returns
    np.testing.assert_allclose(earned, planned, rtol=1e-6)


@pytest.mark.parametrize("harvest", [None, CHAIN])
@pytest.mark.parametrize("rule", [EqualEnergy, OneShot, CEC, Oracle])
def test_with_energy_for_every_slot_they_send_at_full_power(rule, harvest):
    scenario = Scenario(2, 5, [20, -5], peak=[0.2, 1e-6], harvest=harvest)
    ours, full = (evaluate(kind(scenario), scenario, 100).returns for kind in (rule, Greedy))
    np.testing.assert_allclose(ours, full, rtol=1e-6)


@pytest.mark.parametrize("harvest", [None, CHAIN])
def test_cec_spends_what_a_capped_plan_on_means_spends(harvest, rng):
    scenario = Scenario(3, 20, [5, 0, 10], harvest=harvest, peak=[0.1, 0.3, 1])
    agent, rows, peak = CEC(scenario), np.array(CHAIN["transitions"]), scenario.peaks
    for _ in range(8):
        battery, gains, states = rng.random(3), rng.exponential(size=3), rng.integers(2, size=3)
        left = rng.integers(2, 21)
        arrival = 0.6 * states * scenario.budgets if harvest else None
        seen = state_to_observation(
            State(battery * scenario.budgets, gains, left, arrival), scenario
        )
        first = action_to_energy(agent.predict(seen)[0], battery, peak=peak)
        means = np.array([np.linalg.matrix_power(rows, k)[states, 1] for k in range(1, left)])
        snr = np.vstack([gains, np.ones((left - 1, 3))]) * scenario.snr
        spent, kept = cp.Variable(snr.shape, nonneg=True), cp.Variable(snr.shape, nonneg=True)
        held, arrivals = spent + kept, means * (0.6 if harvest else 0)
        limits = [held <= 1, held[0] <= battery, held[1:] <= kept[:-1] + arrivals]
        limits.append(spent <= np.tile(peak, (left, 1)))
        rate = cp.Maximize(cp.sum(cp.log1p(cp.sum(cp.multiply(snr, spent), axis=1))))
        ours = cp.Problem(rate, [*limits, spent[0] == first * (1 - 1e-9)]).solve("CLARABEL")
        assert ours == pytest.approx(cp.Problem(rate, limits).solve("CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("tenths", [3, 4, 5])
def test_one_shot_is_optimal_where_the_rate_is_linear(tenths):
    values, horizon = [0.1, 0.7, 2.2], 5
    worth = np.zeros(11)  # by the tenths of the budget that are left
    for _ in range(horizon):
        options = [[(k / 10, worth[n - k]) for k in range(min(n, tenths) + 1)] for n in range(11)]
        worth = [
            np.mean([max(g * e + later for e, later in own) for g in values]) for own in options
        ]
    fading = {"model": "discrete", "values": values}
    scenario = Scenario(1, horizon, -70, fading=fading, peak=tenths / 10)
    gains = np.array(list(itertools.product(values, repeat=horizon)))[..., np.newaxis]
    earned = evaluate(OneShot(scenario), scenario, gains=gains).mean
    assert earned == pytest.approx(worth[-1] * 1e-7 / np.log(2), rel=1e-6)


def test_one_shot_declines_a_table_too_large_to_compute():
    assert "thresholds" in OneShot.declines(Scenario(1, 10_000, peak=0.001))
    assert OneShot.declines(Scenario(1, 10_000, peak=0.1)) is None
