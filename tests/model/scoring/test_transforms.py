"""Scoring an agent that was trained through wrappers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

from macenv import Scenario, evaluate, parallel_env
from macenv_agents import compare, make_agent, sb3_vec_env
from macenv_baselines import EqualEnergy

EQUAL = EqualEnergy(Scenario())


def single():
    return gym.make("FadingMAC-v0")


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


TRANSFORMED = [
    ("RescaleAction", lambda: wrappers.RecordEpisodeStatistics(rescaled(single()))),
    ("RescaleAction", lambda: make_vec_env("FadingMAC-v0", wrapper_class=rescaled)),
    ("TransformObservation", lambda: wrappers.TransformObservation(single(), np.sqrt, None)),
    ("FrameStackObservation", lambda: wrappers.FrameStackObservation(single(), 2)),
    ("VecFrameStack", lambda: VecFrameStack(sb3_vec_env(), 2)),
    (
        "NormalizeObservation",
        lambda: wrappers.vector.NormalizeObservation(gym.make_vec("FadingMAC-v0", 2)),
    ),
]


@pytest.mark.parametrize(("name", "make"), TRANSFORMED)
def test_a_transforming_wrapper_is_named(name, make):
    env = make()
    with pytest.warns(UserWarning, match=f"without this environment's {name}"):
        evaluate(EQUAL, env, 10)
    with pytest.warns(UserWarning, match=name):
        compare(["equal"], env, 10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.NormalizeReward(wrappers.ClipAction(single())),
        lambda: VecNormalize(VecMonitor(sb3_vec_env())),
        lambda: make_vec_env("FadingMAC-v0", 2),
        lambda: gym.make_vec("FadingMAC-v0", 2, "sync"),
        parallel_env,
    ],
)
def test_other_wrappers_pass_without_a_warning(make):
    assert evaluate(EQUAL, make(), 10).mean == evaluate(EQUAL, Scenario(), 10).mean


def test_evaluate_and_compare_agree_on_a_normalised_model_and_warn_once_that_is_lost():
    model = A2C("MlpPolicy", VecNormalize(sb3_vec_env(n_envs=8)), seed=0, device="cpu").learn(200)
    mean = evaluate(model, Scenario(), 50).mean
    assert mean == compare([model], episodes=50)["A2C"].mean
    model.save("mine.zip")
    with pytest.warns(UserWarning, match="VecNormalize"):
        assert evaluate(A2C.load("mine.zip", device="cpu"), Scenario(), 50).mean != mean


def test_a_model_with_rescaled_actions_is_flagged():
    with pytest.warns(UserWarning, match="rescaled actions"):
        make_agent(A2C("MlpPolicy", rescaled(single()), device="cpu"), Scenario())
