"""Scores through wrappers, held to a plain loop through the same wrappers."""

import copy
import os
from collections import deque
from pathlib import Path

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecFrameStack,
    VecNormalize,
)

from macenv import Scenario, as_agent, evaluate
from macenv.adapters import playing
from macenv_agents import compare, diagnose, make_agent, sb3_vec_env

from .wrapped_envs import (
    DEFAULT,
    EPISODES,
    SEED,
    STACKS,
    AsDict,
    Masked,
    UserByUser,
    discrete,
    function_for,
    log1p,
    loop_of,
    model_for,
    plain_loop,
    rescaled,
    scores,
    single,
    warmed,
    with_a_closure,
)


@pytest.mark.parametrize("name", STACKS)
def test_a_function_scores_as_in_a_plain_loop(name, monkeypatch):
    monkeypatch.setattr(playing, "_EPISODES_AT_ONCE", 8)
    env = warmed(STACKS[name]())
    policy = function_for(env)
    ours = scores(agent := as_agent(policy, through=env))
    assert name == "holder" or not agent.player or agent.player.batch_size > agent.player.num_envs
    np.testing.assert_allclose(ours, plain_loop(lambda seen, *_: (policy(seen), None), env), 1e-6)


@pytest.mark.parametrize("name", STACKS)
def test_predict_maps_bare_observations_to_the_same_actions(name):
    env = warmed(STACKS[name]())
    agent = make_agent(as_agent(function_for(env), through=env), DEFAULT)
    if name == "last reward":
        with pytest.raises(ValueError, match="rewards"):
            plain_loop(agent.predict, single())
    else:
        by_hand = plain_loop(agent.predict, single(), episodes=3)
        np.testing.assert_allclose(by_hand, scores(agent, episodes=3), 1e-6)


class Smoothing(gym.ActionWrapper):
    last = np.zeros(2)  # one array for every instance

    def reset(self, **arguments):
        self.last[:] = 0
        return self.env.reset(**arguments)

    def action(self, action):
        self.last[:] = (self.last + action) / 2
        return self.last.copy()


def test_copies_that_share_state_are_played_one_at_a_time():
    policy = function_for(env := Smoothing(single()))
    expected = plain_loop(lambda seen, *_: (policy(seen), None), env)
    np.testing.assert_allclose(scores(as_agent(policy, env)), expected)


def test_predict_needs_the_episode_so_far_only_if_the_wrappers_remember():
    later = np.array([0.5, 0.2, 1, 2, 0.6], np.float32)
    policy = function_for(single())
    action, _ = as_agent(policy, log1p(single())).predict(later)
    np.testing.assert_allclose(action, policy(np.log1p(later[None]))[0])
    with pytest.raises(ValueError, match="each slot of an episode in turn"):
        as_agent(policy, STACKS["frame stack"]()).predict(later)


MODELS = {
    "multidiscrete": lambda: model_for(wrappers.DiscretizeAction(single(), 5, multidiscrete=True)),
    "DQN": lambda: model_for(discrete(single()), DQN),
    "log1p": lambda: model_for(log1p(single())),
    "SAC, rescaled": lambda: model_for(rescaled(single()), SAC),
    "dict": lambda: model_for(AsDict(single()), policy="MultiInputPolicy"),
    "VecNormalize": lambda: model_for(warmed(STACKS["VecNormalize"]())),
    "VecFrameStack": lambda: model_for(warmed(STACKS["VecFrameStack"]())),
    "recurrent": lambda: model_for(
        log1p(single()), RecurrentPPO, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 4}
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_played_through_its_attached_environment(name, monkeypatch):
    monkeypatch.setattr(playing, "_EPISODES_AT_ONCE", 8)
    model = MODELS[name]()
    ours = scores(model)
    np.testing.assert_array_equal(ours, scores(model, model.get_env()))
    np.testing.assert_array_equal(ours, scores(as_agent(model.policy, model.get_env())))
    by_predict = plain_loop(make_agent(model, DEFAULT).predict, single(), episodes=3)
    np.testing.assert_allclose(by_predict, ours[:3], 1e-4)
    np.testing.assert_allclose(ours, loop_of(model, model.get_env()), 1e-4)


def test_action_masks_are_applied():
    env = Masked(discrete(single()))
    model = model_for(env, MaskablePPO)
    ours = scores(model)
    np.testing.assert_allclose(ours, loop_of(model, env, action_masks=env.action_masks()), 1e-5)
    assert not np.allclose(ours, loop_of(model, env))


def test_a_torch_module_is_played_in_evaluation_mode_and_left_in_training_mode():
    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Linear(5, 2), torch.nn.Dropout(), torch.nn.Tanh()
    ).double()
    ours = scores(as_agent(network, lambda s: log1p(single(s))))
    assert network[1].training
    network.eval()

    def predict(seen, *_):
        return network(torch.tensor(seen).double()).detach().numpy(), None

    np.testing.assert_allclose(ours, plain_loop(predict, log1p(single())))
    np.testing.assert_allclose(scores(make_agent(network, DEFAULT)), plain_loop(predict, single()))


