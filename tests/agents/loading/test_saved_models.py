"""SB3 models as their libraries leave them on disk."""

import json
import shutil
import sys
from collections import OrderedDict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import yaml
from gymnasium.wrappers import DiscretizeAction
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from macenv import FadingMACEnv, Scenario, evaluate
from macenv_agents import TransferWarning, compare, make_agent
from macenv_agents.loading.registry import agent_files
from macenv_agents.loading.sb3_models import load_model

DEFAULT, RUN = Scenario(), Path("logs/a2c/FadingMAC-v0_1")


def zoo_run(wrap=None, **settings):
    """A model that has learned a little, saved in RL Zoo's layout."""
    env = VecNormalize(make_vec_env("FadingMAC-v0", 2, seed=0, wrapper_class=wrap))
    if "frame_stack" in settings:
        env = VecFrameStack(env, settings["frame_stack"])
    model = A2C("MlpPolicy", env, n_steps=7, learning_rate=0.05, seed=0, device="cpu").learn(40)
    (RUN / "FadingMAC-v0").mkdir(parents=True)
    model.save(RUN / "FadingMAC-v0.zip")
    model.get_vec_normalize_env().save(RUN / "FadingMAC-v0/vecnormalize.pkl")
    (RUN / "FadingMAC-v0/config.yml").write_text(yaml.dump(OrderedDict(normalize=True, **settings)))
    return model


def plain_loop(model, episodes=6):
    env, source, returns = model.get_env(), FadingMACEnv(), np.zeros(episodes)
    normalising = model.get_vec_normalize_env()
    normalising.training = normalising.norm_reward = False
    for episode in range(episodes):
        source.reset(seed=None if episode else 0)
        env.set_options({"gains": source.reveal_gains()})
        seen = env.reset()
        for _ in range(5):
            seen, rewards, *_ = env.step(model.predict(seen, deterministic=True)[0])
            returns[episode] += rewards[0]
    return returns


def scores(spec):
    return evaluate(make_agent(spec, DEFAULT), DEFAULT, 6).returns


def test_a_zoo_run_is_scored_with_its_statistics_however_it_is_named(cli):
    expected = plain_loop(zoo_run())
    shutil.copy(RUN / "FadingMAC-v0.zip", RUN / "best_model.zip")
    for name in "mine.zip", "rl_model_40_steps.zip":
        shutil.copy(RUN / "FadingMAC-v0.zip", name)
    for name in "a+b.pkl", "rl_model_vecnormalize_40_steps.pkl":
        shutil.copy(RUN / "FadingMAC-v0/vecnormalize.pkl", name)
    specs = [RUN, RUN / "FadingMAC-v0.zip", RUN / "best_model.zip", "rl_model_40_steps.zip"]
    for index, spec in enumerate([*specs, "mine.zip+a+b.pkl"]):
        np.testing.assert_allclose(scores(spec), expected, 1e-5)
        travelling = agent_files(str(spec), Path.cwd())
        for name, path in travelling.items():
            (copy := Path(f"worker{index}", name)).parent.mkdir(exist_ok=True)
            shutil.copy(path, copy)
        np.testing.assert_allclose(
            scores(f"worker{index}/{next(iter(travelling))}"), expected, 1e-5
        )
    [score] = json.loads(cli(f"compare --agent '{RUN}' --episodes 6 --json").out)["agents"]
    assert score["mean"] == pytest.approx(expected.mean(), 1e-5)
    assert "transformed" not in str(score["caveat"])


def test_a_zoo_runs_wrappers_are_rebuilt():
    listed = [{"gymnasium.wrappers.DiscretizeAction": {"bins": 4}}]
    model = zoo_run(lambda env: DiscretizeAction(env, 4), env_wrapper=listed, frame_stack=3)
    np.testing.assert_allclose(scores(RUN), plain_loop(model), 1e-5)


def stored_caveat(spec, scenario):
    with pytest.warns(TransferWarning):
        return compare({"mine": spec}, scenario, episodes=200)["mine"].caveat


def travelled(spec):
    """The same agent, from a copy of its files such as a sweep's worker gets."""
    named = agent_files(str(spec), Path.cwd())
    for name, path in named.items():
        Path("worker", name).parent.mkdir(exist_ok=True)
        shutil.copy(path, Path("worker", name))
    return f"worker/{next(iter(named))}"


