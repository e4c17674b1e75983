import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import macenv
from macenv_baselines import EqualEnergy, OneShot


def test_pettingzoo_checkers_pass_and_agents_end_with_the_episode():
    env = macenv.parallel_env(n_users=3)
    parallel_api_test(env, num_cycles=20)
    parallel_seed_test(macenv.parallel_env)
    env.reset(seed=0)
    for _ in range(5):
        assert env.agents == ["user_0", "user_1", "user_2"]
        _, _, terminated, truncated, _ = env.step(dict.fromkeys(env.agents, np.zeros(1)))
    assert (env.agents, all(terminated.values()), any(truncated.values())) == ([], True, False)


@pytest.mark.parametrize("kind", [EqualEnergy, OneShot])
def test_decentralised_baselines_earn_what_the_central_ones_do(kind):
    scenario = macenv.Scenario(3, snr_db=[0, 5, -5], mean_gain=[1, 2, 3])
    env = macenv.parallel_env(scenario)
    team = {name: kind(scenario.user(i)) for i, name in enumerate(env.possible_agents)}
    returns = np.zeros(10)
    for episode in range(10):
        seen, _ = env.reset(seed=None if episode else 4)
        while env.agents:
            np.testing.assert_equal(seen["user_1"], env.state()[[1, 4, 6]])
            assert env.state_space.contains(env.state())
            seen, rewards, *_ = env.step({name: team[name].predict(seen[name])[0] for name in team})
            (shared,) = set(rewards.values())
            returns[episode] += shared
    np.testing.assert_allclose(returns, macenv.evaluate(kind(env), env, 10, 4).returns)


def test_a_missing_action_is_refused():
    env = macenv.parallel_env()
    env.reset()
    with pytest.raises(ValueError, match="user_1"):
        env.step({"user_0": [0.0]})
