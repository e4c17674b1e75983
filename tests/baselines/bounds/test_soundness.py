"""No reported end may contradict an exact optimum, a simulated policy or the oracle."""

import itertools
import json
import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy import special, stats

from macenv import Scenario, evaluate
from macenv.scoring.intervals import paired_ratio
from macenv.support import caveats
from macenv_baselines import ADP, CEC, EqualEnergy, OneShot, Optimum, Oracle, optimum
from macenv_baselines.bounds.bracket import Bracket, bracket
from macenv_baselines.bounds.evidence import Evidence
from macenv_baselines.waterfill import hindsight

rough_allowed = pytest.mark.filterwarnings("ignore:Shares of the optimum are rough")


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.slow) for n in range(quick, slow))]


def discrete(values, probabilities):
    return {"model": "discrete", "values": values, "probabilities": probabilities}


def tree_optimum(scenario, values, probabilities):
    """One decision for each history of gains, as one concave programme."""
    users, values = scenario.n_users, values / (values @ probabilities)
    outcomes = np.array(list(itertools.product(range(len(values)), repeat=users)))
    snrs, chances = values[outcomes] * scenario.snr, probabilities[outcomes].prod(axis=1)
    limits = []
    used, reach, total = np.zeros((1, users)), np.ones(1), 0
    for _ in range(scenario.horizon):
        parent, outcome = np.divmod(np.arange(len(reach) * len(outcomes)), len(outcomes))
        share = cp.Variable((len(parent), users), nonneg=True)
        used, reach = used[parent] + share, reach[parent] * chances[outcome]
        limits.append(share <= scenario.peaks)
        scale = 1 + snrs[outcome].sum(axis=1)  # keeps the solver's numbers near 1
        received = cp.sum(cp.multiply(snrs[outcome], share), axis=1)
        total += reach @ (cp.log((1 + received) / scale) + np.log(scale))
    problem = cp.Problem(cp.Maximize(total), [used <= 1, *(limits if scenario.peak else [])])
    with warnings.catch_warnings():  # the solver stalls on a few problems, at one step size each
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        for step in (0.8, 0.7):
            nats = problem.solve(
                "CLARABEL", warm_start=False, canon_backend="SCIPY", max_step_fraction=step
            )
            if problem.status == cp.OPTIMAL:
                return nats / np.log(2)
    raise AssertionError(f"the reference solver ended as {problem.status}")


@rough_allowed
@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("seed", seeds(8, 40))
def test_both_methods_hold_the_exact_optimum_of_a_scenario_tree(seed, capped):
    rng = np.random.default_rng(seed)
    users, slots, atoms = [(1, 5, 3), (2, 3, 2), (2, 2, 4), (3, 2, 2)][seed % 4]
    values = np.sort(rng.lognormal(0, rng.uniform(0.3, 3), atoms))
    values[0] *= rng.random() < 0.7
    probabilities = rng.lognormal(0, 1.5, atoms) / (1 + values)
    probabilities /= probabilities.sum()
    snr_db = rng.uniform(-15, 30) + rng.uniform(-10, 10, users) * (rng.random() < 0.5)
    peak = rng.uniform(0.8 / slots, 1.1, users) if capped else None
    scenario = Scenario(users, slots, snr_db, fading=discrete(values, probabilities), peak=peak)
    exact = tree_optimum(scenario, values, probabilities)
    for method in ("auto", "bracket"):
        found = optimum(scenario, effort=0.05, method=method)
        # One 95% interval in twenty misses, but not by half of its own width.
        slack = (found.upper - found.lower) / 2 + 1e-6
        assert found.lower - slack <= exact <= found.upper + slack
        assert found.width < 0.05


@rough_allowed
@pytest.mark.parametrize("seed", seeds(6, 40))
def test_no_policy_is_above_the_top_and_the_oracle_is_not_below_the_bottom(seed):
    rng = np.random.default_rng(seed)
    channel = [
        {"fading": {"model": "lognormal", "sigma_db": rng.uniform(1, 12)}},
        {"fading": {"model": "nakagami", "m": rng.uniform(0.5, 5)}},
        {"fading": {"model": "rician", "k": rng.uniform(0, 20)}},
        {"csi_delay": seed % 2},
        {"correlation": rng.uniform(0, 1)},
        {"correlation": rng.uniform(0, 1), "csi_delay": int(rng.integers(1, 4))},
    ][seed % 6]
    users, slots = int(rng.integers(1, 7)), int(rng.integers(1, 9))
    snr_db = rng.uniform(-30, 50) + rng.uniform(-20, 20, users)
    scenario = Scenario(users, slots, snr_db, **channel)
    found = optimum(scenario, effort=0.03, method="bracket" if users > 2 else "auto")

    def earned(agent):
        result = evaluate(agent, scenario, 4000, seed)
        return result.mean + 4 * stats.sem(result.returns) * np.array([-1, 1])

    for policy in (found.policy, EqualEnergy(scenario), OneShot(scenario), CEC(scenario)):
        assert earned(policy)[0] <= found.upper
    assert earned(found.policy)[1] >= found.lower
    assert earned(Oracle(scenario))[1] >= found.upper * (1 - found.width / 2)


