"""A policy that is scored on another task than its environment's says so."""

import numpy as np
import pytest
from gymnasium.wrappers import ClipAction
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from macenv import Scenario, as_agent, evaluate
from macenv_agents import LearningCurve, TransferWarning, compare, sb3_vec_env

from .wrapped_envs import DEFAULT, function_for, log1p, model_for, single, vector

OTHER = Scenario(snr_db=20, horizon=10)
AGENTS = {
    "attached": lambda: model_for(single(OTHER)),
    "attached batch": lambda: model_for(sb3_vec_env(OTHER, 2)),
    "attached, normalised": lambda: model_for(VecNormalize(sb3_vec_env(OTHER, 2))),
    "attached, wrapped": lambda: model_for(log1p(single(OTHER))),
    "attached, but rebuilt": lambda: as_agent(model_for(single(OTHER)), lambda s: single(s)),
    "through": lambda: as_agent(function_for(single()), single(OTHER)),
    "through a batch": lambda: as_agent(function_for(single()), vector(scenario=OTHER)),
    "through wrappers": lambda: as_agent(function_for(single()), ClipAction(single(OTHER))),
}


@pytest.mark.parametrize("name", AGENTS)
def test_the_caveat_is_given_and_stored(name):
    agent, changes = AGENTS[name](), "horizon=10 (now 5), snr_db=20.0 (now 0.0)"
    evaluate(agent, OTHER, 5)
    with pytest.warns(TransferWarning):
        evaluate(agent, DEFAULT, 5)
    with pytest.warns(TransferWarning):
        assert changes in compare({"mine": agent}, episodes=100)["mine"].caveat
    with pytest.warns(TransferWarning):
        assert changes in LearningCurve(episodes=100).record(0, agent).caveat


def test_the_same_task_in_other_units_or_among_several_is_no_transfer():
    evaluate(model_for(single(Scenario(energy=2, mean_gain=0.5))), DEFAULT, 5)
    mixed = model_for(DummyVecEnv([lambda: single(OTHER), single]))
    assert np.isfinite(evaluate(mixed, DEFAULT, 5).mean)
    with pytest.warns(TransferWarning):
        evaluate(mixed, Scenario(snr_db=3), 5)
