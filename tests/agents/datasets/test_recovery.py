"""Datasets of every release open, and the environment that they recover plays whole episodes."""

import shutil

import gymnasium as gym
import minari
import numpy as np
import pytest

from macenv import Scenario

SAMPLES = {"0.1.0": "first", "0.2.0": "harvest", "0.3.0": "peak", "format 1": "noisy"}


@pytest.fixture(autouse=True)
def _samples(data):
    shutil.copytree(data / "minari", "datasets")


@pytest.fixture(params=SAMPLES.values(), ids=SAMPLES)
def dataset(request):
    return minari.load_dataset(f"macenv/{request.param}-v0")


def ending(env, **options):
    """An episode's length, and whether it was terminated and truncated."""
    env.reset(seed=0, options=options)
    for length in range(1, 100):
        *_, terminated, truncated, _ = env.step(env.action_space.sample())
        if terminated or truncated:
            return length, terminated, truncated


def test_a_sample_replays(dataset):
    env, episode = dataset.recover_environment(), dataset[0]
    first, _ = env.reset(seed=7)
    seen, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_allclose([first, *seen], episode.observations, rtol=1e-6)
    np.testing.assert_allclose(rewards, episode.rewards, rtol=1e-10)


def test_the_same_call_still_writes_the_newest_sample(written, stacked):
    stored = minari.load_dataset("macenv/noisy-v0")
    again = written("equal", Scenario(2, 6, energy=[1, 4]), 1, 7, noise=0.3)
    for name, values in stacked(stored).items():
        np.testing.assert_allclose(stacked(again)[name], values, rtol=1e-5, atol=1e-6)
    assert again.storage.metadata["macenv"].items() >= stored.storage.metadata["macenv"].items()
    assert minari.get_normalized_score(stored, stored.storage.metadata["ref_max_score"]) == 1


def test_an_earlier_dataset_combines_with_a_new_one(written):
    new = written("equal", Scenario(2, 6, energy=[1, 4], peak=0.4), 2)
    assert len(minari.combine_datasets([minari.load_dataset("macenv/peak-v0"), new], "all-v0")) == 3


@pytest.mark.parametrize("horizon", [2, 6, 10])
@pytest.mark.parametrize("eval_env", [False, True])
def test_another_horizon_is_played_to_its_end(dataset, horizon, eval_env):
    env = dataset.recover_environment(eval_env, horizon=horizon)
    assert ending(env) == ending(gym.make(env.spec)) == (horizon, True, False)
    assert env.spec.max_episode_steps == (dataset.env_spec.max_episode_steps and horizon)


def test_so_is_a_longer_scenario_that_comes_later(dataset):
    env = dataset.recover_environment()
    arguments = env.unwrapped.scenario.to_dict()
    assert ending(env, scenario=Scenario(**arguments | {"horizon": 10})) == (10, True, False)
    env.unwrapped.scenario = Scenario(**arguments | {"horizon": 12})
    assert ending(env) == (12, True, False)


@pytest.mark.parametrize(("limit", "expected"), [(6, (6, False, True)), (-1, (10, True, False))])
def test_the_callers_own_limit_applies(dataset, limit, expected):
    assert ending(dataset.recover_environment(horizon=10, max_episode_steps=limit)) == expected


def test_a_stored_limit_that_cuts_an_episode_says_so():
    spec = minari.load_dataset("macenv/peak-v0").env_spec
    batch = gym.make_vec(spec, 1, "sync", horizon=10)
    with pytest.warns(UserWarning, match="give max_episode_steps yourself"):
        ending(batch.envs[0])
    batch = gym.make_vec(spec, 1, "sync", horizon=10, max_episode_steps=-1)
    assert ending(batch.envs[0]) == (10, True, False)
