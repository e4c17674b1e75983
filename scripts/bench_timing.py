"""Timing two pieces of work in turns."""

import time
from collections.abc import Callable, Iterator

from macenv_agents.reports.tables import duration

Rows = Iterator[list[str]]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_of(turns: int, *works: Callable[[], object]) -> list[float]:
    for work in works:
        work()
    return [
        min(times) for times in zip(*([*map(seconds, works)] for _ in range(turns)), strict=True)
    ]


def versus(work: str, ours: float, peer: str, theirs: float) -> list[str]:
    return [work, duration(ours), f"{theirs / ours:,.1f}x as fast as {peer} ({duration(theirs)})"]
