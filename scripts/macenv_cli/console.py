"""What the command shows while it works, and what it does with a result."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any


@contextmanager
def waiting() -> Iterator[None]:
    """Around a command's work. Whatever a user's agent prints meanwhile goes to stderr."""
    from macenv.support import progress

    # With this task, even a wait that no other names is shown.
    with redirect_stdout(sys.stderr), progress.task(""):
        yield


def writable(paths: Sequence[Path] | None, suffixes: tuple[str, ...]) -> list[Path]:
    """`paths`, checked before the work so that none of it is lost to a mistyped name."""
    from macenv_agents.reports import figures

    for path in paths or []:
        figures.check_output(path, suffixes)
    return list(paths or [])


def deliver(result: Any, paths: Iterable[Path], as_json: bool, text: str | None = None) -> None:
    """Save `result` first, since printing can fail. `text` replaces its table."""
    for path in paths:
        result.save(path)
    print(result.to_json() if as_json else text or f"{result}\n", end="")