@pytest.mark.parametrize("chance", [0.1, 0.5])
def test_gains_of_zero_do_not_blur_the_bracket_at_100_db(chance):
    # So far above the noise, the value of a share x is k log x + c.
    k = c = 0
    for _ in range(5):
        c += chance * (special.xlogy(k, k) - special.xlogy(1 + k, 1 + k) + np.log(1e10 / chance))
        k += chance
    scenario = Scenario(1, 5, 100, fading=discrete([0, 1], [1 - chance, chance]))
    lower, upper, _ = bracket(ADP(scenario, 0.1).pricing, np.random.default_rng(0), 0.1)
    assert lower <= c / np.log(2) <= upper < lower * 1.002


def test_energy_spent_on_a_gain_of_zero_is_all_regretted():
    gains, halves = np.array([[[1.0], [0.0]]]), np.full((1, 2, 1), 5e9)
    regret = hindsight.budget_regrets(np.array([1e10]), gains, halves, np.zeros(gains.shape))
    assert regret[0] == pytest.approx(np.log(2))


@pytest.mark.slow
def test_a_far_stronger_user_leaves_the_optimum_under_the_oracle():
    found = optimum(Scenario(snr_db=[50, 0]))
    assert 67.27 < found.lower < 67.2817  # what the oracle earns
    assert found.lower < found.upper < 67.2817 * 1.00005


@pytest.mark.parametrize(("snr_db", "chance"), [(-60, 1e-8), (-30, 1e-5), (0, 1e-8)])
def test_rare_draws_are_allowed_for(snr_db, chance):
    scenario = Scenario(24, 1, snr_db, fading=discrete([1, 1 / chance], [1 - chance, chance]))
    lucky = np.arange(25)
    received = scenario.snr[0] * (24 - lucky + lucky / chance) / (2 - chance)
    exact = stats.binom.pmf(lucky, 24, chance) @ np.log2(1 + received)
    found = optimum(scenario, effort=0.1)
    assert found.lower <= exact <= found.upper < found.lower * 1.005


@rough_allowed
def test_draws_too_rare_to_allow_for_are_flagged():
    with pytest.warns(UserWarning, match="too rare to sample"):
        found = optimum(Scenario(8, 1, fading=discrete([0, 1], [1, 1e-18])), effort=0.02)
    assert "too rare to sample" in found.caveats[-1]


def test_a_rough_result_says_so_each_time_and_in_its_file(cli):
    scenario = Scenario(9, 9, -20, fading={"model": "lognormal", "sigma_db": 20})
    for _ in ("solved", "cached"):
        with caveats.collected() as said, pytest.warns(UserWarning, match="rough.*--effort 0.04"):
            found = optimum(scenario, effort=0.01)
        assert found.rough
        assert found.caveats == tuple(said)
    flags = "--n-users 9 --horizon 9 --snr-db -20 --fading lognormal:sigma_db=20 --effort 0.01"
    printed = cli(f"optimum {flags} --json")
    assert json.loads(printed.out)["rough"] is True
    assert Optimum.from_dict(json.loads(printed.out)) == found
    assert "rough" in printed.err


@pytest.mark.parametrize(
    ("value", "error", "dp_earns", "ceiling", "expected"),
    [
        (10, 0.1, (9.8, 10.2), 12, (9.9, 10.1, "dp")),
        (10, 0.1, (9.95, 10.0), 10.05, (9.95, 10.05, "dp")),  # cut at both ends
        (10, 0.1, (9.0, 9.1), 12, (9.5, 10.1, "bracket")),  # its policy falls short of its value
        (10, 0.1, (9.6, 9.7), 9.8, (9.6, 9.8, "dp")),  # above the oracle
        (9, 0.1, (8.9, 9.1), 12, (9.5, 12, "bracket")),  # below a simulated policy
        (9.41, 0.1, (9.0, 9.6), 12, (9.5, 9.6, "bracket")),  # not cut to a sliver
    ],
)
def test_a_dp_is_believed_only_as_far_as_other_bounds_allow(
    value, error, dp_earns, ceiling, expected
):
    evidence = Evidence()
    evidence.dp = SimpleNamespace(value=value, error=error)
    evidence.add_policy(evidence.dp, dp_earns)
    evidence.add_bracket("adp", Bracket(9.5, 12.5, 3.0))
    evidence.add_upper_bound(ceiling)
    found = evidence.conclusion()
    assert (found.lower, found.upper, found.method) == pytest.approx(expected)


@pytest.mark.slow
def test_a_long_horizon_does_not_open_the_bracket():
    found = optimum(Scenario(1, 600), effort=0.02, method="bracket")
    assert found.policy_share[1][0] > 0.999


@pytest.mark.slow
def test_a_thousand_slots_agree_with_the_dp():
    found = optimum(Scenario(2, 1000), effort=0.25, method="bracket")
    assert found.lower < 12.85
    assert found.upper > 12.82
    assert found.width < 0.005


@pytest.mark.slow
def test_a_heavy_tail_keeps_the_dp_at_the_optimum_and_the_oracle_above_it():
    scenario = Scenario(2, 20, 20, fading={"model": "lognormal", "sigma_db": 16})
    found = optimum(scenario)
    returns = [evaluate(each, scenario).returns for each in (Oracle(scenario), found.policy)]
    assert found.width < 0.006
    assert paired_ratio(*returns)[0] * found.policy_share[0] == pytest.approx(1.07, abs=0.01)