def test_a_zoo_run_knows_its_scenario():
    zoo_run(env_kwargs={"snr_db": 3})
    assert "snr_db=3.0 (now 0.0)" in stored_caveat(RUN, DEFAULT)
    arguments = RUN / "FadingMAC-v0/args.yml"
    arguments.write_text(yaml.dump(OrderedDict(env_kwargs={"snr_db": 20})))
    make_agent(RUN, Scenario(snr_db=20))
    for spec in RUN / "FadingMAC-v0.zip", travelled(RUN):
        assert "snr_db=20.0 (now 0.0)" in stored_caveat(spec, DEFAULT)
    arguments.write_text("env_kwargs: {fading: {model: trace, path: gone.csv}}")
    with pytest.warns(UserWarning, match=r"trained on could not be read.*gone\.csv"):
        make_agent(RUN, DEFAULT)


def test_our_own_model_knows_its_scenario_from_its_run_or_its_network(data):
    run = Path(shutil.copytree(data / "run-v1", "run"))
    shutil.copy(run / "model.zip", "alone.zip")
    for spec in run / "model.zip", travelled(run / "model.zip"):
        make_agent(spec, DEFAULT)
        assert "snr_db=0.0 (now 5.0)" in stored_caveat(spec, Scenario(snr_db=5))
    for alone in "alone.zip", stable_baselines3.PPO.load("alone.zip").policy:
        make_agent(alone, DEFAULT)
        assert "horizon=5 (now 4)" in stored_caveat(alone, Scenario(horizon=4))
        with pytest.warns(TransferWarning, match="shares of the SNR"):
            make_agent(alone, Scenario(snr_db=[0, 3]))


def test_a_model_loads_without_the_package_of_its_schedule(monkeypatch):
    Path("absent.py").write_text("def rate(left):\n    return 0.01 * left\n")
    monkeypatch.syspath_prepend(Path.cwd())
    rate = __import__("absent").rate
    model = stable_baselines3.PPO("MlpPolicy", "FadingMAC-v0", rate, clip_range=rate, device="cpu")
    model.save("mine.zip")
    Path("absent.py").unlink()
    del sys.modules["absent"]
    np.testing.assert_array_equal(scores("mine.zip"), scores(model))


def test_missing_or_wrong_files_are_named():
    zoo_run()
    statistics = RUN / "FadingMAC-v0/vecnormalize.pkl"
    with pytest.raises(ValueError, match="n_users"):
        make_agent(RUN, Scenario(n_users=3))
    with pytest.raises(FileNotFoundError, match=r"statistics at other\.pkl"):
        scores(f"{RUN}+other.pkl")
    statistics.write_bytes(b"half")
    with pytest.raises(ValueError, match=r"vecnormalize\.pkl is damaged"):
        scores(RUN)
    statistics.unlink()
    with pytest.raises(FileNotFoundError, match="trained with normalize"):
        scores(RUN)
    (RUN / "FadingMAC-v0/config.yml").write_text("env_wrapper: absent.Wrapper")
    with pytest.raises(ImportError, match=r"absent\.Wrapper"):
        scores(RUN)
    (RUN / "FadingMAC-v0/config.yml").write_text("[")
    with pytest.raises(ValueError, match=r"config\.yml is damaged"):
        scores(RUN)


@pytest.mark.parametrize(
    "name",
    [
        *["A2C", "DQN", "PPO", "SAC", "TD3"],
        *["ARS", "CrossQ", "MaskablePPO", "QRDQN", "RecurrentPPO", "TQC", "TRPO"],
    ],
)
def test_each_algorithm_loads_as_itself(name):
    kind = getattr(stable_baselines3, name, None) or getattr(sb3_contrib, name)
    env = gym.make("FadingMAC-v0")
    env = DiscretizeAction(env, 2) if name in ("DQN", "QRDQN", "MaskablePPO") else env
    small = {"buffer_size": 10} if hasattr(kind, "save_replay_buffer") else {}
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    kind(policy, env, device="cpu", policy_kwargs={"net_arch": [4]}, **small).save("model.zip")
    assert type(load_model(Path("model.zip"))) is kind
