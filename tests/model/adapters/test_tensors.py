"""A policy gets the kind of array that it takes."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers

from macenv import as_agent

from .wrapped_envs import DEFAULT, model_for, plain_loop, rescaled, scores, single, vector

numpy_to_torch = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "2.1.0", reason="Gymnasium's NumpyToTorch needs NumPy 2.1"
)


class Halved(gym.ActionWrapper):
    def action(self, action):
        return torch.tanh(action) / 2


@numpy_to_torch
@pytest.mark.parametrize(
    "make",
    [
        lambda: Halved(wrappers.NumpyToTorch(single())),
        lambda: wrappers.vector.TransformAction(
            wrappers.vector.NumpyToTorch(vector()), lambda action: torch.tanh(action) / 2
        ),
    ],
)
def test_a_function_gets_tensors_through_numpy_to_torch(make):
    def policy(seen):  # it would run on arrays too, whose `std` is another
        return seen[:, 2:4] - seen.std(1)[:, None]

    def bare(seen):
        return np.tanh(seen[:, 2:4] - seen.std(1, ddof=1)[:, None]) / 2

    agent, expected = as_agent(policy, make()), scores(as_agent(bare))
    np.testing.assert_allclose(scores(agent), expected, 1e-5)
    np.testing.assert_allclose(plain_loop(agent.predict, single()), expected, 1e-5)


@numpy_to_torch
def test_a_policy_of_arrays_still_gets_them_there():
    model = model_for(single())
    for policy in model, lambda seen: seen[:, 2:4].astype(np.float32) - 1:
        through = as_agent(policy, wrappers.NumpyToTorch(single()))
        np.testing.assert_allclose(scores(through), scores(as_agent(policy)), 1e-6)


@pytest.mark.filterwarnings("ignore:__array_wrap__:DeprecationWarning")
def test_wrappers_may_convert_the_observations_alone():
    env = wrappers.TransformObservation(rescaled(single()), torch.as_tensor, None)
    ours = scores(as_agent(lambda seen: torch.sigmoid(seen[:, 2:4]), env))
    np.testing.assert_allclose(ours, scores(as_agent(lambda x: np.tanh(x[:, 2:4] / 2))), 1e-5)


class Actor(torch.nn.Linear):
    def mean_action(self, seen):
        return torch.tanh(self(seen))

    def act(self, seen):
        return self.mean_action(torch.from_numpy(seen).double())


def test_a_modules_methods_get_what_they_take():
    actor = Actor(5, 2).double()
    weight, bias = (each.detach().numpy() for each in actor.parameters())
    linear = scores(as_agent(lambda seen: seen @ weight.T + bias))
    squashed = scores(as_agent(lambda seen: np.tanh(seen @ weight.T + bias)))
    for policy in actor.forward, actor.__call__, lambda seen: actor(seen):
        np.testing.assert_allclose(scores(as_agent(policy)), linear)
    for policy in actor.mean_action, actor.act:
        np.testing.assert_allclose(scores(as_agent(policy)), squashed)


def test_a_policy_that_fails_either_way_shows_both_errors():
    with pytest.raises(TypeError, match="shapes cannot be multiplied"):
        scores(as_agent(Actor(4, 2).forward), DEFAULT)
