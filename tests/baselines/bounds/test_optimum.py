import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import ncx2

from macenv import Scenario, evaluate
from macenv.scoring.intervals import paired_ratio
from macenv_baselines import ADP, CEC, DP, EqualEnergy, OneShot, Oracle, optimum
from macenv_baselines.bounds.bracket import bracket
from macenv_baselines.waterfill import hindsight

WITH_A_DP = [
    Scenario(1),
    pytest.param(Scenario(1, 12, 10), marks=pytest.mark.slow),
    Scenario(),
    Scenario(snr_db=-20),
    Scenario(snr_db=20),
    Scenario(snr_db=[10, -5]),
    pytest.param(Scenario(3), marks=pytest.mark.slow),
    Scenario(fading={"model": "rician", "k": 3}),
    Scenario(fading={"model": "discrete", "values": [0, 1, 4]}),
]


def ratio(agent, reference, episodes):
    returns = [evaluate(each, agent.scenario, episodes).returns for each in (agent, reference)]
    return paired_ratio(*returns)[1]


@pytest.mark.parametrize("scenario", WITH_A_DP, ids=str)
@pytest.mark.quick_cases(1, 2)
def test_the_bracket_contains_the_dp_and_adp_nearly_reaches_it(scenario):
    dp, found = DP(scenario), optimum(scenario, effort=0.25, method="bracket")
    assert found.lower - dp.error <= dp.value <= found.upper + dp.error
    assert found.width < 0.005
    assert ratio(ADP(scenario), dp, 20_000)[0] >= 0.999


@pytest.mark.parametrize(
    "scenario",
    [Scenario(32, 5, 10), Scenario(8, 5, -30), Scenario(5, 8, [20, 10, 0, -10, -20])],
    ids=str,
)
def test_adp_is_not_below_the_papers_policies(scenario):
    adp = ADP(scenario)
    assert ratio(adp, CEC(scenario), 5000)[1] >= 1
    assert ratio(adp, OneShot(scenario), 5000)[1] >= 1


@pytest.mark.parametrize("factors", [(3, 1, 1), (0.3, 5, 0), (1, 0, 30)])
def test_bad_prices_loosen_the_bound_but_do_not_break_it(factors, rng):
    pricing = ADP(Scenario()).pricing
    pricing.parameters = pricing.parameters + rng.normal(0, 0.05, pricing.parameters.shape)
    pricing.parameters[:, :3] = np.abs(pricing.parameters[:, :3]) * factors
    lower, upper, _ = bracket(pricing, rng, 0.1)
    assert lower < 0.99 * 3.1679 < 3.1679 < upper


@pytest.mark.parametrize("max_sweeps", [1, 400])
def test_hindsight_is_bounded_from_above_however_early_it_stops(max_sweeps, rng):
    snr, charge = rng.exponential(2, (6, 3)), rng.normal(0, 0.3, (6, 3))
    charge -= charge.min(axis=0)
    share = cp.Variable((6, 3), nonneg=True)
    gain = cp.sum(cp.log1p(cp.sum(cp.multiply(snr, share), axis=1))) - cp.sum(
        cp.multiply(charge, share)
    )
    best = cp.Problem(cp.Maximize(gain), [cp.sum(share, axis=0) == 1]).solve(solver="CLARABEL")
    share.value, regret = np.full((6, 3), 1 / 6), np.empty(1)
    hindsight.bound_regrets(snr[None], charge[None], share.value[None].copy(), max_sweeps, regret)
    assert best - gain.value - 1e-7 <= regret[0]
    assert max_sweeps == 1 or regret[0] <= 1.03 * (best - gain.value)


def test_the_method_follows_the_size_and_effort_narrows_the_result():
    assert optimum(Scenario()).method == "dp"
    quick, slow = (optimum(Scenario(6, 3), effort) for effort in (0.02, 1))
    assert quick.method == "bracket"
    assert slow.width < quick.width


def test_correlated_rayleigh_matches_a_dp_over_the_gain():
    edges = -3 * np.log1p(-np.linspace(0, 0.995, 301))
    gains, energies = (edges[1:] + edges[:-1]) / 2, np.linspace(0, 1, 101)
    moves = np.diff(ncx2.cdf(2 * edges / 0.19, 2, 2 * 0.81 * gains[:, None] / 0.19))
    moves /= moves.sum(axis=1, keepdims=True)
    value = rates = np.log2(1 + np.outer(gains, energies))
    for _ in range(4):
        later = moves @ value
        value = np.array([(rates[:, : k + 1] + later[:, k::-1]).max(axis=1) for k in range(101)]).T
    expected = -np.diff(np.exp(-edges)) @ value[:, -1]
    found = optimum(Scenario(1, correlation=0.9), effort=0.25, method="bracket")
    assert found.lower * 0.9995 < expected < found.upper * 1.0005
    assert found.width < 0.01


def test_elsewhere_the_bounds_run_from_the_best_agent_to_the_oracle():
    scenario = Scenario(fading={"model": "rician", "k": 1}, correlation=0.1, csi_delay=9)
    found = optimum(scenario, effort=0.2)  # the gains seen say nothing, so equal energy is best
    assert (found.known, found.method, type(found.policy)) == (False, "oracle-bound", EqualEnergy)
    for end, agent in ((found.lower, found.policy), (found.upper, Oracle(scenario))):
        assert end == pytest.approx(evaluate(agent, scenario, 10**5).mean, rel=0.005)
    assert "No optimum is known" in str(found)
    assert not found.rough
    for method in ("dp", "bracket"):
        with pytest.raises(ValueError, match=r"(?i)does not give the optimum|rician"):
            optimum(scenario, method=method)


@pytest.mark.parametrize("sigma_db", [12, 20])
@pytest.mark.quick_cases(1)
def test_a_heavy_tail_does_not_mislead_the_optimum(sigma_db):
    scenario = Scenario(snr_db=-30, fading={"model": "lognormal", "sigma_db": sigma_db})
    dp, bounds = DP(scenario), optimum(scenario, effort=0.25, method="bracket")
    assert bounds.lower - dp.error <= dp.value <= bounds.upper + dp.error
    assert dp.error < 0.02 * dp.value


def test_no_energy_is_worth_nothing():
    for method in ("dp", "bracket"):
        found = optimum(Scenario(energy=0), method=method)
        assert (found.lower, found.upper, found.width) == (0, 0, 0)
