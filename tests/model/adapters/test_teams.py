import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from macenv import Scenario, as_agent, as_team, evaluate, local_observations, parallel_env
from macenv.adapters import ready
from macenv.scoring.predictor import TransferWarning
from macenv_agents import compare, sb3_vec_env
from macenv_baselines import CEC, OneShot, Oracle

from .team_loops import HARVEST, THREE, assert_earns, by_gain, plain_loop

ALONE, PAIR = Scenario(1), Scenario(2)


def alone(scenario=ALONE):
    return gym.make("FadingMAC-v0", scenario=scenario)


def thrifty(views):
    return -views[:, 0] / 2


def by_name(*functions):
    return lambda name, view, _: (functions[int(name[-1])](view[None])[0], None)


@pytest.mark.parametrize(
    "scenario", [THREE, HARVEST, ALONE, Scenario(2, energy=[0, 1], correlation=0.9, csi_delay=2)]
)
def test_one_function_plays_every_user(scenario):
    expected = plain_loop(by_name(*[by_gain] * 3), scenario)
    assert_earns(ready(as_team(by_gain), scenario), scenario, expected)


def test_a_list_and_a_dict_give_each_user_its_own_member():
    ours = OneShot(THREE.user(2))
    expected = plain_loop(by_name(by_gain, thrifty, lambda views: ours.predict(views)[0]), THREE)
    assert_earns(as_team([by_gain, thrifty, ours]), THREE, expected)
    assert_earns(as_team({"user_2": ours, "user_0": by_gain, "user_1": thrifty}), THREE, expected)


def test_torch_modules_are_played_without_dropout():
    layers = [torch.nn.Linear(3, 8), torch.nn.Dropout(), torch.nn.BatchNorm1d(8)]
    network = torch.nn.Sequential(*layers, torch.nn.Linear(8, 1))
    frozen = copy.deepcopy(network).eval().requires_grad_(False)
    expected = plain_loop(by_name(*[lambda x: frozen(torch.tensor(x)).numpy()] * 2), PAIR)
    assert_earns(as_team(network), PAIR, expected)
    assert_earns(as_team(torch.nn.ModuleList([network, copy.deepcopy(network)])), PAIR, expected)
    assert network.training


def test_a_recurrent_model_has_a_state_for_each_user():
    model = RecurrentPPO("MlpLstmPolicy", alone(), policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    model.policy.action_net.weight.data *= 100
    expected = plain_loop(lambda _, view, state: model.predict(view, state, None, True), PAIR)
    forgetful = plain_loop(lambda _, view, __: model.predict(view, None, None, True), PAIR)
    assert np.abs(expected - forgetful).max() > 1e-3
    assert_earns(as_team(model), PAIR, expected)


def test_a_member_with_wrappers_has_its_own_copy_for_each_user_beside_a_bare_one():
    def stacked(scenario):
        return wrappers.FrameStackObservation(alone(scenario), 2, padding_type="zero")

    def member(frames):
        return np.tanh(frames[:, 1, 1:2] - frames[:, 0, 1:2])

    def act(name, view, last):
        frames = np.stack([0 * view if last is None else last, view])[None]
        return (by_gain(view[None]) if name == "user_1" else member(frames))[0], view

    wrapped = as_agent(member, through=stacked)
    assert_earns(ready(as_team([wrapped, by_gain, wrapped]), THREE), THREE, plain_loop(act, THREE))


def test_a_one_user_model_keeps_its_normalisation():
    env = VecNormalize(sb3_vec_env(n_envs=4, scenario=ALONE))
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=40, n_epochs=1, seed=0).learn(40)
    model.policy.action_net.weight.data *= 100
    expected = plain_loop(
        lambda _, x, __: model.predict(env.normalize_obs(x), None, None, True), PAIR
    )
    assert_earns(as_team(model), PAIR, expected)


