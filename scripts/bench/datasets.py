"""Split the CPU time of writing a dataset between macenv and Minari's storage.

    python -m scripts.bench.datasets [EPISODES]

The default of 100,000 episodes takes minutes, and 2.3 GB in the temporary folder.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterable
from typing import Any
from unittest import mock

from minari.dataset._storages.hdf5_storage import HDF5Storage

from macenv import Scenario
from macenv_agents import write_dataset
from macenv_agents.reports.tables import Table


def split(episodes: int) -> tuple[dict[str, float], int]:
    """The CPU seconds of each part, and the bytes written."""
    store, seconds = HDF5Storage.update_episodes, {"playing": 0.0, "storing": 0.0}

    def store_once_played(storage: HDF5Storage, played: Iterable[Any]) -> None:
        began = time.process_time()
        buffers = list(played)  # they are played as they are asked for
        between = time.process_time()
        store(storage, buffers)
        seconds["playing"] += between - began
        seconds["storing"] += time.process_time() - between

    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(MINARI_DATASETS_PATH=folder, MACENV_NO_CACHE="1")
        write_dataset("cec", Scenario(), 2, dataset_id="warm-v0", noise=0.5)  # compiles the kernels
        began = time.process_time()
        with mock.patch.object(HDF5Storage, "update_episodes", store_once_played):
            path = write_dataset("cec", Scenario(), episodes, noise=0.5)
        rest = time.process_time() - began - sum(seconds.values())
        size = sum(each.stat().st_size for each in path.rglob("*"))
    return {
        "macenv: playing the episodes, with noise": seconds["playing"],
        "macenv: the reference scores, and all else": rest,
        "Minari: storing the episodes": seconds["storing"],
    }, size


def main() -> None:
    episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    parts, size = split(episodes)
    total = sum(parts.values())
    rows = [[name, f"{each:.1f}", f"{each / total:.1%}"] for name, each in parts.items()]
    title = f"{episodes:,} episodes of cec on the default task, {size / 1e6:,.0f} MB"
    print(Table(title, ["part", "CPU seconds", "share"], rows).markdown())


if __name__ == "__main__":
    main()
