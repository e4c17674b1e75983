"""Scoring through wrappers, against the loop that a user would write."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from bench_timing import Rows, median_of, versus
from macenv import Scenario, evaluate

EPISODES, PEER_EPISODES = 10_000, 400


def _gymnasium_stack() -> gym.Env[Any, Any]:
    env: gym.Env[Any, Any] = gym.make("FadingMAC-v0")
    env = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    return gym.wrappers.FrameStackObservation(gym.wrappers.NormalizeObservation(env), 2)


_STACKS: dict[str, Callable[[], Any]] = {
    "three Gymnasium wrappers": _gymnasium_stack,
    "VecNormalize and VecFrameStack": lambda: VecFrameStack(
        VecNormalize(make_vec_env("FadingMAC-v0", 8)), 2
    ),
    "VecNormalize": lambda: VecNormalize(make_vec_env("FadingMAC-v0", 8)),
}


def wrapper_rows() -> Rows:
    for name, make in _STACKS.items():
        model = PPO("MlpPolicy", make(), device="cpu")
        env: Any = model.get_env()
        ours, theirs = median_of(
            1,
            partial(evaluate, model, Scenario(), EPISODES),
            partial(evaluate_policy, model, env, PEER_EPISODES),
        )
        work = f"PPO through {name}, {EPISODES:,} episodes"
        yield versus(work, ours, "SB3's evaluate_policy", theirs * EPISODES / PEER_EPISODES)