@pytest.mark.filterwarnings("ignore::UserWarning")  # of the trace's gaps and few episodes
def test_wrappers_play_each_users_own_stretch_of_a_trace(trace_file):
    scenario = Scenario(fading={"model": "trace", "path": str(trace_file)}, csi_delay=1)
    doubled = as_agent(
        lambda views: by_gain(views / 2),
        lambda own: wrappers.TransformObservation(alone(own), lambda view: 2 * view, None),
    )
    expected = evaluate(as_team(by_gain), scenario, 20).returns
    np.testing.assert_allclose(evaluate(as_team(doubled), scenario, 20).returns, expected, 1e-6)


def test_each_call_holds_a_private_array_of_one_users_views():
    calls = []

    def vandal(views):
        calls.append(views.copy())
        assert views.base is None
        views[:] = np.nan
        return np.zeros((len(views), 1))

    observations = np.random.default_rng(0).random((4, 9), np.float32)
    before = observations.copy()
    assert as_team(vandal).predict(observations)[0].shape == (4, 4)
    np.testing.assert_equal(np.stack(calls, axis=1), local_observations(before))
    np.testing.assert_equal(observations, before)
    calls.clear()
    evaluate(as_team(vandal), THREE, 11)
    assert [each.shape for each in calls] == [(11, 3)] * 15  # and no trial reached it


class Remembers:
    """Spends more if the gain has risen since its last call."""

    def predict(self, views, state=None, episode_start=None, deterministic=True):
        last = self.last if not np.all(episode_start) else 1.0
        self.last = views[:, 1:2]
        return np.tanh(self.last - last), None


BOARD = {}


def tells(views):
    BOARD["gain"] = views[:, 1:2]
    return by_gain(views)


def listens(views):
    return np.tanh(views[:, 1:2] - BOARD["gain"])


def running_mean():
    total = np.zeros(2)

    def member(views):
        total[:] += views[:, 1].sum(), len(views)
        return np.tanh(views[:, 1:2] - total[0] / total[1])

    return member


@pytest.mark.parametrize("make", [Remembers, running_mean, lambda: [tells, thrifty, listens]])
def test_memory_that_users_share_is_refused(make):
    with pytest.raises(ValueError, match="an object of its own"):
        evaluate(as_team(make()), THREE, 10)


def test_memory_of_a_users_own_is_played():
    def act(_, view, last):
        return np.tanh(view[1:2] - (1.0 if last is None else last)), view[1:2]

    team = as_team([Remembers() for _ in range(3)])
    np.testing.assert_allclose(evaluate(team, THREE, 6, 7).returns, plain_loop(act, THREE), 1e-6)


NOISE = np.random.default_rng(0)


@pytest.mark.parametrize(
    "noise",
    [
        lambda gains: NOISE.beta(0.1 + gains, 0.5),
        lambda gains, own=np.random.default_rng(1): own.beta(0.1 + gains, 0.5),  # noqa: B008
        lambda gains: torch.distributions.Beta(torch.tensor(0.1 + gains), 0.5).sample(),
    ],
)
def test_noise_is_no_leak(noise):
    assert ready(as_team(lambda views: noise(views[:, 1:2])), THREE).decentralised


def test_a_member_that_cannot_be_checked_is_marked():
    team = as_team(lambda views: np.random.default_rng().random((len(views), 1)))
    with pytest.warns(UserWarning, match="does not count as a team"):
        assert not ready(team, THREE).decentralised


class Shows(gym.Wrapper):
    def __init__(self, env, what):
        super().__init__(env)
        self.what = what

    def step(self, action):
        seen, reward, *ends, info = self.env.step(action)
        return seen + np.float32(self.what(self.env, reward, info)), reward, *ends, info


@pytest.mark.parametrize(
    ("what", "message"),
    [
        (lambda env, reward, info: reward, "rewards or bits"),
        (lambda env, reward, info: reward > 20, "rewards or bits"),
        (lambda env, reward, info: info["bits"] > 0, "rewards or bits"),
        (lambda env, reward, info: env.unwrapped.reveal_gains()[-1, 0], "sees the future"),
    ],
)
def test_wrappers_that_show_more_than_a_users_own_past_are_refused(what, message):
    with pytest.raises(ValueError, match=message):
        as_team(by_gain, through=Shows(alone(), what))
    with pytest.raises(ValueError, match=message):
        evaluate(as_team(as_agent(by_gain, lambda own: Shows(alone(own), what))), THREE, 10)


