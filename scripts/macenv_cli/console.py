"""What the command shows while it works, and what it does with a result."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any


@contextmanager
def waiting() -> Iterator[None]:
    """Around a command's work. Whatever a user's agent prints meanwhile goes to stderr."""
    from numba.core import event  # public, as numba's Event API

    from macenv.support import progress
    from macenv.support.messages import say

    class FirstCompilation(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                say("compiling the solvers, which only a first run has to do ...")
            self.said = True

        def on_end(self, _: object) -> None:
            pass

    with (
        event.install_listener("numba:compile", FirstCompilation()),
        redirect_stdout(sys.stderr),
        progress.task(""),  # so that even a wait that no task names is shown
    ):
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
