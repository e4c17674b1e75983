"""What the command shows while it works."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout


@contextmanager
def waiting() -> Iterator[None]:
    """Around a command's work. Whatever a user's agent prints meanwhile goes to stderr."""
    from numba.core import event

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
