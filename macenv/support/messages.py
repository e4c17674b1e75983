"""Messages for the person waiting. They go to stderr, which leaves stdout to the result."""

import sys
import threading
from contextlib import suppress

from rich.cells import cell_len

_PLAIN = {"±": "+/-", "µ": "u"}
_writing = threading.RLock()
_status = ""


def _write(text: str) -> None:
    with suppress(OSError, ValueError, AttributeError):  # a lost terminal must not stop a job
        sys.stderr.write(encodable(text, getattr(sys.stderr, "encoding", None) or "utf-8"))
        sys.stderr.flush()


def say(message: str) -> None:
    with _writing:
        show_status("")
        _write(f"{message}\n")


def show_status(line: str) -> None:
    """Draw `line` over the last one. An empty one clears it, as any message does."""
    global _status
    with _writing:
        if line != _status:
            blanks = " " * (cell_len(_status) - cell_len(line))
            _write("\r" + line + blanks + ("" if line else "\r"))
            _status = line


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
