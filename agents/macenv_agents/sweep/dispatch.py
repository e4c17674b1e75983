"""Which worker runs which cell, and which cell is to blame when a worker dies.

A worker is given only the steps that it can start at once, so those that it was running are known.
They are run again, after all others and each on a worker alone. A cell fails only when it has lost
several workers in a row that way.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Protocol

from macenv_agents.sweep.cells import Cell
from macenv_agents.sweep.steps import Failed, Outcome, Paused, Step, Trained

_ATTEMPTS = 3


class Workers(Protocol):
    def capacity(self, backlog: int) -> Mapping[Hashable, int]:
        """How many steps each worker can run at once. `backlog` cells are waiting for one."""

    def start(self, worker: Hashable, step: Step) -> None: ...

    def wait(self) -> Sequence[tuple[str, Outcome | None]]:
        """Within a second: each ended step's key and outcome, or None if its worker died."""


def dispatch(
    cells: Sequence[Cell], workers: Workers, next_step: Callable[[Cell], Step]
) -> Iterator[tuple[Cell, Outcome]]:
    """Every step's outcome. The caller saves it, for `next_step` to find."""
    queue, suspects = deque(cells), deque[Cell]()
    running: dict[str, tuple[Cell, Hashable]] = {}
    loads = defaultdict[Hashable, set[str]](set)
    alone: set[str] = set()
    deaths = Counter[str]()
    while queue or suspects or running:
        for worker, capacity in workers.capacity(len(queue) + len(suspects)).items():
            keys = loads[worker]
            free = 0 if alone.intersection(keys) else capacity - len(keys)
            chosen = [queue.popleft() for _ in range(min(free, len(queue)))]
            if suspects and not keys and not chosen:
                chosen = [suspects.popleft()]
                alone.add(chosen[0].key)
            for cell in chosen:
                running[cell.key] = cell, worker
                keys.add(cell.key)
                if capacity == 1:
                    alone.add(cell.key)
                workers.start(worker, next_step(cell))
        for key, outcome in workers.wait():
            cell, worker = running.pop(key)
            loads[worker].remove(key)
            deaths[key] = deaths[key] + (key in alone) if outcome is None else 0
            alone.discard(key)
            if outcome is None and deaths[key] < _ATTEMPTS:
                suspects.append(cell)
                continue
            if isinstance(outcome, Paused | Trained):
                queue.appendleft(cell)
            yield cell, outcome or Failed(f"its worker died {_ATTEMPTS} times; is memory short?")
