import copy
import os
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, VectorEnv
from scipy import special

import macenv
from macenv import Scenario, as_agent, as_team, evaluate, parallel_vector_env
from macenv.wrappers import LogOddsAction
from macenv_baselines import EqualEnergy

HARVEST = {"model": "bernoulli", "p": 0.25, "amount": 0.6}
CONTEXT = "fork" if hasattr(os, "fork") else "spawn"  # forking is far quicker
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:")


def single(**arguments):
    return gym.make("HarvestingMAC-v0" if "harvest" in arguments else "FadingMAC-v0", **arguments)


def batch(kind, mode=AutoresetMode.NEXT_STEP, **arguments):
    options = {"autoreset_mode": mode} | ({"context": CONTEXT} if kind == "async" else {})
    arguments |= options if kind == "vector_entry_point" else {"vector_kwargs": options}
    return gym.make_vec("FadingMAC-v0", 2, kind, **arguments)


def first_shares(log_odds, **arguments):
    """What each of many users spends of a budget of 1 in the first slot."""
    env = macenv.wrappers.LogOddsAction(single(n_users=len(log_odds), energy=1, **arguments))
    env.reset(seed=0)
    return env.step(log_odds)[4]["energy"]


@pytest.mark.parametrize("horizon", [1, 2, 7, 1000])
def test_the_centre_spends_evenly_and_the_ends_nothing_and_everything(horizon):
    env = LogOddsAction(single(n_users=3, horizon=horizon, energy=1))
    action = np.array([env.action_space.low[0], 0, env.action_space.high[0]])
    env.reset(seed=0)
    nothing, even, everything = np.array([env.step(action)[4]["energy"] for _ in range(horizon)]).T
    np.testing.assert_allclose(even, 1 / horizon, 1e-11)
    assert everything.tolist() == nothing[::-1].tolist() == [1] + [0] * (horizon - 1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"horizon": 2},
        {"horizon": 1000},
        {"horizon": 3, "harvest": HARVEST},
        {"horizon": 3, "harvest": {"model": "constant", "mean": 0.8}},
        {"horizon": 3, "harvest": {"model": "constant", "mean": 2}},
    ],
)
def test_the_share_rises_without_a_jump(arguments):
    shares = first_shares(np.linspace(-5, 5, 5001), **arguments)
    assert (shares[0], shares[-1]) == (0, 1)
    assert 0 <= np.diff(shares).min() <= np.diff(shares).max() < 0.02
    assert (np.diff(shares)[shares[1:] < 1] > 0).all()
    assert first_shares(np.array([-np.inf, -9, 9, np.inf]), **arguments).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("horizon", [5, 100, 1000])
def test_away_from_the_ends_the_action_adds_to_the_log_odds(horizon):
    log_odds = np.linspace(-3, 3, 13)
    added = special.logit(first_shares(log_odds, horizon=horizon)) - special.logit(1 / horizon)
    np.testing.assert_allclose(added, log_odds, atol=0.15)


def test_with_harvesting_the_centre_spends_as_equal_does_of_a_full_battery():
    env = single(horizon=20, energy=1, snr_db=None, harvest=HARVEST)
    expected = env.step(EqualEnergy(env).predict(env.reset(seed=0)[0])[0])[4]["energy"]
    env.reset(seed=0)
    np.testing.assert_allclose(LogOddsAction(env).step(np.zeros(2))[4]["energy"], expected, 1e-6)
    np.testing.assert_allclose(expected, (1 + 19 * 0.15) / 20, 1e-6)


def test_under_a_peak_the_centre_is_even_and_the_top_is_the_peak():
    env = LogOddsAction(single(n_users=4, horizon=10, energy=1, peak=[0.25, 0.15, 0.05, 0.25]))
    env.reset(seed=0)
    spent = np.array([env.step(np.array([0, 0, 0, 5]))[4]["energy"] for _ in range(10)])
    np.testing.assert_allclose(spent[:, :3], [[0.1, 0.1, 0.05]] * 10, 1e-6)
    assert spent[:, 3].tolist() == [0.25] * 4 + [0] * 6
    agent = as_agent(lambda seen: np.zeros((len(seen), 4)), through=env)
    seen = np.array([0.6, 0.1, 0.6, 0.2, 1, 1, 1, 1, 0.4])
    np.testing.assert_allclose(agent.predict(seen)[0], EqualEnergy(env).predict(seen)[0], 1e-6)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync", "async"])
def test_a_batch_spends_evenly_across_every_kind_of_reset(kind, mode):
    env = LogOddsAction(batch(kind, mode, horizon=4, energy=1))
    assert isinstance(env, VectorEnv)
    assert env.action_space.shape == (2, *env.single_action_space.shape)

    def spent(steps):
        found = []
        for _ in range(steps):
            _, _, ended, _, info = env.step(np.zeros((2, 2)))
            found += [info["energy"], info.get("final_info", {}).get("energy", np.zeros((2, 2)))]
            if mode is AutoresetMode.DISABLED and ended.any():
                env.reset(options={"reset_mask": ended})
        return np.array(found)[np.nonzero(found)]

    env.reset(seed=0)
    spent(1)
    env.reset(options={"reset_mask": np.array([False, True])})
    np.testing.assert_allclose(amounts := spent(10), 1 / 4)
    assert len(amounts) >= 32
    env.reset(options={"scenario": Scenario(horizon=3, energy=1)})
    np.testing.assert_allclose(spent(8), 1 / 3)
    env.close()


