"""Sweeps on Dask. Every scheduler and worker is started here, on 127.0.0.1."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

from macenv_agents import load_policy
from macenv_agents.sweep import cluster as dask_workers
from macenv_agents.sweep import steps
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
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **PRIVATE) as local:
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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cluster_that_loses_a_worker_gives_the_local_results(
    cli, rows, cluster, add_worker, trace_file, in_process
):
    workers = [add_worker(2), add_worker(2)]
    Path("plan.toml").write_text(
        'agents = ["odd:dies_once", "mine.npz"]\nalgorithms = ["ppo"]\nepisodes = 100\n'
        '[[scenarios]]\nfading = {model = "trace", path = "gains.csv", columns = ["a", "b"]}\n'
        "[settings.ppo]\nsteps = 1000\nrollout = 500\n"
    )
    cli(f"sweep plan.toml --scheduler {cluster.scheduler_address} --out remote")
    assert {worker.poll() for worker in workers} == {9, None}
    cli("sweep plan.toml")
    assert rows("remote") == rows()
    assert load_policy(Path("remote", rows()[2]["policy"])).about["steps"] == 1000


@pytest.mark.slow
def test_a_cell_that_kills_every_worker_fails_alone(cluster, add_worker):
    plan = {"agents": ["odd:dies", "equal", "cec", "one-shot"], "episodes": 50}
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(run_sweep, plan, scheduler=cluster.scheduler_address)
        for _ in range(4):  # once in company, and three times alone
            assert add_worker(2).wait(240) == 9
        assert [row["status"] for row in sweep.result(60).records()] == ["failed"] + ["done"] * 3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_trace_is_sent_once_and_checkpoints_come_back(cluster, rng, monkeypatch, in_process):
    np.save("gains.npy", rng.exponential(size=(50_000, 1)))
    plan = {
        "algorithms": "ppo",
        "scenarios": [
            {"fading": {"model": "trace", "path": "gains.npy", "unit": "db"}, "horizon": 2}
        ],
        "grid": {"snr_db": [0, 1]},
        "episodes": 50,
        "settings": {"ppo": {"steps": 1000, "rollout": 500, "hidden": [4]}},
    }
    unbroken, sent, submit = run_sweep(plan, "local").records(), [], Client.submit

    def record(client, function, envelope, *rest, **options):
        sent.append(envelope.content)
        return submit(client, function, envelope, *rest, **options)

    monkeypatch.setattr(Client, "submit", record)
    monkeypatch.setattr(steps, "_LEAST_SECONDS", 0)
    cluster.scale(2)
    assert run_sweep(plan, scheduler=cluster.scheduler_address).records() == unbroken
    parts = [each for each in sent if isinstance(each, bytes)]
    assert len(parts) == len(set(parts))
    assert sum(map(len, parts)) > 400_000
    taken = [each for each in sent if isinstance(each, steps.Step)]
    assert sum(step.checkpoint is not None for step in taken) == 2
    assert max(sum(map(len, step.cell.scenario.parts.values())) for step in taken) < 20_000


def test_a_cluster_without_workers_is_reported_and_an_adaptive_one_grows(cluster, capsys):
    cluster.adapt(minimum=0, maximum=1, interval="100ms")
    sweep = run_sweep({"agents": "cec", "episodes": 50}, scheduler=cluster.scheduler_address)
    assert sweep.records()[0]["status"] == "done"
    assert "no worker is connected" in capsys.readouterr().err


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
