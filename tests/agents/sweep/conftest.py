import csv
import shutil
import time
from pathlib import Path

import pytest

from macenv_agents.loading.shipped import shipped_path
from macenv_agents.sweep import running
from macenv_agents.sweep.steps import run_step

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


class InProcess:
    """One worker in this process, for tests that are not about processes."""

    def __init__(self):
        self.steps = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def capacity(self, backlog):
        return {0: 1}

    def start(self, worker, step):
        self.steps.append(step)

    def wait(self):
        return [(self.steps[-1].cell.key, run_step(self.steps[-1], "."))]


@pytest.fixture
def in_process(monkeypatch):
    worker = InProcess()
    monkeypatch.setattr(running, "local_workers", lambda count, scratch: worker)
    return worker
