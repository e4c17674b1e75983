"""Timing two pieces of work in turns."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from macenv_agents.reports.tables import duration

Rows = Iterator[list[str]]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_of(turns: int, *works: Callable[[], object]) -> list[float]:
    for work in works:
        work()
    rounds = [[*map(seconds, works)] for _ in range(turns)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def versus(work: str, ours: float, peer: str, theirs: float) -> list[str]:
    return [work, duration(ours), f"{theirs / ours:,.1f}x as fast as {peer} ({duration(theirs)})"]


def stepper(env: Any, steps: int) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(60)] * (steps // 60)
    single = isinstance(env, gym.Env)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return run