def test_a_predict_of_observations_alone():
    policy = function_for(single())
    offline = type("Offline", (), {"predict": lambda self, x: policy(x)})()
    expected = plain_loop(lambda seen, *_: (policy(seen), None), single())
    np.testing.assert_allclose(scores(as_agent(offline)), expected)
    np.testing.assert_allclose(scores(offline), expected)


def test_a_function_builds_the_wrappers_for_each_scenario():
    agent = as_agent(lambda seen: seen[:, 1:2] - seen[:, 2:3], lambda s: UserByUser(single(s)))
    other = Scenario(horizon=7, snr_db=10, correlation=0.9)
    expected = plain_loop(
        lambda seen, *_: (seen[:, 1:2] - seen[:, 2:3], None), UserByUser(single(other)), other
    )
    np.testing.assert_allclose(scores(agent, other), expected)


@pytest.mark.parametrize("count", [None, 3])
def test_harvesting_is_played_through_wrappers_too(count):
    scenario = Scenario(horizon=6, harvest={"model": "bernoulli", "p": 0.4, "amount": 0.7})

    def make():
        return gym.make("HarvestingMAC-v0", scenario=scenario)

    if count:
        env = VecFrameStack(sb3_vec_env(scenario, count), 2)
    else:
        env = wrappers.FrameStackObservation(make(), 2, padding_type="zero")
    policy, by_hand = (
        function_for(env),
        wrappers.FrameStackObservation(make(), 2, padding_type="zero"),
    )
    expected = np.zeros(EPISODES)
    for episode in range(EPISODES):
        seen, _ = by_hand.reset(seed=None if episode else SEED)
        for _ in range(6):
            seen, reward, *_ = by_hand.step(policy(seen[None])[0])
            expected[episode] += reward
    np.testing.assert_allclose(scores(as_agent(policy, env), scenario), expected, 1e-6)
    with pytest.raises(ValueError, match="harvest"):
        scores(as_agent(policy, env))


def test_shares_stay_paired():
    equal = make_agent("equal", DEFAULT)
    halved = as_agent(lambda seen: (equal.predict(seen)[0] + 1) / 2, rescaled(single()))
    result = compare({"wrapped": halved, "equal": equal}, episodes=200)
    assert result["wrapped"].share_of_optimum == pytest.approx(result["equal"].share_of_optimum)
    assert result["wrapped"].caveat is None


def test_an_import_path_is_scored_and_diagnosed_through_its_wrappers():
    Path("shifted.py").write_text(
        "import gymnasium as gym, macenv, macenv_agents\n"
        "cec = macenv_agents.make_agent('cec', macenv.Scenario())\n"
        "def wrap(scenario):\n"
        "    env = gym.make('FadingMAC-v0', scenario=scenario)\n"
        "    return gym.wrappers.TransformAction(env, lambda action: -action, None)\n"
        "agent = macenv.as_agent(lambda seen: -cec.predict(seen)[0], through=wrap)\n"
    )
    ours, expected = (diagnose(each, DEFAULT, episodes=30) for each in ("shifted:agent", "cec"))
    assert ours.regret == pytest.approx(expected.regret)


