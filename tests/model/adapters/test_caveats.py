"""Where the true score cannot be given, there is a refusal or a stored caveat."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import A2C, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from macenv import Scenario, as_agent, evaluate, parallel_env
from macenv_agents import compare, make_agent, sb3_vec_env
from macenv_baselines import EqualEnergy

from .wrapped_envs import UserByUser

DEFAULT = Scenario()
EQUAL = EqualEnergy(DEFAULT)


def single(**arguments):
    return gym.make("FadingMAC-v0", **arguments)


def seeing(function, env=None):
    return wrappers.TransformObservation(env or single(), function, None)


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


def greedy(seen):
    return seen[:, 2:4] - 1


def a2c(env):
    return A2C("MlpPolicy", env, n_steps=6, seed=0, device="cpu", policy_kwargs={"net_arch": [4]})


class Forwarding:
    """As TorchRL's environments are: no Gymnasium class, but with every attribute of one."""

    def __init__(self):
        self._env = single()

    def __getattr__(self, name):
        return getattr(self._env, name)

    def __call__(self, data):
        return data


class Quiet(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class Idle(gym.ObservationWrapper):
    def observation(self, seen):
        return seen


MATTERING = [
    ("RescaleAction", lambda: wrappers.RecordEpisodeStatistics(rescaled(single()))),
    ("RescaleAction", lambda: make_vec_env("FadingMAC-v0", wrapper_class=rescaled)),
    ("TransformObservation", lambda: seeing(np.sqrt)),
    ("TransformObservation", lambda: seeing(lambda seen: np.minimum(seen, 1000))),
    ("DiscretizeAction", lambda: wrappers.DiscretizeAction(single(), 3)),
    ("FrameStackObservation", lambda: wrappers.FrameStackObservation(single(), 2)),
    ("VecFrameStack", lambda: VecFrameStack(sb3_vec_env(), 2)),
    ("VecNormalize", lambda: VecNormalize(VecMonitor(sb3_vec_env()))),
    ("NormalizeObservation", lambda: wrappers.NormalizeObservation(single())),
    ("TimeLimit", lambda: single(max_episode_steps=3)),
    ("TimeLimit", lambda: gym.make_vec("FadingMAC-v0", max_episode_steps=3)),
    ("Idle, TimeLimit", lambda: Idle(single(max_episode_steps=3))),
    ("Quiet", lambda: Quiet(single())),
    ("Quiet", lambda: DummyVecEnv([single, lambda: Quiet(single())])),
    ("Forwarding", Forwarding),
]


@pytest.mark.parametrize(("name", "make"), MATTERING)
def test_an_environment_as_the_scenario_is_scored_bare_with_a_warning(name, make):
    with pytest.warns(UserWarning, match=f"without this environment's {name}"):
        assert evaluate(EQUAL, make(), 10).mean == evaluate(EQUAL, DEFAULT, 10).mean


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.NormalizeReward(wrappers.ClipAction(single())),
        lambda: Idle(wrappers.FlattenObservation(single(max_episode_steps=5))),
        lambda: VecNormalize(VecMonitor(sb3_vec_env()), norm_obs=False),
        lambda: make_vec_env("FadingMAC-v0", 2),
        lambda: gym.make_vec("FadingMAC-v0", 2, "sync"),
        parallel_env,
    ],
)
def test_a_harmless_one_passes_without(make):
    assert evaluate(EQUAL, make(), 10).mean == evaluate(EQUAL, DEFAULT, 10).mean


def test_a_model_that_lost_its_normalisation_is_flagged_in_tables_and_files():
    env = VecNormalize(sb3_vec_env(n_envs=8))
    model = a2c(env).learn(90)
    model.save("mine.zip")
    agents = {
        "whole": model,
        "policy": model.policy,
        "reloaded": A2C.load("mine.zip", sb3_vec_env(), "cpu"),
        "file": "mine.zip",
    }
    with pytest.warns(UserWarning, match="VecNormalize"):
        result = compare(agents, env, episodes=50)
    stored = {each["name"]: each for each in json.loads(result.to_json())["agents"]}
    assert stored["whole"]["caveat"] is None
    assert "without this environment's VecNormalize" in stored["policy"]["caveat"]
    for name in "reloaded", "file":
        assert "trained on transformed observations" in stored[name]["caveat"]
        assert stored[name]["mean"] == stored["policy"]["mean"] != stored["whole"]["mean"]
    assert "trained on transformed" in " ".join(str(result).split())


def test_a_bare_off_policy_model_is_not_mistaken_for_one():
    SAC("MlpPolicy", single(), buffer_size=10, device="cpu").learn(3).save("mine.zip")
    model = SAC.load("mine.zip", single(), "cpu")
    assert make_agent(model, DEFAULT) is model


@pytest.mark.parametrize("steps", [1, 7, 13, 19, 25])
def test_a_file_betrays_a_transform_that_kept_the_space_in_any_slot(steps):
    a2c(single(horizon=7)).learn(steps).save("bare.zip")
    make_agent("bare.zip", DEFAULT)
    model = a2c(seeing(np.log1p, single())).learn(steps)
    model.save("log.zip")
    with pytest.warns(UserWarning, match="trained on transformed observations"):
        make_agent("log.zip", DEFAULT)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True),
        rescaled,
        wrappers.NormalizeObservation,
        lambda env: wrappers.FrameStackObservation(env, 2),
    ],
)
def test_a_model_with_other_spaces_is_refused_with_the_line_that_mends_it(wrap):
    model = a2c(env := wrap(single()))
    model.save("mine.zip")
    loaded = A2C.load("mine.zip", device="cpu")
    for attempt in (
        lambda: make_agent("mine.zip", DEFAULT),
        lambda: evaluate(loaded, DEFAULT),
        lambda: evaluate(model.policy, DEFAULT),
        lambda: as_agent(loaded, through=single()),
    ):
        with pytest.raises(ValueError, match=r"as_agent\(model, through=env\)"):
            attempt()
    assert evaluate(as_agent(loaded, env), DEFAULT, 5).mean == evaluate(model, DEFAULT, 5).mean


