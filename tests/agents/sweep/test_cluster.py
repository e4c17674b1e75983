"""Sweeps on Dask. Every scheduler and worker is started here, on 127.0.0.1."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from macenv import Scenario
from macenv_agents import load_policy
from macenv_agents.sweep import cluster as dask_workers
from macenv_agents.sweep import steps
from macenv_agents.sweep.plan import read_plan
from macenv_agents.sweep.running import run_sweep

PRIVATE = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


@pytest.fixture
def cluster():
    """No worker yet. Those that it is given are threads of this process."""
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
        LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **PRIVATE) as local,
    ):
        yield local


@pytest.fixture
def add_worker(cluster, tmp_path_factory):
    """Starts a worker's process, in a folder and with a cache of its own."""
    elsewhere, started = tmp_path_factory.mktemp("cluster"), []

    def add(threads):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        command += ["--no-nanny", "--no-dashboard", "--nthreads", str(threads)]
        environment = os.environ | {"MACENV_CACHE_DIR": str(elsewhere), "TMPDIR": str(elsewhere)}
        started.append(subprocess.Popen(command, cwd=elsewhere, env=environment))
        return started[-1]

    yield add
    for worker in started:
        worker.kill()
        worker.wait()


TRAINED_ON_A_TRACE = """
algorithms = ["ppo"]
scenarios = [{fading = {model = "trace", path = "gains.csv", columns = ["a", "b"]}}]
settings.ppo = {steps = 1000, rollout = 500}
"""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "more", ["", pytest.param(TRAINED_ON_A_TRACE, marks=pytest.mark.slow)], ids=["plain", "trained"]
)
def test_a_cluster_that_loses_a_worker_gives_the_local_results(
    cli, rows, cluster, add_worker, trace_file, in_process, more
):
    workers = [add_worker(2), add_worker(2)]
    Path("plan.toml").write_text('agents = ["odd:dies_once", "mine.npz"]\nepisodes = 100' + more)
    cli(f"sweep plan.toml --scheduler {cluster.scheduler_address} --out remote")
    assert {worker.poll() for worker in workers} == {9, None}
    cli("sweep plan.toml")
    assert rows("remote") == rows()
    if more:
        assert load_policy(Path("remote", rows()[2]["policy"])).about["steps"] == 1000


@pytest.mark.slow
def test_a_cell_that_kills_every_worker_fails_alone(cluster, add_worker):
    plan = {"agents": ["odd:dies", "equal", "cec", "one-shot"], "episodes": 50}
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(run_sweep, plan, scheduler=cluster.scheduler_address)
        for _ in range(4):  # once in company, and three times alone
            assert add_worker(2).wait(240) == 9
        assert [row["status"] for row in sweep.result(60).records()] == ["failed"] + ["done"] * 3


@pytest.fixture
def sent(monkeypatch):
    """All that the client submits."""
    contents, submit = [], Client.submit

    def record(client, function, envelope, *rest, **options):
        contents.append(envelope.content)
        return submit(client, function, envelope, *rest, **options)

    monkeypatch.setattr(Client, "submit", record)
    return contents


def test_a_trace_is_sent_once_and_arrives_whole(cluster, rng, sent):
    np.save("gains.npy", rng.normal(size=(50_000, 1)))
    trace = {"fading": {"model": "trace", "path": "gains.npy", "unit": "db"}}
    plan = {"agents": "odd:names_its_gains", "scenarios": [trace], "grid": {"snr_db": range(4)}}
    cluster.scale(2)
    records = run_sweep(plan, scheduler=cluster.scheduler_address).records()
    gains = Scenario(**trace).channel.draw(np.arange(99, dtype=np.uint64))
    assert [record["error"] for record in records] == [str(gains.sum())] * 4
    parts = [each for each in sent if isinstance(each, bytes)]
    assert len(parts) == len(set(parts))
    assert sum(map(len, parts)) > 400_000
    cells = [each.cell for each in sent if isinstance(each, steps.Step)]
    assert max(sum(map(len, cell.scenario.parts.values())) for cell in cells) < 5000


def test_training_goes_on_from_the_checkpoints_that_come_back(
    cluster, sent, monkeypatch, in_process
):
    settings = {"ppo": {"steps": 900, "rollout": 300, "hidden": [4]}}
    plan = {"algorithms": "ppo", "episodes": 50, "settings": settings}
    monkeypatch.setattr(steps, "_LEAST_SECONDS", np.inf)
    unbroken = run_sweep(plan, "local").records()
    monkeypatch.setattr(steps, "_LEAST_SECONDS", 0)
    cluster.scale(2)
    assert run_sweep(plan, scheduler=cluster.scheduler_address).records() == unbroken
    assert [step.checkpoint is not None for step in sent] == [False, True, True, False]


def test_a_cluster_without_workers_is_reported_and_an_adaptive_one_grows(cluster, capsys):
    cluster.adapt(minimum=0, maximum=1, interval="100ms")
    sweep = run_sweep({"agents": "cec", "episodes": 50}, scheduler=cluster.scheduler_address)
    assert sweep.records()[0]["status"] == "done"
    assert "no worker is connected" in capsys.readouterr().err


@pytest.mark.parametrize(("workers", "cells"), [(1, 20), (4, 6), (1, 80)])
def test_an_adaptive_cluster_is_asked_for_a_worker_a_cell(cluster, rng, wait_for, workers, cells):
    np.save("gains.npy", rng.normal(size=(50_000, 1)))  # which is sent as a task of its own
    trace = {"fading": {"model": "trace", "path": "gains.npy", "unit": "db"}}
    (cell,) = read_plan({"agents": "odd:fails", "scenarios": [trace]})
    cluster.scale(workers)
    scheduler = cluster.scheduler
    with dask_workers.cluster_workers(cluster.scheduler_address) as pool:
        wait_for(lambda: len(pool.capacity(0)) == workers)
        pool.start(next(iter(pool.capacity(0))), steps.Step(cell))
        wait_for(pool.wait)
        # The scheduler hears of the waiting cells in several messages.
        asked = pool._placeholders
        wait_for(lambda: pool.capacity(cells) and 0 < len(asked) == len(scheduler.unrunnable))
        assert scheduler.adaptive_target() == pytest.approx(cells, abs=1)
        wait_for(lambda: pool.capacity(0) and not scheduler.unrunnable)


def test_a_lost_scheduler_fails_no_cell(cluster, rows, wait_for, monkeypatch):
    monkeypatch.setattr(dask_workers, "_CONNECT_SECONDS", 3)
    cluster.scale(1)
    Path("hold").touch()
    plan = {"agents": ["cec", "odd:waits", "equal"], "episodes": 50}
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(run_sweep, plan, "out", scheduler=cluster.scheduler_address)
        try:
            wait_for(Path("waiting").exists)
            cluster.sync(cluster.scheduler.close)
            with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
                sweep.result(60)
        finally:
            Path("hold").unlink()
    assert [row["status"] for row in rows("out")] == ["done", "waiting", "waiting"]


def test_a_cluster_scores_teams_as_this_machine_does(cluster, in_process):
    cluster.scale(1)
    plan = {"agents": ["local-cec"], "episodes": 100, "team": True}
    [remote] = run_sweep(plan, "remote", scheduler=cluster.scheduler_address).records()
    assert remote["team"]
    assert [remote] == run_sweep(plan, "local").records()
