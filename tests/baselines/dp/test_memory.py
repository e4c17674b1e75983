"""The DP under correlation, delay and harvesting, against a lattice DP and closed forms."""

import numpy as np
import pytest
from scipy import special

from macenv import Scenario, evaluate
from macenv.tasks import ALL_TASKS
from macenv_baselines import DP
from macenv_baselines.dp.agent import QUICK_SECONDS, ExactDP
from macenv_baselines.dp.rate import TrueGain, rate
from macenv_baselines.dp.solution import why_not

MARKOV = {"model": "markov", "amounts": [0, 0.3], "transitions": [[0.9, 0.1], [0.1, 0.9]]}
REFILL = {"model": "bernoulli", "p": 0.1, "amount": 1}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def equal_energy(snr, horizon):
    return horizon * np.exp(horizon / snr) * special.exp1(horizon / snr) / np.log(2)


@pytest.mark.parametrize(
    ("snr_db", "delay", "resolution", "expected"),
    [
        (0, 0, 0.6, 2.5286),
        (0, 1, 0.6, 2.4432),
        (-10, 2, 0.6, 0.31061),
        slow(0, 0, 1, 2.5286),
        slow(0, 1, 1, 2.4432),
        slow(10, 1, 1, 10.775),
        slow(-10, 2, 1, 0.31061),
    ],
)
def test_correlation_and_delay_match_the_reference(snr_db, delay, resolution, expected):
    dp = ExactDP(Scenario(2, 5, snr_db, correlation=0.9, csi_delay=delay), resolution)
    assert dp.value == pytest.approx(expected, rel=3e-4)
    assert abs(dp.value - expected) <= dp.error <= 3e-3 * expected


@pytest.mark.parametrize(
    ("users", "horizon", "snr_db", "harvest", "expected"),
    [
        (1, 50, 10, MARKOV, 56.938),
        (1, 20, 0, REFILL, 4.2599),
        (2, 20, 0, REFILL, 8.2618),
        slow(2, 50, 10, MARKOV, 99.546),
    ],
)
def test_harvesting_matches_the_reference(users, horizon, snr_db, harvest, expected):
    dp = DP(Scenario(users, horizon, snr_db, harvest=harvest))
    assert abs(dp.value - expected) <= dp.error <= 5e-4 * expected


def test_a_battery_that_refills_whole_follows_the_closed_form():
    p, battery = 0.1, 10
    slots = next(n for n in range(1, 99) if (1 - p) ** n * (1 + p * (battery + n)) <= 1)
    chances = p * (1 - p) ** np.arange(slots)
    spent = (slots + battery) * chances / (1 - (1 - p) ** slots) - 1
    short, long = (DP(Scenario(1, T, 10, fading="constant", harvest=REFILL)) for T in (200, 201))
    assert long.value - short.value == pytest.approx(chances @ np.log2(1 + spent), rel=2e-5)
    left = battery - np.append(0, np.cumsum(spent)[:-1])
    actions = long.predict([[each / battery, 1, 0, 1] for each in left])[0][:, 0]
    assert (actions + 1) / 2 * left == pytest.approx(spent, abs=5e-3)


@pytest.mark.parametrize(("battery", "greedy"), [(0.1, True), (0.13, False)])
def test_greedy_is_optimal_just_where_theory_says(battery, greedy):
    dp = DP(Scenario(1, 60, energy=battery, fading="constant", harvest=REFILL))
    assert (dp.predict([1, 1, 0, 1])[0][0] == 1) == greedy


def test_with_no_arrivals_it_is_the_papers_dp():
    nothing = {"model": "bernoulli", "p": 0, "amount": 1}
    half = Scenario(energy=2, harvest=nothing, initial_charge=0.5)
    assert DP(Scenario(harvest=nothing)).value == pytest.approx(DP(Scenario()).value, rel=1e-9)
    assert DP(half).value == pytest.approx(DP(Scenario()).value, rel=1e-4)


