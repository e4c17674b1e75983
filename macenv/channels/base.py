"""Channels: how the gains of whole episodes are drawn.

Gains here have mean 1. An episode has `delay + horizon` rows of them: the last `horizon` are
played, and the first `horizon` are observed.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from macenv.channels.laws import Law
from macenv.support.arrays import Floats, Ints, Keys


class Shape(NamedTuple):
    n_users: int
    horizon: int
    delay: int = 0


class Channel(ABC):
    shape: Shape
    laws: tuple[Law, ...]
    """Each user's law in one slot. Like users share one object."""
    fingerprint: str | None = None
    """Identifies recorded gains, however their file was named, saved or read."""
    notes: tuple[str, ...] = ()
    """What a result on recorded gains must say of them, such as readings that were dropped."""

    @abstractmethod
    def draw(self, keys: Keys, held_out: bool = False) -> Floats:
        """One episode for each key. `held_out` asks a finite record for its evaluation part."""

    def blocks(self, keys: Keys) -> Ints | None:
        """Labels under which held-out episodes depend on each other; None if they never do."""
        return None
