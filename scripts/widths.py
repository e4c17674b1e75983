"""Print the tables of bracket widths in docs/optimum.md. It takes about ten minutes."""

import time

from macenv import Scenario
from macenv_agents.reports.tables import Table
from macenv_baselines import optimum

SNRS_DB = (-20, 0, 20)
HEADERS = ["N", "T", "correlation", "delay"]
SMALL = [
    (3, 5, 0, 0), (8, 5, 0, 0), (64, 5, 0, 0), (3, 20, 0, 0), (32, 20, 0, 0),
    (2, 5, 0.9, 0), (8, 5, 0.9, 0), (2, 5, 0.9, 1),
]  # fmt: skip
LARGE = [(8, 20, 0.9, 1), (16, 100, 0.9, 0), (2, 2000, 0, 0), (2, 2000, 0.9, 0)]


def width(size: tuple[int, int, float, int], snr_db: float) -> str:
    users, slots, correlation, delay = size
    scenario = Scenario(users, slots, snr_db, correlation=correlation, csi_delay=delay)
    return f"{optimum(scenario, method='bracket', cache=False).width:.2%}"


def main() -> None:
    rows = [[*map(str, size), *(width(size, snr) for snr in SNRS_DB)] for size in SMALL]
    headers = [*HEADERS, *(f"{snr} dB" for snr in SNRS_DB)]
    print(Table("", headers, rows, text_columns=0).markdown())
    rows = []
    for size in LARGE:
        began = time.process_time()
        rows.append([*map(str, size), width(size, 0), f"{time.process_time() - began:.0f} s"])
    print(Table("", [*HEADERS, "0 dB", "CPU time"], rows, text_columns=0).markdown())


if __name__ == "__main__":
    main()
