"""Messages for the person waiting. They go to stderr, which leaves stdout to the result."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

_PATIENCE_SECONDS = 1.5


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error} (MACENV_DEBUG=1 shows where)"


@contextmanager
def waiting() -> Iterator[Callable[[str], None]]:
    """Gives a function that takes the present step, which is shown if it turns out slow.

    Whatever a user's agent prints meanwhile goes to stderr too.
    """
    from numba.core import event

    class FirstCompilation(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                say("compiling the solvers, which only a first run has to do ...")
            self.said = True

        def on_end(self, _: object) -> None:
            pass

    timer = threading.Timer(0, lambda: None)

    def step(message: str) -> None:
        nonlocal timer
        timer.cancel()
        timer = threading.Timer(_PATIENCE_SECONDS, say, [f"{message} ..."])
        timer.start()

    try:
        with (
            event.install_listener("numba:compile", FirstCompilation()),
            redirect_stdout(sys.stderr),
        ):
            yield step
    finally:
        timer.cancel()
