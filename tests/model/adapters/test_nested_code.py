"""What a function names only inside a comprehension is found like anything else that it names."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from macenv import Scenario, as_agent, as_team, evaluate
from macenv.adapters import ready

ALONE = Scenario(n_users=1)


class CountsSlots(gym.Wrapper):
    slot = 0

    def reset(self, **arguments):
        self.slot = 0
        return super().reset(**arguments)

    def step(self, action):
        self.slot += 1
        return super().step(action)


COUNTER = CountsSlots(gym.make("FadingMAC-v0", n_users=1))


@pytest.mark.parametrize("adapt", [as_agent, as_team])
def test_a_wrapper_reads_the_copy_of_a_global_environment(adapt):
    def shown(seen):
        return np.fromiter((COUNTER.slot for _ in seen), np.float32)

    def even_parts(slots):
        return 2 / (ALONE.horizon - slots[:, :1]) - 1

    env = gym.wrappers.TransformObservation(COUNTER, shown, COUNTER.observation_space)
    bare = as_agent(lambda seen: 2 / (ALONE.horizon * seen[:, -1:]) - 1)
    played = evaluate(adapt(even_parts, through=env), ALONE, 20)
    assert played.returns == pytest.approx(evaluate(bare, ALONE, 20).returns, rel=1e-5)


NETWORK = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.Dropout(0.5), torch.nn.Linear(8, 1))
SPACE, NOISE = gym.spaces.Box(-1, 1, (1,)), np.random.default_rng(0)


def test_a_network_that_is_called_row_by_row_has_no_dropout():
    def by_row(seen):
        return torch.stack([NETWORK(torch.as_tensor(row)) for row in seen])

    found, expected = (evaluate(as_agent(each), ALONE, 20).returns for each in (by_row, NETWORK))
    assert found == pytest.approx(expected, rel=1e-4)


class Explorer:
    def predict(self, views):
        return self.noise(len(views))

    def noise(self, count):
        return NOISE.uniform(-1, 1, (count, 1))


@pytest.mark.parametrize("member", [lambda views: [SPACE.sample() for _ in views], Explorer()])
def test_a_member_with_a_global_generator_counts_as_a_team(member):
    assert ready(as_team(member), Scenario()).decentralised
