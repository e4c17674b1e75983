"""Everyday use: scoring through wrappers, training with Stable-Baselines3, and the command."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from macenv import Scenario, evaluate
from macenv_agents import sb3_vec_env
from macenv_agents.reports.tables import duration

from .timing import Rows, median_of, timed, versus


def wrappers(episodes: int = 10_000, peer_episodes: int = 400) -> Rows:
    single: Any = gym.wrappers.RescaleAction(gym.make("FadingMAC-v0"), np.float32(0), np.float32(1))
    single = gym.wrappers.FrameStackObservation(gym.wrappers.NormalizeObservation(single), 2)
    batch = partial(make_vec_env, "FadingMAC-v0", 8)
    for name, wrapped in {
        "three Gymnasium wrappers": single,
        "VecNormalize and VecFrameStack": VecFrameStack(VecNormalize(batch()), 2),
        "VecNormalize": VecNormalize(batch()),
    }.items():
        model: Any = PPO("MlpPolicy", wrapped, device="cpu")
        peer = partial(evaluate_policy, model, model.get_env(), peer_episodes)
        ours, theirs = median_of(1, partial(evaluate, model, Scenario(), episodes), peer)
        work = f"PPO through {name}, {episodes:,} episodes"
        yield versus(work, ours, "SB3's evaluate_policy", theirs * episodes / peer_episodes)


def _train(env: Any, steps: int) -> tuple[float, float]:
    """The seconds that SB3's PPO takes, and the environment's share of them."""
    step, inside = env.step, []

    def timed_step(actions: object) -> Any:
        took, result = timed(partial(step, actions))
        inside.append(took)
        return result

    env.step = timed_step
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=1024, n_epochs=4, seed=0, device="cpu")
    total, _ = timed(partial(model.learn, steps))
    return total, sum(inside) / total


def training(steps: int = 300_000, copies: int = 1024) -> Rows:
    torch.set_num_threads(1)
    ours, share = _train(sb3_vec_env(n_envs=copies), steps)
    theirs, their_share = _train(DummyVecEnv([partial(gym.make, "FadingMAC-v0")] * copies), steps)
    yield versus(f"PPO, {steps:,} steps", ours, "DummyVecEnv", theirs)
    yield ["The environment's part of that", f"{share:.1%}", f"{their_share:.1%} with DummyVecEnv"]


def commands() -> Rows:
    with tempfile.TemporaryDirectory() as empty:
        settings = os.environ | {"NUMBA_CACHE_DIR": empty, "MACENV_CACHE_DIR": empty}

        def run(*words: str) -> None:
            command = [sys.executable, "-m", "macenv_cli", *words]
            subprocess.run(command, env=settings, check=True, capture_output=True)

        yield ["macenv compare, the first time", duration(timed(partial(run, "compare"))[0]), ""]
        for word in ("compare", "--help"):
            yield [f"macenv {word}, warm", duration(*median_of(3, partial(run, word))), ""]


PARTS = (wrappers, training, commands)
