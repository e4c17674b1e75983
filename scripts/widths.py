"""Print the tables of widths in docs/optimum.md and docs/teams.md, or the one that is named.

`small`, `large` and `capped` take about a quarter of an hour, and `teams` under a minute.
"""

import argparse
import time
from typing import Any

import numpy as np

from macenv import SUITES, Scenario
from macenv.tasks import ALL_TASKS
from macenv_agents.reports.tables import Table
from macenv_baselines import optimum

SNRS_DB = (-20, 0, 20)
HEADERS = ["N", "T", "correlation", "delay"]
SMALL = [
    (3, 5, 0, 0), (8, 5, 0, 0), (64, 5, 0, 0), (3, 20, 0, 0), (32, 20, 0, 0),
    (2, 5, 0.9, 0), (8, 5, 0.9, 0), (2, 5, 0.9, 1),
]  # fmt: skip
LARGE = [(8, 20, 0.9, 1), (16, 100, 0.9, 0), (2, 2000, 0, 0), (2, 2000, 0.9, 0)]
CAPPED: dict[str, dict[str, Any]] = {
    "Independent": {},
    "Correlation 0.9": {"correlation": 0.9},
    "Correlation 0.9, delay 1": {"correlation": 0.9, "csi_delay": 1},
    "Independent, with bursty arrivals": {"harvest": SUITES["hard"]["bursty"].scenario.harvest},
}
LARGE_TEAMS = {
    "N=1,000, T=20": Scenario(1000, 20),
    "The same, from -10 to 10 dB": Scenario(1000, 20, np.linspace(-10, 10, 1000)),
    "N=2, T=1,000": Scenario(2, 1000),
}


def sized(size: tuple[int, int, float, int], snr_db: float) -> Scenario:
    users, slots, correlation, delay = size
    return Scenario(users, slots, snr_db, correlation=correlation, csi_delay=delay)


def width(scenario: Scenario) -> str:
    return f"{optimum(scenario, method='bracket', cache=False).width:.2%}"


def width_and_time(scenario: Scenario) -> list[str]:
    began = time.process_time()
    return [width(scenario), f"{time.process_time() - began:.0f} s"]


def small() -> Table:
    rows = [[*map(str, size), *(width(sized(size, snr)) for snr in SNRS_DB)] for size in SMALL]
    return Table("", [*HEADERS, *(f"{snr} dB" for snr in SNRS_DB)], rows, text_columns=0)


def large() -> Table:
    rows = [[*map(str, size), *width_and_time(sized(size, 0))] for size in LARGE]
    return Table("", [*HEADERS, "0 dB", "CPU time"], rows, text_columns=0)


def capped() -> Table:
    rows = [
        [name, *width_and_time(Scenario(8, 20, peak=0.1, **fields))]
        for name, fields in CAPPED.items()
    ]
    return Table("", ["Fading, with N=8, T=20 and a peak of 0.1", "0 dB", "CPU time"], rows)


def teams() -> Table:
    tasks, rows = {name: task.scenario for name, task in ALL_TASKS.items()}, []
    optimum(tasks["harvest"], team=True, cache=False)  # so that no row pays for compiling
    for name, scenario in (tasks | LARGE_TEAMS).items():
        began = time.process_time()
        found = optimum(scenario, team=True, cache=False)
        ends = f"{found.lower:.6g}", f"{found.upper:.6g}", f"{found.width:.3%}"
        rows.append([name, *ends, f"{time.process_time() - began:.2f} s"])
    return Table("", ["Task", "Lower", "Upper", "Width", "CPU time"], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (small, large, capped, teams)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=list(tables))
    chosen = parser.parse_args().table
    for name in [chosen] if chosen else tables:
        print(tables[name]().markdown())
