"""What a long job needs on a shared machine: a folder to itself, and a tidy end."""

import os
import platform
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from macenv.support import files, messages

_LOCK_WAIT_SECONDS = 0.5  # lets a job that has only just taken the folder write its name


class FolderBusyError(OSError):
    """Another job is writing to the folder."""


def _can_lock(folder: Path) -> bool:
    """Many clusters' file systems cannot. filelock would then fail, or see a job where none is."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as unshared:
            try:
                fcntl.flock(unshared, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _job_named_in(marker: Path) -> str:
    with suppress(OSError):
        return messages.printable(marker.read_text("utf-8", "replace")) or "another job"
    return "another job"


@contextmanager
def folder_lock(folder: files.PathLike, job: str) -> Iterator[None]:
    """Create `folder` and keep other jobs out of it. `job` is how they will name this one.

    The operating system holds the lock, and frees it however the process ends. Where it cannot,
    the file that names the job keeps others out, and outlasts a job that is killed.
    """
    from filelock import FileLock, Timeout

    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, where a folder is needed; choose another --out")
    marker = folder / ".macenv.job"
    with ExitStack() as held:
        with files.naming_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                if _can_lock(folder):
                    lock = FileLock(folder / ".macenv.lock")
                    held.enter_context(lock.acquire(timeout=_LOCK_WAIT_SECONDS))
                else:
                    marker.touch(exist_ok=False)
            except Timeout:
                raise FolderBusyError(
                    f"{folder} is in use by {_job_named_in(marker)}; wait for it to end, or "
                    "choose another --out"
                ) from None
            except FileExistsError:
                raise FolderBusyError(
                    f"{folder} was taken by {_job_named_in(marker)}. Its file system has no locks "
                    "(flock), so macenv cannot tell whether that job still runs. If it has "
                    f"ended, delete {marker} and run this again; or choose another --out"
                ) from None
        try:
            files.remove_partials(folder)
            slurm = f", Slurm job {number}" if (number := os.environ.get("SLURM_JOB_ID")) else ""
            where = f"process {os.getpid()} on {platform.node()}{slurm}"
            files.write_text(marker, f"{job} ({where}, since {time.strftime('%Y-%m-%d %H:%M')})")
            yield
        finally:
            with suppress(OSError):
                marker.unlink()


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """SIGTERM raises `SystemExit`, so that cleanup runs. A program's own handler is left alone."""

    def leave(number: int, frame: object) -> None:
        signal.signal(number, lambda *_: None)  # a second one must not cut the cleanup short
        sys.exit(128 + number)

    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
