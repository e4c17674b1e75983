import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from macenv.support import files, jobs

HOLDER = """
import os
from macenv.support import files, jobs
with jobs.folder_lock("out", "the first job"), files.atomic_write("out/result.csv"):
    print(os.getpid(), flush=True)
    input()
"""


def test_a_second_job_is_told_of_the_first_and_a_killed_one_leaves_nothing_in_the_way():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as first:
        pid = int(first.stdout.readline())  # on Windows, `first.pid` is a launcher's
        with (
            pytest.raises(jobs.FolderBusyError, match=rf"the first job \(process {pid}"),
            jobs.folder_lock("out", "the second job"),
        ):
            pass
        assert list(Path("out").glob("*.partial"))
        first.kill()
    with jobs.folder_lock("out", "the third job"):
        assert not list(Path("out").glob("*.partial"))


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_jobs_still_exclude_each_other_and_the_advice_works(code, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    advice = r"the first job \(process .* no locks .* delete out.\.macenv\.job"
    with jobs.folder_lock("out", "the first job"):
        for _ in range(2):  # a refused job must leave the first one's claim in place
            with pytest.raises(jobs.FolderBusyError, match=advice), jobs.folder_lock("out", "next"):
                pass
        left_if_killed = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert not list(Path("out").iterdir())
    for path, content in left_if_killed.items():
        path.write_bytes(content)
    with pytest.raises(jobs.FolderBusyError, match=advice), jobs.folder_lock("out", "next"):
        pass
    Path("out/.macenv.job").unlink()
    Path("out/.macenv.lock").write_text("1\nelsewhere\n")  # as filelock's own fallback leaves it
    with jobs.folder_lock("out", "next"):
        pass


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