def test_wrappers_may_show_a_user_its_own_spending_and_reshape_rewards():
    env = wrappers.NormalizeReward(Shows(alone(), lambda env, reward, info: info["energy"][0]))

    def act(_, view, left):
        return by_gain(view[None] + (0 if left is None else left - view[0]))[0], view[0]

    returns = evaluate(as_team(by_gain, through=env), PAIR, 6, 7).returns
    np.testing.assert_allclose(returns, plain_loop(act, PAIR), 1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (list, "got none"),
        (dict, "got none"),
        (lambda: [by_gain], "1 members, but the scenario has 3 users"),
        (lambda: {"user_0": by_gain, "user_2": by_gain}, "user_0 to user_1"),
        (lambda: "cec", "make_agent"),
        (lambda: [by_gain, None, by_gain], "user_1: a policy is"),
        (lambda: lambda views: views, r"user_0 must give actions of shape \(\d+, 1\)"),
        (lambda: [by_gain, by_gain, lambda views: 0.0], "user_2 must give"),
        (lambda: CEC(THREE), "made for 3 users at once"),
        (lambda: PPO("MlpPolicy", alone(THREE)), "made for 3 users at once"),
        (lambda: [as_team(by_gain)] * 3, "whole team"),
        (lambda: CEC(HARVEST.user(0)), "user_0: .* with a harvest"),
        (lambda: Oracle(ALONE), "sees the future"),
    ],
)
def test_wrong_members_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        evaluate(as_team(make()), THREE, 10)


def test_a_member_made_for_another_user_gives_a_caveat():
    with pytest.warns(TransferWarning, match="snr_db"):
        evaluate(as_team(OneShot(THREE.user(0))), THREE, 10)


def test_without_a_scenario_the_users_are_counted_or_a_caveat_says_that_they_cannot_be():
    def count(members, observation):
        return len(as_team(members).predict(observation)[0])

    either = np.full(7, 0.5)
    assert (count(by_gain, np.ones(5)), count(by_gain, np.ones(10))) == (2, 3)
    assert (count([by_gain] * 2, either), count([by_gain] * 3, either)) == (2, 3)
    assert count(CEC(HARVEST.user(0)), either) == 2
    assert (count(by_gain, [1, 1, 2, 1, 1, 1, 1]), count(by_gain, [1, 1, 1, 1, 1, 2, 1])) == (2, 3)
    with pytest.warns(UserWarning, match="could be 2 harvesting users"):
        assert count(by_gain, either) == 3
    with pytest.raises(ValueError, match="does not fit 2 users"):
        count([by_gain] * 2, np.ones(9))


def test_a_team_is_an_ordinary_agent():
    team = as_team(by_gain)
    assert as_agent(team) is as_team(team) is team
    expected = evaluate(team, PAIR, 50).mean
    assert compare({"mine": team}, PAIR, 50)["mine"].mean == expected
    for each in team, ready(team, PAIR), as_team(by_gain, through=parallel_env()):
        loaded = pickle.loads(pickle.dumps(each))
        np.testing.assert_equal(loaded.predict(np.ones(5)), team.predict(np.ones(5)))
        assert (loaded.decentralised, evaluate(loaded, PAIR, 50).mean) == (True, expected)


def test_a_team_of_the_users_own_stays_one_only_without_wrappers():
    def own(observations):
        return observations[:, 2:4] - 1

    own.decentralised = True
    assert ready(as_agent(own), PAIR).decentralised
    mixing = wrappers.TransformObservation(alone(PAIR), lambda seen: seen / seen.sum(), None)
    assert not as_agent(own, through=mixing).decentralised
