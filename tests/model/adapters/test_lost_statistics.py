"""A model that has lost part of what it was trained with is flagged, or refused."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from macenv import Scenario, as_agent, evaluate
from macenv_agents import compare, plot_policies

from .wrapped_envs import AsDict


def discrete(env):
    return gym.wrappers.DiscretizeAction(env, 3)


def test_a_lost_vec_normalize_is_noticed_beside_other_wrappers():
    env = VecNormalize(make_vec_env("FadingMAC-v0", 2, wrapper_class=discrete))
    model = A2C("MlpPolicy", env, seed=0, device="cpu").learn(40)
    evaluate(model, Scenario(), 5)
    model.save("mine.zip")
    for agent in (
        as_agent(model, through=env.envs[0]),
        as_agent(A2C.load("mine.zip"), through=lambda: discrete(gym.make("FadingMAC-v0"))),
        A2C.load("mine.zip", env=discrete(gym.make("FadingMAC-v0"))),
    ):
        with pytest.warns(UserWarning, match="without its VecNormalize"):
            evaluate(agent, Scenario(), 5)


def test_statistics_that_were_rebuilt_and_reset_are_flagged_in_the_picture_too():
    SAC("MlpPolicy", VecNormalize(make_vec_env("FadingMAC-v0")), seed=0).learn(20).save("mine.zip")
    fresh = VecNormalize(make_vec_env("FadingMAC-v0"))
    fresh.reset()
    with pytest.warns(UserWarning, match="almost no observations"):
        compare([SAC.load("mine.zip", env=fresh)], episodes=100).save("mine.svg")
    assert "almost no observations" in Path("mine.svg").read_text("utf-8")


@pytest.mark.parametrize("kind", [A2C, SAC])
def test_dict_observations_get_the_same_caveats(kind):
    def batch():
        return make_vec_env("FadingMAC-v0", 2, seed=0, wrapper_class=AsDict)

    small = {"buffer_size": 50} if kind is SAC else {}
    model = kind("MultiInputPolicy", VecNormalize(batch()), seed=0, **small).learn(40)
    evaluate(model, Scenario(), 5)
    model.save("mine.zip")
    with pytest.warns(UserWarning, match="almost no observations"):
        evaluate(kind.load("mine.zip", env=VecNormalize(batch())), Scenario(), 5)
    with pytest.warns(UserWarning, match="without its VecNormalize"):
        evaluate(as_agent(kind.load("mine.zip"), through=batch()), Scenario(), 5)


@pytest.mark.parametrize("wrap", [None, discrete])
def test_one_vec_normalize_on_top_of_another_is_flagged(wrap):
    env = VecNormalize(make_vec_env("FadingMAC-v0", 2, wrapper_class=wrap))
    model = A2C("MlpPolicy", env, seed=0, device="cpu").learn(40)
    env.save("statistics.pkl")
    evaluate(as_agent(model, VecNormalize(env, norm_obs=False)), Scenario(), 5)
    with pytest.warns(UserWarning, match="on top of another"):
        evaluate(as_agent(model, VecNormalize.load("statistics.pkl", env)), Scenario(), 5)


def test_wrappers_are_not_played_twice_or_dropped_from_a_picture():
    env = gym.wrappers.TransformObservation(gym.make("FadingMAC-v0"), np.log1p, None)
    with pytest.raises(ValueError, match="wrappers already"):
        as_agent(as_agent(lambda seen: seen[:, :2], through=env), through=env)
    with pytest.warns(UserWarning, match="TransformObservation"):
        plot_policies(["equal"], env)


def test_a_state_that_could_not_be_handed_back_is_refused():
    class Counting:
        def predict(self, seen, hidden=None, deterministic=True):
            return np.zeros((len(seen), 2)), (hidden or 0) + 1

    with pytest.raises(ValueError, match="`state`"):
        evaluate(Counting(), Scenario(), 5)
