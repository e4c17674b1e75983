"""Showing how far a long piece of work has come."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes how much more of `total` is done. Tasks may nest."""
    yield lambda amount: None


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    with task(description, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
