"""Messages for the person waiting. They go to stderr, which leaves stdout to the result."""

import sys


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error} (MACENV_DEBUG=1 shows where)"