def contents(item, met):
    """Every number that can be reached from `item`."""
    if isinstance(item, np.random.Generator):
        return item.bit_generator.state
    if isinstance(item, np.ndarray | np.number | int | float):
        return copy.deepcopy(item)
    if id(item) in met or callable(item) or isinstance(item, Scenario):
        return None
    met.add(id(item))
    if isinstance(item, list | tuple | deque):
        return [contents(each, met) for each in item]
    named = item if isinstance(item, dict) else getattr(item, "__dict__", {})
    return {name: contents(each, met) for name, each in named.items()}


@pytest.mark.parametrize("name", ["normalised", "frame stack", "vector", "VecNormalize"])
def test_the_users_environment_is_left_as_it_was(name):
    env = warmed(STACKS[name]())
    before = contents(env, set())
    scores(as_agent(function_for(env), env))
    np.testing.assert_equal(contents(env, set()), before)


def test_copies_leave_no_logs_and_run_no_close():
    closed = []

    class Logging(gym.Wrapper):
        def step(self, action):
            self.log.write("step")
            self.log.flush()
            return self.env.step(action)

        def close(self):
            closed.append(self)

    with Path("own.log").open("w") as log:
        env = Logging(monitor := Monitor(single(), "run"))
        env.log, before = log, Path("run.monitor.csv").read_text()
        batch = SyncVectorEnv([lambda: env])
        scores(as_agent(function_for(env), batch))
    monitor.close()
    assert (Path("own.log").read_text(), Path("run.monitor.csv").read_text()) == ("", before)
    assert not closed


def test_statistics_are_read_when_the_agent_is_scored():
    env = warmed(STACKS["normalised"]())
    agent = as_agent(policy := function_for(env), env)
    env.env.obs_rms.mean += 1
    ours, by_predict = scores(agent), plain_loop(agent.predict, single())
    expected = plain_loop(lambda seen, *_: (policy(seen), None), env)
    np.testing.assert_allclose([ours, by_predict], [expected, expected], 1e-6)


def test_a_random_wrapper_is_repeatable_and_differs_between_episodes():
    class Noisy(gym.ActionWrapper):
        def action(self, action):
            return self.own.uniform(-1, 0, 2) + self.np_random.uniform(0, 1, 2)

    env = Noisy(single())
    env.own = np.random.default_rng(1)
    before = copy.deepcopy(env.own.bit_generator.state)
    agent, same = as_agent(function_for(env), env), np.ones((300, 5, 2))
    returns = evaluate(agent, DEFAULT, gains=same).returns
    assert len(set(returns)) == 300
    np.testing.assert_array_equal(returns, evaluate(agent, DEFAULT, gains=same).returns)
    assert env.own.bit_generator.state == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:")
@pytest.mark.parametrize("kind", ["SB3", "Gymnasium"])
def test_wrappers_in_subprocesses_are_fetched(kind):
    class Local(gym.ActionWrapper):
        def action(self, action):
            return action / 2

    def make():
        return with_a_closure(rescaled(Local(single())))

    method = Local.action
    cloudpickle.dumps(Local)  # as starting a worker by spawn does

    if kind == "SB3":
        env = VecNormalize(SubprocVecEnv([make] * 2, "fork"))
    else:
        env = AsyncVectorEnv([make] * 2, context="fork")
    try:
        policy = function_for(warmed(env))
        ours = scores(as_agent(policy, env))
        with pytest.warns(UserWarning, match="TransformObservation, RescaleAction"):
            scores(as_agent(policy), env)
        expected = plain_loop(lambda seen, *_: (policy(seen), None), env)
    finally:
        env.close()
    np.testing.assert_allclose(ours, expected, 1e-6)
    assert Local.action is method
    with pytest.raises(ValueError, match="is closed"):
        scores(as_agent(policy, env))