class Drifting(gym.ObservationWrapper):
    count = 0

    def observation(self, seen):
        self.count += 1
        return seen + np.float32(1 / self.count)


class Peeking(gym.ObservationWrapper):
    def observation(self, seen):
        return seen + np.float32(self.unwrapped.reveal_gains()[-1, 0])


class Choosing(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"scenario": Scenario(snr_db=20)})


class Assigning(gym.Wrapper):
    def reset(self, **arguments):
        self.unwrapped.scenario = Scenario(snr_db=20)
        return self.env.reset(**arguments)


@pytest.mark.parametrize(
    ("make", "caveat", "is_bare"),
    [
        (lambda: Drifting(single()), "could not be frozen", False),
        (lambda: Peeking(single()), "see the future", False),
        (lambda: Choosing(single()), "choose each episode's scenario", True),
        (lambda: Assigning(single()), "choose each episode's scenario", True),
        (lambda: single(max_episode_steps=2), "time limit of 2 steps was lifted", True),
        (lambda: Idle(single(snr_db=9)), "built for N=2", True),
        (lambda: wrappers.NormalizeObservation(single()), "almost no observations", True),
    ],
)
def test_caveats_about_wrappers_are_warned_of(make, caveat, is_bare):
    agent = as_agent(greedy, make())
    with pytest.warns(UserWarning, match=caveat):
        mean = evaluate(agent, DEFAULT, 20).mean
    assert (mean == pytest.approx(evaluate(as_agent(greedy), DEFAULT, 20).mean)) == is_bare


def test_a_time_limit_has_a_caveat_only_if_it_would_cut_an_episode():
    def limited(wrap, steps, **arguments):
        env = wrap(single(**arguments))
        agent = as_agent(lambda seen: seen[:, 2 : 2 + env.action_space.shape[0]] - 1, env)
        expected = evaluate(agent, env, 9).mean
        env = wrappers.TimeLimit(env, steps)
        assert evaluate(as_agent(agent.policy, env), env, 9).mean == expected
        return as_agent(agent.policy, env), env

    skipping = partial(wrappers.MaxAndSkipObservation, skip=2)
    limited(skipping, 3)
    limited(UserByUser, 10)
    for wrap, steps, horizon in (skipping, 2, 5), (UserByUser, 9, 5), (Idle, 19, 20):
        with pytest.warns(UserWarning, match=f"time limit of {steps} steps was lifted"):
            agent, env = limited(wrap, steps, horizon=horizon)
        with pytest.warns(UserWarning, match="was lifted"):  # before any episode is scored
            make_agent(agent, env)


def test_hand_written_running_statistics_are_frozen():
    class Centring(gym.ObservationWrapper):
        def observation(self, seen):
            self.own.update(seen[None])
            return seen - self.own.mean

    env = Centring(single())
    env.own = wrappers.utils.RunningMeanStd(shape=(5,))
    env.reset(seed=0)
    expected = evaluate(as_agent(lambda seen: greedy(seen - env.own.mean)), DEFAULT, 20)
    np.testing.assert_array_equal(
        evaluate(as_agent(greedy, env), DEFAULT, 20).returns, expected.returns
    )


class Quitting(gym.Wrapper):
    def step(self, action):
        seen, reward, _, _, info = self.env.step(action)
        return seen, reward, seen[-1] < 0.5, False, info


class Stalling(gym.Wrapper):
    def step(self, action):
        return np.zeros(5), 0.0, False, False, {}


def separately_normalised():
    env = gym.make_vec("FadingMAC-v0", 2, "sync", wrappers=[wrappers.NormalizeObservation])
    env.reset(seed=0)
    return env


@pytest.mark.parametrize(
    ("policy", "make", "message"),
    [
        (greedy, separately_normalised, "copies in this batch"),
        (greedy, lambda: DummyVecEnv([single, lambda: Quiet(single())]), "copies in this batch"),
        (greedy, lambda: Quitting(single()), "after 3 of its 5 slots"),
        (greedy, lambda: Stalling(single()), "do not pass steps on"),
        (greedy, lambda: Idle(single(n_users=3)), "set n_users"),
        (greedy, lambda: gym.make("Pendulum-v1"), "one of macenv's environments"),
        (greedy, Forwarding, "inside a function"),
        (greedy, lambda: DEFAULT, "got a Scenario"),
        (greedy, lambda: lambda scenario: None, "got a NoneType"),
        (lambda seen: np.zeros(2), lambda: Idle(single()), "one action for each"),
        (lambda seen: greedy(seen) * np.nan, lambda: Idle(single()), "NaN"),
        ("cec", single, "make_agent"),
    ],
)
def test_what_has_no_true_score_is_refused(policy, make, message):
    with pytest.raises(ValueError, match=message):
        evaluate(as_agent(policy, make()), DEFAULT, 5)


def test_a_batch_of_different_scenarios_is_no_scenario():
    with pytest.raises(ValueError, match="copies"):
        evaluate(EQUAL, DummyVecEnv([single, lambda: single(snr_db=9)]))
