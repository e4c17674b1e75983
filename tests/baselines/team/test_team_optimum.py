"""The two ends of the team optimum, against references that share no code with its solver."""

import json
import math
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import special

from macenv import Scenario, evaluate
from macenv.tasks import ALL_TASKS
from macenv_baselines import CEC, EqualEnergy, Optimum, optimum
from macenv_baselines.bounds.simulation import simulated_return
from macenv_baselines.dp.agent import ExactDP
from macenv_baselines.team import problem, solution
from macenv_baselines.team.agent import TeamDP

GAINS, CHANCES = np.array([0.3, 2.4]), np.array([2 / 3, 1 / 3])
TWO_GAINS = {"model": "discrete", "values": GAINS.tolist(), "probabilities": CHANCES.tolist()}
BURSTS = {"model": "markov", "amounts": [0, 0.4], "transitions": [[0.8, 0.2], [0.4, 0.6]]}
SHADOWING = {"model": "lognormal", "sigma_db": 10}
SCENARIOS = {name: task.scenario for name, task in ALL_TASKS.items()} | {
    "one user": Scenario(1), "four": Scenario(4, 5, 10), "capped": Scenario(8, 20, peak=0.1),
}  # fmt: skip
# From a separate DP on an energy lattice, extrapolated from two resolutions.
REFERENCE = {
    "one user": 1.65917, "default": 3.09197, "high-snr": 11.45745, "near-far": 7.46275,
    "four": 16.83344, "crowd": 8.92814, "long": 61.67410, "correlated": 2.48758, "stale": 2.41154,
    "swarm": 45.91251, "fog": 12.62136, "drift": 47.64580, "harvest": 96.09767,
    "bursty": 52.53425, "capped": 13.87781,
}  # fmt: skip


def assert_holds(found, value, width=1e-3):
    assert (found.team, found.known) == (True, True)
    assert found.lower <= value <= found.upper
    assert found.width < width


@pytest.mark.parametrize("name", REFERENCE)
def test_the_ends_hold_the_reference_value(name):
    assert_holds(optimum(SCENARIOS[name], team=True), REFERENCE[name])


def over_all_histories(scenario):
    """The optimum of two users whose spending may depend on all that each has seen."""
    amounts, moves, first = np.zeros(1), np.ones((1, 1)), np.ones(1)
    if model := scenario.arrivals:
        amounts, moves, first = model.amounts, model.transitions, model.stationary
    # A history grows by one of these pairs of a gain and an arrival in each slot.
    gain, state = np.indices((len(GAINS), len(amounts))).reshape(2, -1)
    chances, new = CHANCES[gain] * first[state], np.arange(len(gain))
    held = [np.full(len(new), charge) for charge in scenario.initial_charges]
    rate, limits = 0, []
    for _ in range(scenario.horizon):
        spent = [cp.Variable(len(new), nonneg=True) for _ in held]
        for user, own in enumerate(spent):
            limits += [own <= held[user], own <= scenario.peaks[user]]
        a, b = (cp.multiply(GAINS[gain[new]] * scenario.snr[i], spent[i]) for i in (0, 1))
        i, j = np.indices((len(new),) * 2).reshape(2, -1)
        rate += (chances[i] * chances[j]) @ cp.log1p(a[i] + b[j])
        old, pair = np.indices((len(new), len(gain))).reshape(2, -1)
        chances = chances[old] * CHANCES[gain[pair]] * moves[state[new[old]], state[pair]]
        refilled = [(held[i] - spent[i])[old] + amounts[state[pair]] for i in (0, 1)]
        held, new = [cp.minimum(each, 1) for each in refilled], pair
    return cp.Problem(cp.Maximize(rate), limits).solve(cp.CLARABEL) / math.log(2)


@pytest.mark.parametrize(
    "fields", [{}, {"harvest": BURSTS, "peak": [0.45, 0.7], "initial_charge": [1, 0.5]}]
)
def test_no_memory_of_a_users_history_beats_it(fields):
    scenario = Scenario(2, 3, energy=[10, 2], fading=TWO_GAINS, **fields)
    assert_holds(optimum(scenario, team=True), over_all_histories(scenario), 2e-4)


