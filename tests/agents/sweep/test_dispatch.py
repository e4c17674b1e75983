import random
from collections import Counter
from types import SimpleNamespace

import pytest

from macenv_agents.sweep.dispatch import dispatch
from macenv_agents.sweep.steps import Failed, Paused, Scored


class Workers:
    """Steps end in a random order. One that `kills` takes all others on its worker with it."""

    def __init__(self, places, kills, seed):
        self._places, self._kills, self._random = places, kills, random.Random(seed)
        self.running, self.pauses_left = {}, Counter()

    def capacity(self, backlog):
        return self._places

    def start(self, worker, cell):
        assert cell.key not in self.running
        self.running[cell.key] = worker
        assert list(self.running.values()).count(worker) <= self._places[worker]

    def wait(self):
        key = self._random.choice(list(self.running))
        if self._kills(key):
            lost = [each for each, worker in self.running.items() if worker == self.running[key]]
            return [(each, None) for each in lost if self.running.pop(each) is not None]
        del self.running[key]
        self.pauses_left[key] -= 1
        return [(key, Paused(b"", 0.5) if self.pauses_left[key] >= 0 else Scored({}))]


def endings(keys, workers):
    outcomes = dispatch([SimpleNamespace(key=key) for key in keys], workers, lambda cell: cell)
    return sorted((c.key, type(end)) for c, end in outcomes if not isinstance(end, Paused))


@pytest.mark.parametrize("places", [{0: 1}, {0: 8}, {0: 1, 1: 2, 2: 4}])
def test_only_cells_that_kill_their_workers_fail(places):
    for seed in range(30):
        workers = Workers(places, {2, 5}.__contains__, seed)
        workers.pauses_left.update({0: 3, 7: 5})
        expected = [(key, Failed if key in (2, 5) else Scored) for key in range(12)]
        assert endings(range(12), workers) == expected


def test_a_long_cell_outlives_any_number_of_workers_while_it_makes_progress():
    time_limits = iter([False, True, True] * 20)
    workers = Workers({0: 1}, lambda key: next(time_limits), seed=0)
    workers.pauses_left["long"] = 10
    assert endings(["long"], workers) == [("long", Scored)]
