"""Messages for the person waiting. They go to stderr, which leaves stdout to the result."""

import os
import re
import shlex
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.cells import cell_len

_PLAIN = {"±": "+/-", "µ": "u"}
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_lock = threading.RLock()
_status_width = 0
if hasattr(os, "register_at_fork"):  # or a child could inherit the lock from a writing thread
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def writing() -> Iterator[None]:
    """One thread writes at a time, and a lost terminal stops no job."""
    with _lock, suppress(OSError, ValueError, AttributeError):
        yield


def _write(text: str) -> None:
    sys.stderr.write(encodable(text, getattr(sys.stderr, "encoding", None) or "utf-8"))
    sys.stderr.flush()


def say(message: str) -> None:
    with writing():
        show_status("")
        _write(f"{message}\n")


def show_status(line: str, in_notebook: bool = False) -> None:
    """Draw `line` over the last one. An empty one clears it, as any message does."""
    global _status_width
    with writing():
        # A notebook overwrites characters, colour codes included; a terminal overwrites cells.
        width = len(line) if in_notebook else cell_len(_COLOUR_CODE.sub("", line))
        before, _status_width = _status_width, width
        if line or before:
            _write("\r" + line + " " * (before - _status_width) + ("" if line else "\r"))


def printable(text: str) -> str:
    """`text` on one line, with its control characters escaped."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def encodable(text: str, encoding: str | None = None) -> str:
    """`text` with a stand-in for each character that `encoding` (by default stdout's) lacks."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    for char, plain in _PLAIN.items():
        if char in text and not char.encode(encoding, "ignore"):
            text = text.replace(char, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"out of memory{detail}; use fewer episodes, users, slots or workers"
    return f"{type(error).__name__}: {error} (MACENV_DEBUG=1 shows where)"


def command_line(words: list[str]) -> str:
    """`words`, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
