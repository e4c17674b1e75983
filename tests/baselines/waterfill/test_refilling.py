import cvxpy as cp
import numpy as np
import pytest

from macenv import Scenario, State, action_to_energy, evaluate, state_to_observation
from macenv_baselines import CEC, EqualEnergy, FixedFraction, Greedy, OneShot, Oracle
from macenv_baselines.waterfill import ConvergenceWarning, refilling
from macenv_baselines.waterfill.hindsight import refill_bound

CHAIN = {"model": "markov", "amounts": [0, 0.6], "transitions": [[0.8, 0.2], [0.3, 0.7]]}
RULES = (Greedy, FixedFraction, EqualEnergy, OneShot, CEC)


def convex(snr, arrivals, charge, fees=0, first=None):
    """The best rate less fees, in nats, by a general solver."""
    spent, kept = cp.Variable(snr.shape, nonneg=True), cp.Variable(snr.shape, nonneg=True)
    held = spent + kept
    limits = [held <= 1, held[0] <= charge, held[1:] <= kept[:-1] + arrivals[:-1]]
    limits += [] if first is None else [spent[0] == first]
    rate = cp.sum(cp.log1p(cp.sum(cp.multiply(snr, spent), axis=1)))
    return cp.Problem(cp.Maximize(rate - cp.sum(cp.multiply(fees, kept))), limits).solve("CLARABEL")


def problems(rng, count):
    for _ in range(count):
        shape = rng.integers(2, 14), rng.integers(1, 5)
        gains = (
            rng.exponential(size=shape) if rng.random() < 0.6 else rng.choice([0.0, 1, 1, 2], shape)
        )
        arrivals = rng.exponential(rng.choice([0.05, 0.5]), shape) * (rng.random(shape) < 0.6)
        yield (
            gains * 10 ** rng.uniform(-1, 2, shape[1]),
            arrivals,
            rng.choice([0, 0.4, 1], shape[1]),
        )


def test_plans_are_feasible_and_as_good_as_cvxpys(rng):
    for snr, arrivals, battery in problems(rng, 40):
        plan = refilling.solve(snr[None], arrivals[None], battery[None])
        best, earned = convex(snr, arrivals, battery) / np.log(2), 0
        for pull, share, arrival in zip(snr, plan.energy[0], arrivals, strict=True):
            share = np.clip(share, 0, battery)
            earned += np.log2(1 + pull @ share)
            battery = np.minimum(battery - share + arrival, 1)
        assert (earned, plan.rate[0]) == pytest.approx((best, best), rel=2e-6, abs=1e-6)


def test_a_plan_stopped_early_warns_and_its_gap_still_holds(rng):
    snr, arrivals = rng.exponential(size=(2, 1, 30, 6)) * np.reshape([1, 0.1], (2, 1, 1, 1))
    with pytest.warns(ConvergenceWarning):
        plan = refilling.solve(snr, arrivals, np.ones((1, 6)), max_sweeps=1)
    assert plan.rate < convex(snr[0], arrivals[0], 1) / np.log(2) < plan.rate + plan.gap


def test_charged_hindsight_is_bounded_closely_from_above(rng):
    for snr, arrivals, battery in problems(rng, 25):
        snr = snr + 1e-3
        fees = rng.normal(0, 0.2, snr.shape) * snr.mean(axis=0) / (1 + snr.mean())
        fees[-1] = 0
        best = convex(snr, arrivals, battery, fees)
        problem = [each[0] for each in refilling.by_user(snr[None], arrivals[None], battery[None])]
        bound = refill_bound(*problem, fees.T.copy(), np.zeros(snr.T.shape), best)
        assert best - 1e-6 <= bound <= 1.02 * best + 1e-3


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_users": 3, "harvest": CHAIN},
        {"snr_db": -100, "harvest": CHAIN, "initial_charge": 0},
        {"snr_db": [100, -100], "harvest": {"model": "exponential", "mean": 3}},
        {"energy": [5, 0], "mean_gain": 2, "harvest": CHAIN, "correlation": 0.9, "csi_delay": 1},
        {"fading": "constant", "harvest": {"model": "bernoulli", "p": 0.3, "amount": 0.5}},
        {"fading": {"model": "discrete", "values": [0, 1]}, "harvest": CHAIN},
    ],
)
def test_no_agent_beats_the_oracle_on_any_episode(arguments):
    scenario = Scenario(horizon=12, **arguments)
    best = evaluate(Oracle(scenario), scenario, 100).returns
    for rule in RULES:
        assert (evaluate(rule(scenario), scenario, 100).returns <= best * (1 + 1e-6)).all(), rule


@pytest.mark.parametrize("rule", [EqualEnergy, OneShot, CEC, Oracle])
def test_with_no_arrivals_each_agent_is_the_papers(rule):
    plain, dry = Scenario(3, 7), Scenario(3, 7, harvest={"model": "constant", "mean": 0})
    ours, papers = (evaluate(rule(each), each, 200) for each in (dry, plain))
    assert ours.mean == pytest.approx(papers.mean, rel=1e-4)


def test_cec_spends_what_a_plan_on_conditional_means_spends(rng):
    scenario = Scenario(3, 20, [5, 0, 10], harvest=CHAIN)
    agent, rows = CEC(scenario), np.array(CHAIN["transitions"])
    for _ in range(8):
        battery, gains, states = rng.random(3), rng.exponential(size=3), rng.integers(2, size=3)
        left = rng.integers(2, 21)
        state = State(battery * scenario.budgets, gains, left, 0.6 * states * scenario.budgets)
        spent = action_to_energy(agent.predict(state_to_observation(state, scenario))[0], battery)
        means = [np.linalg.matrix_power(rows, k + 1)[states, 1] * 0.6 for k in range(left)]
        problem = (
            np.vstack([gains, np.ones((left - 1, 3))]) * scenario.snr,
            np.array(means),
            battery,
        )
        assert convex(*problem, first=spent * (1 - 1e-9)) == pytest.approx(
            convex(*problem), rel=1e-5
        )


def test_the_simple_rules_spend_their_stated_shares():
    scenario = Scenario(harvest={"model": "bernoulli", "p": 0.2, "amount": 3})
    seen = [0.5, 1, 2, 0.1, 0, 1, 1]
    np.testing.assert_allclose(FixedFraction(scenario).predict(seen)[0], 2 * 0.2 - 1, rtol=1e-6)
    np.testing.assert_allclose(Greedy(scenario).predict(seen)[0], 1)
