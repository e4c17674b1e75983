import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from macenv.support import files, jobs

HOLDER = """
from macenv.support import files, jobs
with jobs.folder_lock("out", "the first job"), files.atomic_write("out/result.csv"):
    print("locked", flush=True)
    input()
"""


def test_a_second_job_is_told_of_the_first_and_a_killed_one_leaves_nothing_in_the_way():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as first:
        first.stdout.readline()
        with (
            pytest.raises(jobs.FolderBusyError, match=rf"the first job \(process {first.pid}"),
            jobs.folder_lock("out", "the second job"),
        ):
            pass
        assert list(Path("out").glob("*.partial"))
        first.kill()
    with jobs.folder_lock("out", "the third job"):
        assert not list(Path("out").glob("*.partial"))


def test_sigterm_runs_cleanup_to_its_end():
    cleaned = []

    def job():
        with jobs.exit_on_sigterm(), files.atomic_write("result.csv"):
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                signal.raise_signal(signal.SIGTERM)
                cleaned.append(True)

    with pytest.raises(SystemExit, match="143"):
        job()
    assert cleaned
    assert not list(Path().iterdir())
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_programs_own_handler_is_kept():
    received = []
    before = signal.signal(signal.SIGTERM, lambda *_: received.append(os.getpid()))
    try:
        with jobs.exit_on_sigterm():
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert received