def test_an_assigned_scenario_counts_from_the_next_reset():
    env = LogOddsAction(single(horizon=4, energy=1))
    env.reset(seed=0)
    env.set_wrapper_attr("scenario", Scenario(horizon=10, energy=1))
    np.testing.assert_allclose(env.step(np.zeros(2))[4]["energy"], 1 / 4)
    env.reset()
    np.testing.assert_allclose(env.step(np.zeros(2))[4]["energy"], 1 / 10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: LogOddsAction(single()),
        lambda: LogOddsAction(wrappers.FrameStackObservation(single(), 2)),
        lambda: wrappers.ClipAction(LogOddsAction(wrappers.DelayObservation(single(), 2))),
        lambda: LogOddsAction(wrappers.vector.TransformObservation(batch("sync"), np.negative)),
        lambda: LogOddsAction(batch("vector_entry_point")),
        lambda: LogOddsAction(batch("async")),
        lambda: batch("sync", wrappers=[LogOddsAction]),
    ],
)
def test_an_agent_is_played_through_it(make):
    env, scenario = make(), Scenario()
    agent = as_agent(lambda seen: np.zeros((len(seen), 2)), through=env)
    expected = evaluate(EqualEnergy(scenario), scenario, 20).returns
    np.testing.assert_allclose(evaluate(agent, scenario, 20).returns, expected, 1e-6)
    with pytest.warns(UserWarning, match="without this environment's .*LogOddsAction"):
        evaluate(EqualEnergy(scenario), env, 20)
    env.close()


@pytest.mark.parametrize("make", [single, lambda: batch("vector_entry_point")])
def test_an_agent_through_it_acts_on_any_one_observation(make):
    agent = as_agent(lambda seen: np.zeros((len(seen), 2)), through=LogOddsAction(make()))
    seen = np.array([[0.5, 0.2, 1, 2, slots / 5] for slots in (2, 5, 4)])
    np.testing.assert_allclose(agent.predict(seen)[0][:, 0], [0, -0.6, -0.5], atol=1e-12)


@pytest.mark.parametrize("make", [single, lambda: batch("vector_entry_point")])
def test_a_pickled_copy_goes_on_from_the_same_slot(make):
    env = LogOddsAction(make())
    env.reset(seed=0)
    env.step(action := env.action_space.sample())
    copies = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    expected = env.step(action)
    for each in copies:
        np.testing.assert_equal(each.step(action), expected)


def test_its_spec_rebuilds_it():
    env = LogOddsAction(single(horizon=9))
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(rebuilt.reset(seed=1), env.reset(seed=1))
    np.testing.assert_equal(rebuilt.step(np.ones(2)), env.step(np.ones(2)))


# The checker says the first of every wrapper, and the second of every Box wider than [-1, 1].
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped", "ignore:.*and normalized")
@pytest.mark.parametrize("arguments", [{}, {"horizon": 1}, {"harvest": HARVEST}])
def test_gymnasiums_checker_passes(arguments):
    check_env(LogOddsAction(single(**arguments)), skip_render_check=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("Pendulum-v1"), "one of macenv's"),
        (lambda: gym.make_vec("Pendulum-v1"), "one of macenv's"),
        (lambda: LogOddsAction(single()), "above it"),
        (lambda: wrappers.DiscretizeAction(single(), 3), "above it"),
        (macenv.parallel_env, "wrap each Gymnasium environment"),
    ],
)
def test_what_it_cannot_wrap_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        LogOddsAction(make())


@pytest.mark.parametrize(("action", "message"), [([0], "shape"), ([0, np.nan], "NaN")])
def test_a_bad_action_is_refused(action, message):
    env = LogOddsAction(single())
    env.reset()
    with pytest.raises(ValueError, match=message):
        env.step(action)


@pytest.mark.parametrize("arguments", [{}, {"peak": [0.2, 0.4, 1]}], ids=str)
def test_a_team_acts_in_log_odds_as_the_central_agent_does(arguments):
    scenario = Scenario(3, 6, **arguments)
    team = LogOddsAction(parallel_vector_env(scenario, 4))
    central = LogOddsAction(gym.make_vec("FadingMAC-v0", 4, n_users=3, horizon=6, **arguments))
    (views, _), _, earned = team.reset(seed=3), central.reset(seed=3), 0

    def member(views):
        return views[..., 1:2] - 1

    for _ in range(6):
        expected = central.step(member(views)[..., 0])[1]
        views, rewards, *_ = team.step(member(views))
        np.testing.assert_equal(rewards, expected)
        earned += rewards[0]
    played = as_team(member, through=team)
    assert evaluate(played, scenario, 2, seed=3).returns[0] == pytest.approx(earned, rel=1e-6)
    assert played.decentralised
