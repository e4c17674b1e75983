import numpy as np
import pytest
from scipy import integrate, special, stats

from macenv import Scenario, evaluate
from macenv_baselines import ADP, optimum
from macenv_baselines.adp import stale_rule


@pytest.mark.parametrize(
    ("snr_db", "delay", "expected"), [(0, 1, 2.4432), (10, 1, 10.775), (-10, 2, 0.31061)]
)
@pytest.mark.quick_cases(1)
def test_the_bracket_holds_a_separate_dps_optimum(snr_db, delay, expected):
    scenario = Scenario(snr_db=snr_db, correlation=0.9, csi_delay=delay)
    found = optimum(scenario, effort=0.1, method="bracket")
    assert found.lower <= expected * 1.0003
    assert found.upper >= expected * 0.9997
    assert found.width < 0.002
    # The bracket never draws the true gains, so the environment is an independent check on it.
    low, high = evaluate(found.policy, scenario, 30_000).ci
    assert low < expected < high
    assert found.policy.caveat is None


@pytest.mark.parametrize("correlation", [0, 1e-3])
def test_gains_that_say_nothing_leave_equal_energy_as_the_optimum(correlation):
    scenario, each = Scenario(1, 4, 10, correlation=correlation, csi_delay=1), 10 / 4
    expected = 4 * np.exp(1 / each) * special.exp1(1 / each) / np.log(2)
    found = optimum(scenario, effort=0.1, method="bracket")
    assert found.lower <= expected <= found.upper < found.lower * 1.001
    action, _ = ADP(scenario, 0.1).predict(np.array([1, 3, 1]))
    assert (action[0] + 1) / 2 == pytest.approx(1 / 4, abs=0.005)


@pytest.mark.parametrize("energy", [1e-9, 1e-5, 0.1, 3, 1e4, 1e10])
@pytest.mark.parametrize(("observed", "scatter"), [(0.01, 0.19), (4, 0.19), (1, 0.999), (2, 0.01)])
def test_means_over_the_true_gain_match_direct_integration(energy, observed, scatter):
    law = stats.ncx2(2, 2 * observed * (1 - scatter) / scatter, scale=scatter / 2)
    logs = np.linspace(-55, 4, 12_001)
    gains = np.exp(logs)
    density = law.pdf(gains) * gains
    rate, slope, inverse = (
        integrate.trapezoid(each * density, logs)
        for each in (np.log1p(energy * gains), 1 / (1 / gains + energy), 1 / (1 + energy * gains))
    )
    state = np.array([[energy]]), np.array([[float(observed)]]), scatter
    assert stale_rule.mean_rates(*state)[0] == pytest.approx(rate, rel=2e-6, abs=0)
    assert stale_rule.tangent_gains(*state)[0, 0] == pytest.approx(slope / inverse, rel=2e-6)


def test_under_the_tangent_gains_no_change_of_spending_is_undervalued(rng):
    spent, other, observed = rng.lognormal(0, 2, (3, 2000, 3))
    other[:1000] = spent[:1000] * rng.lognormal(0, 0.01, (1000, 3))
    gains = stale_rule.tangent_gains(spent, observed, 0.3)
    true = [stale_rule.mean_rates(each, observed, 0.3) for each in (other, spent)]
    bound = [np.log1p((gains * each).sum(axis=1)) for each in (other, spent)]
    slack = (bound[0] - bound[1]) - (true[0] - true[1])
    assert slack.min() > -1e-7
    assert slack[:1000].max() < 1e-3


@pytest.mark.slow
def test_the_bracket_is_narrow_for_two_users_and_for_many():
    assert optimum(Scenario(correlation=0.9, csi_delay=1), method="bracket").width < 0.001
    assert optimum(Scenario(8, 20, correlation=0.9, csi_delay=1), effort=0.25).width < 0.005
