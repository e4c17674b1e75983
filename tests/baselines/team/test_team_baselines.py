import numpy as np
import pytest

from macenv import Scenario, evaluate
from macenv.spaces import Layout, local_observations
from macenv_baselines import CEC, optimum
from macenv_baselines.dp.agent import ExactDP
from macenv_baselines.registry import BASELINES, default_baselines

TEAMS = ["equal", "one-shot", "local-cec", "local-dp", "team-dp"]
BURSTS = {"model": "markov", "amounts": [0, 0.4], "transitions": [[0.8, 0.2], [0.4, 0.6]]}
SCENARIOS = [
    Scenario(3, 4, energy=[2, 0, 2]),
    Scenario(3, 4, [0, 0, 5], correlation=0.8, harvest=BURSTS, peak=[0.5, 0.5, 0.8]),
]


def observations(scenario, rng):
    seen = rng.random((200, Layout.of(scenario).size), np.float32)
    _, gains, arrivals, time = Layout.of(scenario).split(seen)
    gains *= 3
    arrivals[:] = 0.4 * (arrivals < 0.5)
    time[:] = np.ceil(time * scenario.horizon) / scenario.horizon
    return seen


def sees_others(agent, scenario, rng):
    """Whether the first user's actions change with what the other users observe."""
    seen, changed = observations(scenario, rng), observations(scenario, rng)
    changed[:, :: scenario.n_users] = seen[:, :: scenario.n_users]
    return (agent.predict(seen)[0] != agent.predict(changed)[0])[:, 0].any()


def test_the_defaults_for_teams():
    assert default_baselines(Scenario(), team=True) == (TEAMS, {})
    with_harvest = default_baselines(Scenario(harvest=BURSTS), team=True)
    assert with_harvest == (["greedy", "fixed-fraction", *TEAMS], {})


def test_solvers_are_left_out_where_too_many_users_differ():
    names, left_out = default_baselines(Scenario(1000, peak=np.linspace(0.3, 1, 1000)), team=True)
    assert names == TEAMS[:3]
    assert "1,000 different users" in left_out["local-dp"]
    assert "too large" in left_out["team-dp"]


@pytest.mark.parametrize("name", [name for name, kind in BASELINES.items() if kind.decentralised])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_teams_users_see_only_themselves(name, scenario, rng):
    assert not sees_others(BASELINES[name](scenario), scenario, rng)


@pytest.mark.parametrize("name", ["cec", "adp", "dp"])
def test_the_others_are_teams_only_of_one(name, rng):
    agent = BASELINES[name](Scenario(2, 3))
    assert not agent.decentralised
    assert sees_others(agent, agent.scenario, rng)
    assert BASELINES[name](Scenario(1, 3)).decentralised
    assert not BASELINES["oracle"](Scenario(1, 3)).decentralised


@pytest.mark.parametrize(("name", "alone"), [("local-cec", CEC), ("local-dp", ExactDP)])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_local_users_act_as_they_would_alone(name, alone, scenario, rng):
    seen = observations(scenario, rng)
    actions, views = BASELINES[name](scenario).predict(seen)[0], local_observations(seen, scenario)
    for user in range(scenario.n_users):
        own = alone(scenario.user(user)).predict(views[:, user])[0]
        np.testing.assert_allclose(actions[:, user], own[:, 0], atol=1e-6)


def test_planning_for_the_others_pays_in_a_crowd():
    scenario = Scenario(8, 5, 10)
    earned = [evaluate(BASELINES[name](scenario), scenario, 4000).mean for name in TEAMS]
    assert max(earned[:-1]) < 0.98 * earned[-1]
    assert earned[-1] == pytest.approx(optimum(scenario, team=True).lower, rel=0.01)


@pytest.mark.parametrize("name", ["local-dp", "team-dp"])
def test_a_solver_says_when_its_model_is_not_the_scenario(name):
    assert BASELINES[name](Scenario(correlation=0.5)).caveat is None
    rician = Scenario(fading={"model": "rician", "k": 3}, correlation=0.5)
    assert "assumes independent" in BASELINES[name](rician).caveat
