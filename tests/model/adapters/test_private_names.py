"""If another library drops a private name, the score stays right, or there is a caveat or error."""

import os
import re

import gymnasium as gym
import numpy as np
import pytest
from cloudpickle import cloudpickle
from gymnasium.vector import AsyncVectorEnv

from macenv import as_agent
from macenv.adapters import private_names

from .wrapped_envs import function_for, model_for, scores, single, warmed


def test_no_other_adapter_uses_the_libraries_private_names(root):
    names = r"_last_\w*obs|_vec_normalize_env|_n_updates|_max_episode_steps|_update_running_mean"
    files = (root / "macenv/adapters").glob("*.py")
    users = [path.name for path in files if re.search(rf"\b({names})\b", path.read_text("utf-8"))]
    assert users == ["private_names.py"]


def test_without_the_last_observations_a_model_has_a_caveat():
    model = model_for(single())
    expected = scores(model)
    del model._last_obs
    with pytest.warns(UserWarning, match="nothing has checked"):
        np.testing.assert_array_equal(scores(model), expected)


def test_a_time_limit_that_cannot_be_read_is_refused_if_it_cuts(monkeypatch):
    monkeypatch.setattr(private_names, "time_limit", lambda layer: None)
    policy = function_for(single())
    ours = scores(as_agent(policy, single(max_episode_steps=5)))
    np.testing.assert_array_equal(ours, scores(as_agent(policy)))
    with pytest.raises(ValueError, match="after 2 of its 5 slots"):
        as_agent(policy, single(max_episode_steps=2))


def test_statistics_are_frozen_without_gymnasiums_flag(monkeypatch):
    env = warmed(gym.wrappers.NormalizeObservation(single()))
    expected = scores(agent := as_agent(function_for(env), env))
    monkeypatch.setattr("macenv.adapters.copying._TRAINING_FLAGS", ())
    np.testing.assert_array_equal(scores(agent), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:")
def test_if_cloudpickle_changes_wrappers_in_subprocesses_get_a_caveat(monkeypatch):
    class Local(gym.ActionWrapper):
        def action(self, action):
            return action / 2

    def changed(type_constructor, name, bases, type_kwargs, something_else, extra):
        raise AssertionError

    env = None
    try:
        with monkeypatch.context() as patch:  # the worker keeps the change
            patch.setattr(cloudpickle, "_make_skeleton_class", changed)
            env = AsyncVectorEnv([lambda: Local(single())], context="fork")
        with pytest.warns(UserWarning, match="cannot send its environments"):
            scores(as_agent(function_for(env), env))
    finally:
        env.close()
