"""What a long job needs on a shared machine: a folder to itself, and a tidy end."""

import os
import platform
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from macenv.support import files, messages

_LOCK_WAIT_SECONDS = 0.5  # lets a job that has only just taken the folder write its name


class FolderBusyError(OSError):
    """Another job is writing to the folder."""


@contextmanager
def folder_lock(folder: files.PathLike, job: str) -> Iterator[None]:
    """Create `folder` and keep other jobs out of it. `job` is how they will name this one.

    The operating system holds the lock, and frees it however the process ends.
    """
    from filelock import FileLock, Timeout

    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, where a folder is needed; choose another --out")
    lock, holder = FileLock(folder / ".macenv.lock"), folder / ".macenv.job"
    try:
        with files.naming_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=_LOCK_WAIT_SECONDS)
    except Timeout:
        first = "another job"
        with suppress(OSError):
            first = messages.printable(holder.read_text("utf-8", "replace"))
        raise FolderBusyError(
            f"{folder} is in use by {first}; wait for it to end, or choose another --out"
        ) from None
    try:
        files.remove_partials(folder)
        slurm = f", Slurm job {number}" if (number := os.environ.get("SLURM_JOB_ID")) else ""
        where = f"process {os.getpid()} on {platform.node()}{slurm}"
        files.write_text(holder, f"{job} ({where}, since {time.strftime('%Y-%m-%d %H:%M')})")
        yield
    finally:
        with suppress(OSError):
            holder.unlink()
        lock.release()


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
