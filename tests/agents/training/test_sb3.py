import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from macenv import Scenario, evaluate
from macenv_agents import compare, make_agent, sb3_vec_env
from macenv_agents.loading.registry import NAMES


def test_sb3s_checker_passes_without_a_warning():
    check_env(gym.make("FadingMAC-v0"), skip_render_check=False)


def test_make_vec_env_gets_a_frame():
    env = make_vec_env("FadingMAC-v0", 2)
    env.reset()
    assert env.render().shape == (2 * 560, 800, 3)


def test_our_vec_env_matches_dummy_vec_env_across_episode_ends(rng):
    ours = sb3_vec_env(n_envs=3, snr_db=[4, -2])
    theirs = DummyVecEnv([lambda: gym.make("FadingMAC-v0", snr_db=[4, -2])] * 3)
    actions, records = rng.uniform(-1, 1, (12, 3, 2)).astype(np.float32), []
    for env in (ours, theirs):
        env.seed(1)
        record = [env.reset(), env.step(actions[0])]
        env.seed(8)  # waits for the next reset
        record += [*map(env.step, actions)]
        env.set_options([{}, {"gains": np.ones((5, 2))}, {}])
        record += [env.reset(), *map(env.step, actions), env.reset_infos]
        records.append(record)
    np.testing.assert_equal(*records)
    infos = records[0][5][3]
    assert "terminal_observation" in infos[0]
    assert len({id(info) for info in infos}) == 3
    assert ours.env_is_wrapped(Monitor) == [False] * 3
    assert ours.get_attr("scenario", [0, 2]) == [Scenario(snr_db=[4, -2])] * 2


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("batched", [True, False])
def test_every_agent_runs_in_evaluate_policy(name, batched):
    env = VecMonitor(sb3_vec_env()) if batched else make_vec_env("FadingMAC-v0")
    env.seed(6)
    mean, _ = evaluate_policy(make_agent(name, env), env, n_eval_episodes=8)
    assert mean == pytest.approx(evaluate(make_agent(name, env), env, 8, seed=6).mean, rel=1e-5)


@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC, TD3])
def test_a_users_model_is_an_agent_as_an_object_and_as_a_zip(algorithm):
    model = algorithm("MlpPolicy", gym.make("FadingMAC-v0"), seed=0, device="cpu")
    model.save("mine.zip")
    as_object, as_zip = compare([model, "mine.zip"], episodes=100)
    assert (as_object.name, as_object.mean) == (algorithm.__name__, as_zip.mean)
    with pytest.raises(ValueError, match="3 users"):
        make_agent("mine.zip", Scenario(3))


def test_normalisation_is_applied_to_an_object_and_missed_aloud_in_a_zip(rng):
    env = VecNormalize(sb3_vec_env(n_envs=8))
    model = A2C("MlpPolicy", env, seed=0, device="cpu").learn(200)
    raw = rng.random((4, 5)).astype(np.float32)
    expected, _ = model.predict(env.normalize_obs(raw), deterministic=True)
    np.testing.assert_equal(make_agent(model, env).predict(raw, deterministic=True)[0], expected)
    model.save("mine.zip")
    with pytest.warns(UserWarning, match="VecNormalize"):
        make_agent("mine.zip", env)