def test_a_battery_that_is_always_refilled_is_always_emptied():
    scenario = Scenario(1, 7, energy=3, harvest={"model": "constant", "mean": 1.5})
    assert DP(scenario).value == pytest.approx(7 * equal_energy(3, 1), rel=1e-5)


@pytest.mark.parametrize(
    "memory",
    [
        {"correlation": 1},
        {"correlation": 1, "csi_delay": 2},
        {"csi_delay": 1},
        {"csi_delay": 1, "fading": {"model": "nakagami", "m": 1}},
        {"csi_delay": 200, "correlation": 0.9, "fading": {"model": "rician", "k": 0}},
    ],
    ids=str,
)
@pytest.mark.parametrize("snr", [0.1, 1e4])
@pytest.mark.quick_cases(0, 1, 2, 3, 4, 5, 7, 8)
def test_equal_energy_is_optimal_when_no_slot_looks_better_than_another(memory, snr):
    dp = ExactDP(Scenario(1, 4, energy=snr, **memory))
    assert abs(dp.value - equal_energy(snr, 4)) <= dp.error <= 2e-3 * dp.value


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(2, 4, [5, -3], harvest=MARKOV, initial_charge=[0.2, 1]),
        Scenario(2, 4, harvest={"model": "exponential", "mean": 0.4}),
        Scenario(1, 4, 5, correlation=0.8, csi_delay=1, harvest=MARKOV),
    ],
    ids=str,
)
def test_its_policy_earns_its_value(scenario):
    dp = ExactDP(scenario, 0.7)
    played = evaluate(dp, scenario, 100_000)
    assert abs(played.mean - dp.value) < played.ci[1] - played.ci[0] < 0.01 * dp.value


def test_the_agent_dp_stays_the_papers_under_a_delay():
    dp = DP(ALL_TASKS["stale"].scenario)
    assert dp.value == DP(Scenario()).value
    assert dp.caveat == "assumes independent, current gains"


@pytest.mark.parametrize("task", ["correlated", "stale", "harvest"])
def test_the_two_user_tasks_count_as_quick(task):
    scenario = ALL_TASKS[task].scenario
    assert why_not(scenario, QUICK_SECONDS, exact=True) is None
    assert why_not(scenario, QUICK_SECONDS, exact=False) is None


def test_a_dominant_user_at_high_snr_is_not_overvalued():
    # The weak user adds a little to what the strong one earns alone, and the oracle earns 67.2817.
    alone, both = DP(Scenario(1, 5, 50)), DP(Scenario(2, 5, [50, 0]))
    assert equal_energy(1e5, 5) < alone.value < equal_energy(1e5, 5) + 0.01
    assert alone.value < both.value < 67.2817


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_mean_rate_and_its_derivatives_match_a_direct_sum(scale):
    factors, chances = np.array([0.0, 0.5, 3.0]), np.array([0.2, 0.5, 0.3])
    gains, spent, out = np.array([0.7, 2.0]), scale * np.array([1.0, 0.3]), np.empty(6)
    rate(TrueGain(factors, chances, 0.0), gains, spent, np.empty((2, 2)), out)
    first, second = np.meshgrid(gains[0] * factors, gains[1] * factors)
    total = 1 + first * spent[0] + second * spent[1]
    a, b = first / total, second / total
    expected = [chances @ x @ chances for x in (np.log(total), a, -a * a, b, -a * b, -b * b)]
    assert out == pytest.approx(expected, rel=2e-3)
    assert out[0] == pytest.approx(expected[0], rel=1e-5)


def test_ten_thousand_times_the_energy_adds_its_logarithm_at_high_snr():
    # Beside an empty battery that is about to be refilled, the value is all but flat.
    alternating = MARKOV | {"transitions": [[0, 1], [1, 0]]}
    low, high = (DP(Scenario(1, 10, snr_db, harvest=alternating)) for snr_db in (60, 100))
    assert high.value - low.value == pytest.approx(10 * np.log2(1e4), abs=5e-3)
