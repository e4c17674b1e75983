"""What a function names only inside a comprehension is found like anything else that it names."""

import gymnasium as gym
import numpy as np
import pytest

from macenv import Scenario, as_agent, as_team, evaluate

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
