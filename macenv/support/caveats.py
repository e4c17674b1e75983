"""Caveats on a number. Each is a warning, and is also stored with the result that it concerns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and give `message` to every enclosing `collected`, whatever the warning filters."""
    for found in _collectors.get():
        if message not in found:
            found.append(message)
    warnings.warn(message, category, stacklevel=1)  # from one place, so that each shows once


@contextmanager
def collected() -> Iterator[list[str]]:
    """The distinct messages given to `warn` within this block."""
    found: list[str] = []
    token = _collectors.set((*_collectors.get(), found))
    try:
        yield found
    finally:
        _collectors.reset(token)
