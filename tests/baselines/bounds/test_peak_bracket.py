"""adp and the bracket under a peak-power limit."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import special, stats

from macenv import SUITES, Scenario, evaluate
from macenv_baselines import ADP, Oracle, optimum
from macenv_baselines.bounds.bracket import bracket
from macenv_baselines.waterfill.hindsight import refill_regrets

CHAIN = {"model": "markov", "amounts": [0, 0.3], "transitions": [[0.9, 0.1], [0.1, 0.9]]}
BURSTY = SUITES["hard"]["bursty"].scenario.harvest
STALE = {"correlation": 0.9, "csi_delay": 1}
slow = pytest.mark.slow

# From a separate DP on an energy lattice, good to 0.03%.
REFERENCES = [
    (Scenario(2, 5, 0, peak=0.2), 2.29613),
    (Scenario(2, 5, 0, peak=0.4), 2.96398),
    (Scenario(2, 5, 10, peak=0.3), 11.53966),
    (Scenario(2, 5, -10, peak=0.5), 0.43912),
    (Scenario(1, 20, 0, peak=0.1), 2.10577),
    (Scenario(2, 20, 0, peak=0.1), 4.08784),
    (Scenario(2, 5, [10, -5], peak=[0.25, 0.6]), 7.32198),
    (Scenario(1, 50, 10, peak=0.2, harvest=CHAIN), 49.78287),
    (Scenario(2, 20, 10, peak=0.2, harvest=CHAIN), 36.32861),
]


def assert_holds(found, value, width, error=3e-4):
    assert found.lower <= value * (1 + error)
    assert found.upper >= value * (1 - error)
    assert found.width < width


def assert_earns(policy, lower, upper):
    """The bracket never steps an environment, so that is an independent check on it."""
    returns = evaluate(policy, policy.scenario, 4000).returns
    assert lower - 4 * stats.sem(returns) <= returns.mean() <= upper + 4 * stats.sem(returns)


@pytest.mark.parametrize(("scenario", "value"), REFERENCES, ids=str)
@pytest.mark.parametrize(
    ("method", "effort", "width"),
    [
        ("bracket", 0.1, 0.005),
        pytest.param("bracket", 1, 0.002, marks=slow),
        pytest.param("auto", 1, 0.002, marks=slow),
    ],
)
@pytest.mark.quick_cases(0, 1, 3, 7)
def test_the_optimum_holds_a_separate_dps_values(scenario, value, method, effort, width):
    found = optimum(scenario, effort, method=method)
    assert_holds(found, value, width)
    assert_earns(found.policy, found.lower, found.upper)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.quick_cases(0)
def test_correlated_gains_match_a_dp_over_the_gain(delay):
    edges = -3 * np.log1p(-np.linspace(0, 0.995, 301))
    gains, shares = (edges[1:] + edges[:-1]) / 2, np.linspace(0, 1, 101)
    moves = np.diff(stats.ncx2.cdf(2 * edges / 0.19, 2, 2 * 0.81 * gains[:, None] / 0.19))
    moves /= moves.sum(axis=1, keepdims=True)
    rates = np.linalg.matrix_power(moves, delay) @ np.log2(1 + 10 * np.outer(gains, shares[:31]))
    value = np.zeros((len(gains), len(shares)))
    for _ in range(5):
        later = moves @ value
        choices = [rates[:, : k + 1] + later[:, k::-1][:, :31] for k in range(101)]
        value = np.array([each.max(axis=1) for each in choices]).T
    scenario = Scenario(1, 5, 10, correlation=0.9, csi_delay=delay, peak=0.3)
    found = optimum(scenario, 0.1, method="bracket")
    assert_holds(found, -np.diff(np.exp(-edges)) @ value[:, -1], 0.004, error=5e-4)
    assert_earns(found.policy, found.lower, found.upper)
    assert found.policy.caveat is None


@pytest.mark.parametrize(
    ("snr_db", "peak", "fields"),
    [(0, 0.25, {}), (50, 1e-6, STALE), (10, 0.1, {"harvest": CHAIN, "initial_charge": 0.5})],
)
def test_a_user_who_cannot_run_out_sends_at_full_power(snr_db, peak, fields):
    scenario = Scenario(1, 4, snr_db, peak=peak, **fields)
    each = scenario.snr[0] * peak
    found = optimum(scenario, 0.1, method="bracket")
    assert_holds(found, 4 * np.exp(1 / each) * special.exp1(1 / each) / np.log(2), 0.01, error=0)
    ours, best = (
        evaluate(agent, scenario, 50).returns for agent in (found.policy, Oracle(scenario))
    )
    assert ours == pytest.approx(best, rel=1e-5)


def test_the_optimum_rises_with_the_peak_to_that_without_one():
    peaks = [1e-6, 0.15, 0.25, 0.35, 0.6, 0.99]
    found = [optimum(Scenario(peak=peak), 0.05, method="bracket") for peak in peaks]
    assert all(low.upper < high.lower for low, high in itertools.pairwise(found))
    assert found[-1].lower < 3.1679 < found[-1].upper * 1.001


@pytest.mark.parametrize(
    "arguments",
    [
        {"snr_db": 50, "peak": 0.3},
        {"snr_db": 50, "peak": [1e-6, 0.3, 1]},
        {"snr_db": -100, "peak": [0.3, 1, 1]},
        {"snr_db": [100, -100, 0], "peak": 0.3},
        {"snr_db": 100, "peak": 0.3, "fading": {"model": "discrete", "values": [0, 1]}},
        {"energy": [1, 0, 3], "peak": [0.2, 0.3, 0.99], **STALE},
        {"n_users": 6, "peak": [0.17, 0.2, 0.25, 0.3, 0.5, 1]},
        {"snr_db": 50, "peak": 1e-6, "harvest": CHAIN, "initial_charge": 0},
        {"horizon": 1, "peak": 0.5, "harvest": CHAIN, "initial_charge": [0, 0.3, 1]},
    ],
    ids=str,
)
@pytest.mark.quick_cases(0, 2, 3, 8)
def test_the_bracket_is_narrow_and_true_to_the_environment_at_the_far_ends(arguments, rng):
    scenario = Scenario(**{"n_users": 3, "horizon": 6} | arguments)
    adp = ADP(scenario, 0.2)
    lower, upper, _ = bracket(adp.pricing, rng, 0.05)
    assert 0.985 * upper < lower < upper
    assert_earns(adp, lower, upper)


@pytest.mark.parametrize("shift", [-1.5, 1, 200])
def test_bad_prices_loosen_the_bound_but_do_not_break_it(shift, rng):
    pricing = ADP(Scenario(peak=0.4), 0.1).pricing
    pricing.parameters = pricing.parameters + rng.normal(0, 0.1, pricing.parameters.shape)
    pricing.parameters[:, :, : pricing._grid.knots.shape[1]] += shift
    lower, upper, _ = bracket(pricing, rng, 0.02)
    assert lower < 0.99 * 2.96398 < 2.96398 < upper


@pytest.mark.parametrize("harvesting", [False, True])
def test_charged_hindsight_is_bounded_closely_from_above(harvesting, rng):
    for _ in range(12):
        shape = slots, users = rng.integers(2, 9), rng.integers(1, 4)
        snr, peaks = 10 ** rng.uniform(-1, 2, users), rng.choice([0.05, 0.3, 1], users) * 0.999
        gains, fees = rng.exponential(size=shape), rng.normal(0, 0.2, shape)
        arrivals, fees[-1] = rng.choice([0, 0.3], shape) * harvesting, 0
        spent, kept = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
        held, income = spent + kept, kept[:-1] + arrivals[:-1]
        limits = [spent <= np.tile(peaks, (slots, 1)), held <= 1, held[0] == 0.7]
        earned = cp.sum(cp.log1p(cp.multiply(gains, spent) @ snr)) - cp.sum(cp.multiply(fees, kept))
        # Overflow is not convex, so the true best lies between allowing none and any waste.
        none, any_waste = (
            cp.Problem(cp.Maximize(earned), [*limits, waste]).solve("CLARABEL")
            for waste in (held[1:] == income, held[1:] <= income)
        )
        nothing = np.zeros((1, *shape))  # a plan that earns 0 makes the regret the bound itself
        problem = snr, gains[None], arrivals[None], np.full(users, 0.7)
        bound = refill_regrets(*problem, nothing, nothing, fees[None], peaks)[0]
        assert none - 1e-6 <= bound <= 1.03 * max(any_waste if harvesting else none, 0) + 1e-3


@slow
@pytest.mark.parametrize("fields", [{}, {"correlation": 0.9}, STALE, {"harvest": BURSTY}], ids=str)
def test_the_bracket_is_narrow_for_8_users_and_20_slots(fields):
    found = optimum(Scenario(8, 20, peak=0.1, **fields))
    assert found.width < 0.005
    assert_earns(found.policy, found.lower, found.upper)