MIXED = [
    {"fading": SHADOWING, "snr_db": -10},
    {"fading": {"model": "pareto", "b": 2.5}, "peak": 0.3},
    {"fading": {"model": "nakagami", "m": 2}, "csi_delay": 1, "harvest": BURSTS},
    {"fading": {"model": "discrete", "values": [0, 1]}, "snr_db": 50},
    {"correlation": 0.9, "snr_db": -30},
    {"correlation": 0.9999, "snr_db": 50},
    {"correlation": 0.9, "csi_delay": 2, "harvest": BURSTS, "peak": 0.4, "initial_charge": 0.5},
    {"harvest": {"model": "exponential", "mean": 0.3}, "snr_db": 10, "initial_charge": 0},
]


@pytest.mark.parametrize("fields", MIXED)
@pytest.mark.quick_cases(0, 1, 2, 3, 4, 7)
def test_one_user_has_the_central_optimum(fields):
    found, central = optimum(scenario := Scenario(1, **fields), team=True), ExactDP(scenario)
    assert found.lower - central.error <= central.value <= found.upper + central.error
    assert found.width < 2e-3


@pytest.mark.parametrize("fields", MIXED)
@pytest.mark.parametrize(
    ("effort", "sharpness"), [(0.5, 0.03), pytest.param(30, 0.004, marks=pytest.mark.slow)]
)
@pytest.mark.quick_cases(0, 1, 2, 3, 4, 7)
def test_the_team_earns_its_lower_end_in_the_environment(fields, effort, sharpness):
    scenario = Scenario(3, **fields)
    scenario = replace(scenario, snr_db=scenario.snr_db + np.array([0, 0, -4]))
    found = optimum(scenario, team=True)
    low, high = simulated_return(found.policy, effort, cache=False)
    assert low <= found.upper
    assert found.lower <= high < (1 + sharpness) * low


@pytest.mark.parametrize("snr_db", [-30, 0, 50])
def test_it_lies_below_the_central_optimum(snr_db):
    found, central = optimum(scenario := Scenario(2, 3, snr_db), team=True), ExactDP(scenario)
    assert 0.95 * central.value < found.lower < central.value
    assert found.width < 1e-3


@pytest.mark.parametrize("horizon", [20, pytest.param(1000, marks=pytest.mark.slow)])
def test_at_a_vanishing_snr_each_user_has_a_stopping_problem(horizon):
    worth = 0.0
    for _ in range(horizon):
        worth += math.exp(-worth)
    found = optimum(Scenario(3, horizon, -80), team=True)
    assert_holds(found, 3e-8 * worth / math.log(2), 5e-3)


@pytest.mark.parametrize("snr_db", [-30, 0, 50])
@pytest.mark.parametrize("fields", [{"horizon": 1}, {"horizon": 1000, "csi_delay": 1}])
def test_with_nothing_to_decide_equal_parts_are_optimal(snr_db, fields):
    scenario = Scenario(2, snr_db=snr_db, **fields)
    gains, weights = scenario.channel.laws[0].atoms  # the sum of two has the density x exp(-x)
    rate = (weights * gains) @ np.log2(1 + gains * scenario.snr[0] / scenario.horizon)
    assert_holds(optimum(scenario, team=True), scenario.horizon * rate)


def test_users_without_energy_change_nothing():
    for scenario in Scenario(energy=0), Scenario(2, 1, harvest=BURSTS, initial_charge=0):
        found = optimum(scenario, team=True)
        assert (found.lower, found.upper, evaluate(found.policy, scenario, 10).mean) == (0, 0, 0)
    assert_holds(optimum(Scenario(energy=[0, 1]), team=True), REFERENCE["one user"])
    alone = optimum(Scenario(1, 1), team=True)
    assert_holds(alone, math.e * special.exp1(1) / math.log(2))


def test_a_crowd_whose_responses_overshoot_still_settles():
    found = optimum(Scenario(1000, 20, fading=TWO_GAINS), team=True)
    # No team beats all of the energy, spread evenly, at the better gain.
    assert 0.98 < found.lower / (20 * math.log2(1 + 1000 * 2.4 / 20)) < 1
    assert found.width < 1e-3


