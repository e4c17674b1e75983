"""Timing pieces of work, and the rows that report them."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from macenv_agents.reports.tables import duration

Rows = Iterator[list[str]]
Result = TypeVar("Result")

_MEASURE = """
import pathlib, re, sys, time
exec(sys.argv[1])
began = time.perf_counter()
exec(sys.argv[2])
took, status = time.perf_counter() - began, pathlib.Path("/proc/self/status")
print(took, re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else 0)
"""


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def median_of(turns: int, *works: Callable[[], object]) -> list[float]:
    for work in works:
        work()
    rounds = [[timed(work)[0] for work in works] for _ in range(turns)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def in_new_process(setup: str, work: str) -> tuple[float, str]:
    """The seconds that the code `work` takes, and the peak memory, which only Linux reports."""
    printed = subprocess.check_output([sys.executable, "-c", _MEASURE, setup, work])
    seconds, kibibytes = map(float, printed.split())
    return seconds, f"{kibibytes * 1024 / 1e6:,.0f} MB" if kibibytes else "memory not measured"


def versus(work: str, ours: float, peer: str, theirs: float) -> list[str]:
    return [work, duration(ours), f"{theirs / ours:,.1f}x as fast as {peer} ({duration(theirs)})"]
