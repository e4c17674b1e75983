import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from macenv import Scenario, local_observations, parallel_env, parallel_vector_env

HARVEST = {"model": "exponential", "mean": 0.3}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(),
        Scenario(1, horizon=1),
        Scenario(5, horizon=3, energy=[0, 1, 2, 3, 4], correlation=0.9, csi_delay=1, peak=0.5),
        Scenario(2, horizon=3, harvest=HARVEST, peak=[0.3, 0.6]),
    ],
)
def test_each_copy_plays_three_episodes_of_a_pettingzoo_environment(scenario, mode, rng):
    env = parallel_vector_env(scenario, num_envs=3, autoreset_mode=mode)
    game, names = parallel_env(scenario), env.possible_agents
    assert (names, env.metadata["autoreset_mode"].value) == (game.possible_agents, mode)
    seen, _ = env.reset(seed=4)
    for episode in range(3):
        expected, _ = game.reset(seed=None if episode else 4 + 2)
        while game.agents:
            assert env.observation_space.contains(seen)
            assert env.state_space.contains(env.state())
            np.testing.assert_equal(seen, local_observations(env.state(), scenario))
            np.testing.assert_equal(list(seen[2]), list(expected.values()))
            np.testing.assert_equal(env.state()[2], game.state())
            actions = rng.uniform(-1, 1, env.action_space.shape)
            seen, reward, terminated, truncated, info = env.step(actions)
            expected, rewards, *_, infos = game.step(dict(zip(names, actions[2], strict=True)))
            assert reward[2] == pytest.approx(rewards["user_0"], rel=1e-12)
            assert (terminated.tolist(), truncated.any()) == ([not game.agents] * 3, False)
            assert info.get("final_info", info)["energy"][2, -1] == infos[names[-1]]["energy"]
        np.testing.assert_equal(list(info.get("final_obs", seen)[2]), list(expected.values()))
        np.testing.assert_equal(info.get("final_state", env.state())[2], game.state())
        if mode == "NextStep":
            seen, reward, *_ = env.step(actions)
            assert not reward.any()
        elif mode == "Disabled":
            seen, _ = env.reset()


def test_shapes_and_arrays_that_the_caller_keeps():
    env = parallel_vector_env(num_envs=256, n_users=8)
    seen, _ = env.reset(seed=0)
    state, actions = env.state(), env.action_space.sample()
    assert (seen.shape, state.shape, actions.shape) == ((256, 8, 3), (256, 17), (256, 8, 1))
    assert (env.single_observation_space.shape, env.single_state_space.shape) == ((8, 3), (17,))
    kept, twin = (seen.copy(), state.copy(), actions.copy()), pickle.loads(pickle.dumps(env))
    env.state()[:] = 0
    np.testing.assert_equal(env.state(), state)
    np.testing.assert_equal(env.step(actions), twin.step(actions))
    np.testing.assert_equal((seen, state, actions), kept)


def test_gymnasiums_statistics_options_and_a_new_scenario():
    env = RecordEpisodeStatistics(parallel_vector_env(num_envs=2, horizon=1))
    env.reset(options={"gains": [[1.0, 2.0]]})
    assert env.step(np.zeros((2, 2, 1)))[4]["episode"]["r"].tolist() == [2.0, 2.0]
    env.unwrapped.scenario = Scenario(horizon=2)
    env.reset()
    assert not env.step(np.zeros((2, 2, 1)))[2].any()


def test_mistakes_are_named():
    env = parallel_vector_env(num_envs=4)
    for early in env.state, lambda: env.step(np.zeros((4, 2, 1))):
        with pytest.raises(ResetNeeded):
            early()
    env.reset()
    with pytest.raises(ValueError, match=r"\(4, 2, 1\).*got \(2, 4, 1\)"):
        env.step(np.zeros((2, 4, 1)))
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.full((4, 2, 1), np.nan))
    with pytest.raises(ValueError, match="n_users"):
        parallel_vector_env(users=3)


def test_it_needs_no_pettingzoo(python):
    python(
        "import sys; sys.modules['pettingzoo'] = None\nimport macenv\nmacenv.parallel_vector_env()"
    )
