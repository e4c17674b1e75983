"""What gains and arrivals have in common: both are drawn a whole episode at a time."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from macenv.channels.laws import Law
from macenv.support.arrays import Floats, Ints, Keys


class Shape(NamedTuple):
    n_users: int
    horizon: int
    delay: int = 0


class RandomProcess(ABC):
    shape: Shape
    fingerprint: str | None = None
    """Identifies measured values, however their file was named, saved or read."""
    notes: tuple[str, ...] = ()
    """The caveats of a result on measured values, such as readings that were dropped."""

    @abstractmethod
    def draw(self, keys: Keys, held_out: bool = False) -> Floats:
        """(episodes, slots, users), an episode a key. `held_out` asks a trace for its test part."""

    def redraw(self, keys: Keys, spare: Floats | None) -> Floats:
        """`draw`, which may overwrite `spare`: memory new to the process is slow to fill."""
        return self.draw(keys)

    def blocks(self, keys: Keys) -> Ints | None:
        """Each held-out episode's block of time in a trace; None if episodes are independent."""
        return None


class Channel(RandomProcess):
    """Gains of mean 1, for `delay + horizon` slots.

    The last `horizon` of them are played, and the first `horizon` are observed.
    """

    laws: tuple[Law, ...]
    """Each user's law in one slot. Users with the same law share one object."""
