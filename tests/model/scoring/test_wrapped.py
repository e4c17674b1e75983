"""Scores through wrappers, held to a plain loop through the same wrappers."""

import copy
import threading
from collections import deque
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from macenv import FadingMACEnv, Scenario, as_agent, evaluate
from macenv.scoring.stacks import playing
from macenv_agents import compare, make_agent, sb3_vec_env

DEFAULT, EPISODES, SEED = Scenario(), 11, 7


def single(scenario=DEFAULT, **arguments):
    return gym.make("FadingMAC-v0", scenario=scenario, **arguments)


def log1p(env):
    return wrappers.TransformObservation(env, lambda seen: np.log1p(seen), None)


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


def discrete(env):
    return wrappers.DiscretizeAction(env, 5)


class Repeat(gym.Wrapper):
    """Repeats an action once or twice, so that episodes take different numbers of steps."""

    def step(self, action):
        result = self.env.step(action)
        return result if result[2] or result[0][2] < 1 else self.env.step(action)


class LastReward(gym.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen + np.float32(reward), -reward, *rest


class UserByUser(gym.Wrapper):
    """Takes two steps for each slot."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(-1, 1, (1,))

    def reset(self, **arguments):
        self.chosen, (self.seen, info) = [], self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        self.chosen.append(action[0])
        if len(self.chosen) == 1:
            return -self.seen, 0.0, False, False, {}
        self.seen, *rest = self.env.step(np.array(self.chosen))
        self.chosen = []
        return self.seen, *rest


class AsDict(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        part = gym.spaces.Box(0, np.inf, (2,))
        self.observation_space = gym.spaces.Dict(energy=part, gains=part)

    def observation(self, seen):
        return {"energy": seen[:2], "gains": seen[2:4]}


class Masked(gym.Wrapper):
    def action_masks(self):
        return np.arange(25) % 3 == 1


class Subclass(FadingMACEnv):
    def step(self, action):
        return super().step(-action)


class Holder(gym.Env):
    """No wrapper by type, and with something that cannot be copied."""

    def __init__(self):
        self.held, self.lock = single(), threading.Lock()
        self.observation_space = self.held.observation_space
        self.action_space = self.held.action_space

    def reset(self, **arguments):
        return self.held.reset(**arguments)

    def step(self, action):
        with self.lock:
            return self.held.step(action / 2)


class VecSwap(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(actions[:, ::-1])

    def step_wait(self):
        return self.venv.step_wait()


def patched(env):
    step = env.step
    env.step = lambda action: step(action * 0.3)
    return env


def with_a_closure(env):
    """Shows the change since the last observation, which a closure keeps."""
    last = np.zeros(5, np.float32)

    def change(seen):
        nonlocal last
        last, before = seen, last * (seen[-1] < 1)
        return seen - before

    return wrappers.TransformObservation(env, change, None)


def actions_of(env):
    return env.single_action_space if isinstance(env, VectorEnv) else env.action_space


def warmed(env):
    """After some use, and left in the middle of an episode."""
    env.reset()
    for _ in range(44):
        if not isinstance(env, gym.Env):
            env.step(np.array([actions_of(env).sample() for _ in range(env.num_envs)]))
        elif env.step(env.action_space.sample())[2]:
            env.reset()
    return env


def plain_loop(predict, env, scenario=DEFAULT, episodes=EPISODES):
    """Bare returns, read from the bits that the environment at the bottom reports."""
    source, returns = FadingMACEnv(scenario), np.zeros(episodes)
    layer = env
    while layer is not None:
        vars(layer).update(training=False, _update_running_mean=False)
        layer = vars(layer).get("env") or vars(layer).get("venv")
    for episode in range(episodes):
        source.reset(seed=None if episode else SEED)
        options, state, done, first = {"gains": source.reveal_gains()}, None, False, True
        if isinstance(env, VecEnv):
            env.set_options(options)
            seen = env.reset()
        else:
            seen, _ = env.reset(options=options)
        while not done:
            if isinstance(env, gym.Env):
                batch = playing.each_array(lambda part: part[None], seen)
                action, state = predict(batch, state, np.array([first]))
                seen, _, done, _, info = env.step(action[0])
            elif isinstance(env, VecEnv):
                action, state = predict(seen, state, np.full(env.num_envs, first))
                seen, _, (done, *_), (info, *_) = env.step(action)
            else:
                action, state = predict(seen, state, np.full(env.num_envs, first))
                seen, _, (done, *_), _, info = env.step(action)
                info = {"bits": info["bits"][0]}
            returns[episode] += info.get("total", info.get("bits", 0))
            first = False
    return returns / (scenario.slot_duration * scenario.bandwidth)


class Counted(gym.Wrapper):
    """Reports the bits of a whole episode at its end, for wrappers that skip some infos."""

    def reset(self, **arguments):
        self.total = 0
        return self.env.reset(**arguments)

    def step(self, action):
        *result, info = self.env.step(action)
        self.total += info["bits"]
        return *result, {"total": self.total * result[2]}


def randomised(model):
    """An untrained policy hardly looks at its observations; this one does."""
    torch.manual_seed(0)
    for weight in model.policy.parameters():
        torch.nn.init.normal_(weight, std=0.4)
    return model


def model_for(env, algorithm=PPO, policy="MlpPolicy", **settings):
    settings |= {"buffer_size": 10} if algorithm in (DQN, SAC) else {}
    settings.setdefault("policy_kwargs", {"net_arch": [8]})
    return randomised(algorithm(policy, env, device="cpu", **settings))


def scores(agent, scenario=DEFAULT, episodes=EPISODES):
    return evaluate(agent, scenario, episodes, SEED).returns


def loop_of(model, env, **arguments):
    return plain_loop(lambda *seen: model.predict(*seen, True, **arguments), env)


def vector(count=3, mode="vector_entry_point", **arguments):
    return gym.make_vec("FadingMAC-v0", count, mode, **arguments)


STACKS = {
    "bare": single,
    "log1p": lambda: log1p(single()),
    "rescaled": lambda: wrappers.RecordEpisodeStatistics(rescaled(single())),
    "frame stack": lambda: wrappers.FrameStackObservation(single(), 3),
    "delay": lambda: wrappers.DelayObservation(single(), 1),
    "normalised": lambda: wrappers.NormalizeReward(wrappers.NormalizeObservation(single())),
    "repeat": lambda: Repeat(Counted(single())),
    "last reward": lambda: LastReward(single()),
    "user by user": lambda: UserByUser(single()),
    "subclass": Subclass,
    "holder": Holder,
    "patched": lambda: patched(single()),
    "closure": lambda: with_a_closure(single()),
    "vector": lambda: wrappers.vector.NormalizeObservation(vector()),
    "vector actions": lambda: wrappers.vector.RescaleAction(vector(), np.float32(0), np.float32(2)),
    "sync": lambda: wrappers.vector.NormalizeObservation(vector(2, "sync", wrappers=[rescaled])),
    "VecNormalize": lambda: VecNormalize(VecMonitor(sb3_vec_env(n_envs=4)), clip_obs=1.5),
    "VecFrameStack": lambda: VecFrameStack(VecNormalize(sb3_vec_env(n_envs=4)), 2),
    "both levels": lambda: VecSwap(VecNormalize(make_vec_env(single, 3, wrapper_class=log1p))),
    "batched repeat": lambda: make_vec_env(lambda: Repeat(Counted(single())), 3),
}


def function_for(env):
    size = actions_of(env).shape[0]

    def policy(seen):
        rows = seen.reshape(len(seen), -1)
        weights = np.random.default_rng(0).normal(size=(rows.shape[1], size))
        return np.tanh(rows @ weights).astype(np.float32)

    return policy


@pytest.mark.parametrize("name", STACKS)
def test_a_function_scores_as_in_a_plain_loop(name, monkeypatch):
    monkeypatch.setattr(playing, "_EPISODES_AT_ONCE", 8)
    env = warmed(STACKS[name]())
    policy = function_for(env)
    ours = scores(agent := as_agent(policy, through=env))
    assert name == "holder" or not agent.stack or agent.stack.at_once > agent.stack.width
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


@pytest.mark.filterwarnings("ignore:.*fork:")
@pytest.mark.parametrize("kind", ["SB3", "Gymnasium"])
def test_wrappers_in_subprocesses_are_fetched(kind):
    def make():
        return with_a_closure(rescaled(single()))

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
    with pytest.raises(ValueError, match="is closed"):
        scores(as_agent(policy, env))