def test_a_search_that_is_cut_short_leaves_wide_ends_that_hold(monkeypatch):
    monkeypatch.setattr(problem, "_MOST_ROUNDS", 1)
    for name in ("swarm", "near-far"):
        lower, upper = TeamDP(SCENARIOS[name], cache=False).ends
        assert lower < REFERENCE[name] < upper
        assert upper > 1.001 * lower


def test_users_of_nearly_one_snr_may_share_a_policy(monkeypatch):
    scenario = Scenario(12, 5, np.linspace(-4, 4, 12), fading=TWO_GAINS)
    apart = optimum(scenario, team=True, cache=False)
    monkeypatch.setattr(problem, "_BANDS_DB", [3])
    shared = optimum(scenario, team=True, cache=False)
    assert (len(apart.policy._plans), len(shared.policy._plans)) == (12, 3)
    assert shared.lower < apart.lower < apart.upper < shared.upper < 1.01 * shared.lower


@pytest.mark.slow
def test_a_thousand_different_users():
    scenario = Scenario(1000, 20, np.linspace(-10, 10, 1000))
    found = optimum(scenario, team=True)
    low, high = simulated_return(found.policy, 10, cache=False)
    assert low <= found.upper < 1.001 * found.lower
    assert found.lower <= high


def test_more_effort_narrows_it():
    rough, fine = (optimum(SCENARIOS["stale"], effort, team=True) for effort in (0.01, 4))
    assert_holds(rough, REFERENCE["stale"], 0.01)
    assert_holds(fine, REFERENCE["stale"], rough.width / 4)


def test_it_is_cached_unless_asked_not_to_be(monkeypatch):
    first = optimum(scenario := Scenario(3, 4), team=True)
    monkeypatch.delattr(solution.Solver, "solve")
    again = optimum(scenario, team=True, method="dp")
    assert again == first
    assert evaluate(again.policy, scenario, 50).mean == evaluate(first.policy, scenario, 50).mean
    with pytest.raises(AttributeError):
        optimum(scenario, team=True, cache=False)


def test_the_result_says_that_it_is_for_teams():
    found = optimum(Scenario(), team=True)
    assert str(found).startswith("The team optimum is 3.09")
    assert Optimum.from_dict(json.loads(json.dumps(found.to_dict()))) == found
    assert "team" not in replace(found, team=False).to_dict()


def test_arguments_that_do_not_fit_teams_are_refused():
    with pytest.raises(ValueError, match="'bracket' does not give the team optimum"):
        optimum(Scenario(), team=True, method="bracket")
    with pytest.raises(ValueError, match=r"agents\[1\] may see all users"):
        optimum(Scenario(), team=True, agents=[EqualEnergy(Scenario()), CEC(Scenario())])
    with pytest.raises(ValueError, match="team must be True or False"):
        optimum(Scenario(), team="no")


@dataclass(frozen=True)
class Leaky(Scenario):
    leakage: float = 0.0


@pytest.mark.parametrize("reason", ["recorded gains", "Rician", "leakage", "too large"])
def test_elsewhere_it_gives_a_range_and_the_reason(reason, trace_file, monkeypatch):
    if reason == "too large":
        monkeypatch.setattr(problem, "_MOST_STATES", 1000)
    scenario = {
        "recorded gains": lambda: Scenario(
            fading={"model": "trace", "path": str(trace_file), "unit": "db"}
        ),
        "Rician": lambda: Scenario(fading={"model": "rician", "k": 3}, correlation=0.9),
        "leakage": lambda: Leaky(leakage=0.1),
        "too large": Scenario,
    }[reason]()
    with pytest.warns(UserWarning, match=f"No team optimum.*{reason}"):
        found = optimum(scenario, 0.01, team=True)
    assert (found.team, found.known, found.policy.decentralised) == (True, False, True)
    assert 0 < found.lower < found.upper
    assert math.isinf(found.upper) == (reason == "leakage")
    assert reason in found.caveats[-1]
    assert str(found).startswith("No team optimum")
    with pytest.raises(ValueError, match=reason):
        optimum(scenario, team=True, method="dp")


def test_a_given_team_can_be_the_best_known():
    given = TeamDP(Scenario())
    given.check_against = lambda scenario: None
    with pytest.warns(UserWarning, match="leakage"):
        found = optimum(Leaky(leakage=0.1), 0.05, team=True, agents=[given])
    assert found.policy is given
