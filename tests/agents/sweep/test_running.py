"""Sweeps on real processes."""

import multiprocessing.connection
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from macenv_agents import compare
from macenv_agents.sweep.running import run_sweep
from macenv_agents.sweep.steps import Failed


def test_a_script_needs_no_main_guard(python):
    Path("json.py").write_text("raise SystemExit('the working folder hides nothing')")
    printed = python(
        "import sys; sys.path.pop(0)\n"
        "from macenv_agents.sweep.running import run_sweep\n"
        "print('once')\n"
        "plan = {'agents': ['odd:waits'], 'episodes': 50}\n"
        "print(run_sweep(plan, out='out', workers=2).records()[0]['mean'])\n"
    )
    assert printed.split() == ["once", str(compare("equal", episodes=50)["equal"].mean)]


def test_a_failure_spoils_no_other_cell_and_a_lost_workers_cell_is_run_again(cli, rows):
    Path("plan.toml").write_text('agents = ["odd:fails", "odd:dies_once", "equal"]\nepisodes = 50')
    assert "no luck" in cli("sweep plan.toml --workers 1", status=1).out
    assert [row["status"] for row in rows()] == ["failed", "done", "done"]
    assert rows()[1]["mean"] == rows()[2]["mean"]


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("stop", [signal.SIGTERM, 9])
def test_a_sweep_has_its_folder_to_itself_and_redoes_nothing_once_stopped(
    cli, rows, wait_for, in_process, stop
):
    Path("plan.toml").write_text('agents = ["cec", "equal", "odd:waits"]\nepisodes = 50')
    Path("other.toml").write_text('agents = ["one-shot"]')
    Path("hold").touch()
    Path("temporary").mkdir()
    command = [sys.executable, "-m", "macenv_cli", "sweep", "plan.toml", "--workers", "1"]
    environment = os.environ | {"TMPDIR": str(Path("temporary").resolve())}
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment) as process:
        try:
            wait_for(Path("waiting").exists)
            refusal = cli("sweep other.toml --out runs/plan", status=1).err
        finally:
            process.send_signal(stop)
        errors = process.communicate(timeout=60)[1]  # returns only once the worker has left too
    assert f"the sweep of plan.toml (process {process.pid}" in refusal
    assert b"Traceback" not in errors
    Path("hold").unlink()
    if stop == signal.SIGTERM:
        assert process.returncode == 143
        assert [row["status"] for row in rows()] == ["done", "done", "waiting"]
        assert {path.name for path in Path("runs").rglob(".*")} <= {".macenv.lock"}
    assert not list(Path("temporary").iterdir())
    assert "2 already done, 1 to run" in cli("sweep plan.toml").err


def test_seventy_workers_run_at_once_where_windows_can_wait_for_63(monkeypatch):
    """Each is a small stand-in for a worker, which answers once all of them have started."""
    program = """
import os, sys, time
sys.stdout.buffer.write(b"macenv worker\\n")
sys.stdout.flush()
open(f"started/{os.getpid()}", "x").close()
while len(os.listdir("started")) < 70:
    time.sleep(0.5)
sys.stdout.buffer.write(open("answer", "rb").read())
sys.stdout.flush()
sys.stdin.buffer.read()
"""
    Path("started").mkdir()
    Path("answer").write_bytes(pickle.dumps(Failed("seen")))
    popen = subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda _, **given: popen([sys.executable, "-Sc", program], **given)
    )
    monkeypatch.setattr(multiprocessing.connection, "wait", None)
    records = run_sweep({"agents": "cec", "seeds": range(70)}, workers=70).records()
    assert [record["error"] for record in records] == ["seen"] * 70
