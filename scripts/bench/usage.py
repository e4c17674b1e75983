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
    theirs, _ = _train(DummyVecEnv([partial(gym.make, "FadingMAC-v0")] * copies), steps)
    work, took, against = versus(f"SB3's PPO, {steps:,} steps", ours, "DummyVecEnv", theirs)
    yield [work, f"{took}, {share:.1%} of it in the environment", against]


def _command(*words: str, cache: str) -> None:
    settings = os.environ | {"NUMBA_CACHE_DIR": cache, "MACENV_CACHE_DIR": cache}
    command = [sys.executable, "-m", "macenv_cli", *words]
    subprocess.run(command, env=settings, check=True, capture_output=True)


def compare_command() -> Rows:
    with tempfile.TemporaryDirectory() as empty:
        run = partial(_command, "compare", cache=empty)
        first, (later,) = timed(run)[0], median_of(3, run)
    yield ["macenv compare", f"{duration(later)}, or {duration(first)} the first time", ""]


def help_command() -> Rows:
    with tempfile.TemporaryDirectory() as empty:
        (took,) = median_of(3, partial(_command, "--help", cache=empty))
    yield ["macenv --help", duration(took), ""]


HEADLINE = (training, compare_command)
PARTS = (*HEADLINE, help_command, wrappers)
