import csv
import shutil
import time
from pathlib import Path

import pytest

from macenv_agents.loading.shipped import shipped_path

AGENTS = """
import numpy, os, pathlib, time
from macenv_baselines import EqualEnergy
HERE = pathlib.Path({here!r})

def dies(scenario):
    with (HERE / "deaths").open("a") as log:
        print(os.getpid(), file=log)
    os._exit(9)

def dies_once(scenario):
    return EqualEnergy(scenario) if (HERE / "deaths").exists() else dies(scenario)

def waits(scenario):
    print("what an agent prints spoils nothing")
    (HERE / "waiting").touch()
    while (HERE / "hold").exists():
        time.sleep(0.05)
    return EqualEnergy(scenario)

def names_its_gains(scenario):
    raise ValueError(str(scenario.channel.draw(numpy.arange(99, dtype="uint64")).sum()))

def fails(scenario):
    raise RuntimeError("no luck")
"""


@pytest.fixture(autouse=True)
def _agents():
    shutil.copy(shipped_path("default", "ppo"), "mine.npz")
    Path("odd.py").write_text(AGENTS.format(here=str(Path.cwd())))


@pytest.fixture
def rows():
    return lambda folder="runs/plan": list(
        csv.DictReader(Path(folder, "results.csv").read_text("utf-8").splitlines())
    )


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait
