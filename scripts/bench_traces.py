"""Reading a trace, against `pandas.read_csv` on the same file."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench_timing import Rows, median_of
from macenv import load_trace
from macenv_agents.reports.tables import duration

# In a new process, so that the peak is the reader's own. Only Linux reports it.
_PEAK = """
import pathlib, re, sys, macenv
macenv.load_trace(sys.argv[1])
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def _row(shape: str, file: Path, turns: int, **options: Any) -> list[str]:
    ours, theirs = median_of(
        turns, partial(load_trace, file, **options), partial(pd.read_csv, file)
    )
    work = f"Read a {shape} trace of {file.stat().st_size / 1e6:.0f} MB"
    against = f"{ours / theirs:.1f}x the time of pandas.read_csv ({duration(theirs)})"
    return [work, duration(ours), against]


def traces() -> Rows:
    levels = np.random.default_rng(0).normal(-70, 5, (90_000, 8)).round(3)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trace.csv")
        rows = np.arange(360_000)
        long = {"time": rows // 8 / 1000, "user": rows % 8, "rssi": levels.ravel()[rows]}
        pd.DataFrame(long).to_csv(file, index=False)
        yield _row("long", file, 5, user_column="user", time_column="time")
        pd.DataFrame(levels, columns=list("abcdefgh")).to_csv(file, index=False)
        yield _row("wide", file, 5)
        header, body = file.read_bytes().split(b"\n", 1)
        content = (header + b"\n" + body * 18)[:100_000_000]
        file.write_bytes(content[: content.rindex(b"\n")])
        row = _row("wide", file, 1)
        if sys.platform == "linux":
            kilobytes = int(subprocess.check_output([sys.executable, "-c", _PEAK, file]))
            row[1] += f", {kilobytes * 1024 / 1e9:.1f} GB"
        yield row


if __name__ == "__main__":
    for row in traces():
        print(*row, sep="  |  ")
