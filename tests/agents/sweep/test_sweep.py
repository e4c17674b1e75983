import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from macenv_agents import compare, load_policy
from macenv_agents.loading.shipped import shipped_path
from macenv_agents.sweep.plan import read_plan

PLAN = """
agents = ["cec", "mine.npz"]
seeds = [0, 1]
episodes = 200
"""
# Logs each use. It kills its process once, hangs while a file says so, or fails.
AGENTS = """
import os, pathlib, time
from macenv_baselines import EqualEnergy
HERE = pathlib.Path({here!r})

def dies_once(scenario):
    with (HERE / "attempts").open("a") as log:
        print(os.getpid(), file=log)
    if len((HERE / "attempts").read_text().split()) == 1:
        os._exit(9)
    return EqualEnergy(scenario)

def waits(scenario):
    (HERE / "waiting").touch()
    while (HERE / "hold").exists():
        time.sleep(0.05)
    return EqualEnergy(scenario)

def fails(scenario):
    raise RuntimeError("no luck")
"""


@pytest.fixture(autouse=True)
def _agents():
    shutil.copy(shipped_path("default", "ppo"), "mine.npz")
    Path("odd.py").write_text(AGENTS.format(here=str(Path.cwd())))


def rows(folder="runs/plan"):
    return list(csv.DictReader(Path(folder, "results.csv").read_text().splitlines()))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_cells_are_reused_only_while_nothing_they_depend_on_changes(cli):
    Path("plan.toml").write_text(PLAN)
    assert "0 already done, 4 to run" in cli("sweep plan.toml --workers 1").err
    first = rows()
    assert float(first[1]["mean"]) == compare("cec", episodes=200, seed=1)["cec"].mean
    assert "4 already done, 0 to run" in cli("sweep plan.toml").err
    shutil.copy(shipped_path("default", "sac"), "mine.npz")
    Path("plan.toml").write_text(PLAN.replace("[0, 1]", "[1, 2]"))
    assert "1 already done, 3 to run" in cli("sweep plan.toml --workers 1").err
    assert rows()[0] == first[1]
    assert rows()[2]["mean"] != first[3]["mean"]


def test_scenarios_that_differ_only_in_units_are_different_cells():
    Path("plan.toml").write_text('agents = ["odd:waits"]\n[grid]\nmean_gain = [1, 100]')
    assert len({cell.key for cell in read_plan(Path("plan.toml"))}) == 2


def test_a_failure_spoils_no_other_cell_and_a_lost_workers_cell_is_run_again(cli):
    Path("plan.toml").write_text('agents = ["odd:fails", "odd:dies_once", "equal"]\nepisodes = 50')
    assert "no luck" in cli("sweep plan.toml --workers 1", status=1).out
    assert [row["status"] for row in rows()] == ["failed", "done", "done"]
    assert rows()[1]["mean"] == rows()[2]["mean"]


def test_a_killed_sweep_redoes_nothing(cli):
    Path("plan.toml").write_text('agents = ["cec", "odd:waits"]\nepisodes = 50')
    Path("hold").touch()
    command = [sys.executable, "-m", "macenv_cli", "sweep", "plan.toml", "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        wait_for(Path("waiting").exists)
        process.kill()
        process.communicate(timeout=60)  # returns only once the worker has left too
    Path("hold").unlink()
    assert "1 already done, 1 to run" in cli("sweep plan.toml").err


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("agent = ['cec']", "did you mean 'agents'"),
        ("agents = ['cec']\n[[scenarios]]\nsnr = 3", "did you mean 'snr_db'"),
        ("agents = ['cec']\n[grid]\nhorizons = [3]", "did you mean 'horizon'"),
        ("algorithms = ['ppo']\n[settings.ppo]\nstep = 3", "did you mean 'steps'"),
        ("agents = ['oracel']", "did you mean 'oracle'"),
        ("agents = ['cec']\nscenarios = ['near_far']", "did you mean 'near-far'"),
        ("seeds = [0]", "nothing to run"),
        ("agents = [", "plan.toml"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_anything_runs(cli, plan, message):
    Path("plan.toml").write_text(plan)
    assert message in cli("sweep plan.toml", status=1).err
    assert not Path("runs").exists()


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on 127.0.0.1, in a folder and with a cache of their own."""
    from distributed import Client, LocalCluster

    elsewhere = tmp_path_factory.mktemp("cluster")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        command += ["--no-nanny", "--no-dashboard", "--nthreads", "2"]
        environment = os.environ | {"MACENV_CACHE_DIR": str(elsewhere)}
        workers = [subprocess.Popen(command, cwd=elsewhere, env=environment) for _ in range(2)]
        try:
            with Client(local) as client:
                client.wait_for_workers(2, timeout=120)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, cluster, trace_file):
    address, workers = cluster
    Path("plan.toml").write_text(
        'agents = ["odd:dies_once", "mine.npz"]\nalgorithms = ["ppo"]\nepisodes = 100\n'
        '[[scenarios]]\nfading = {model = "trace", path = "gains.csv", columns = ["a", "b"]}\n'
        "[settings.ppo]\nsteps = 1000\nrollout = 500\n"
    )
    cli(f"sweep plan.toml --scheduler {address} --out remote")
    assert {worker.poll() for worker in workers} == {9, None}
    assert len(set(Path("attempts").read_text().split())) == 2
    cli("sweep plan.toml --workers 1")
    assert rows("remote") == rows()
    assert load_policy(Path("remote", rows()[2]["policy"])).about["steps"] == 1000
