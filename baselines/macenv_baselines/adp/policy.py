"""A policy that puts a price on kept energy: how it plays, looks one slot ahead, and is fitted.

The two subclasses differ in the form of that price: a formula for a fixed budget, and a table where
batteries refill or spending has a peak. What they plan for is in `processes.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.support import progress
from macenv.support.arrays import Floats
from macenv_baselines.adp.processes import PostDecision, Process, Sample
from macenv_baselines.threads import in_pieces


class Decision(NamedTuple):
    spent: Floats
    kept: Floats
    worth: Floats
    """Of one more unit for each user, spent now or later, whichever is better. In nats."""


class Workload(NamedTuple):
    """How many gains the bracket may decide on."""

    for_return: float
    per_batch: float
    for_penalties: float
    least_episodes: int
    """In a batch of the upper bound."""


class PricedPolicy(ABC):
    """`parameters[m]` sets the prices for m slots to come, and its last row for any more."""

    process: Process
    piece: int
    """The gains in one thread's piece of work."""
    unit: Floats
    """The SNR that one unit of each user's energy gives at the mean gain."""
    initial: Floats
    parameters: Floats
    passes: Sequence[float]
    """The relative size of each pass of `fit`."""
    fitting_draws: int

    def __init__(self, scenario: Scenario) -> None:
        self.snr, self.horizon = scenario.snr, scenario.horizon

    def decide(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Decision:
        """`energy` and `gains` are broadcast to the shape of the `last` arrivals, (..., N)."""
        shape, users = last.shape, len(self.snr)
        energy, gains = (np.full(shape, each).reshape(-1, users) for each in (energy, gains))
        if not to_come:
            return Decision(*(each.reshape(shape) for each in self._last_slot(energy, gains)))
        last, results = last.reshape(-1, users), [np.empty(energy.shape) for _ in Decision._fields]

        def work(rows: slice) -> None:
            out = Decision(*(each[rows] for each in results))
            self._decide(energy[rows], gains[rows], last[rows], to_come, out)

        in_pieces(work, len(energy), self.piece // users)
        return Decision(*(each.reshape(shape) for each in results))

    def _last_slot(self, energy: Floats, gains: Floats) -> Decision:
        gains = self.process.tangent_gains(energy * self.unit, gains) * self.unit
        worth = gains / (1 + np.einsum("su,su->s", gains, energy))[:, np.newaxis]
        return Decision(energy, np.zeros(energy.shape), worth)

    def play(self, episodes: Sample, energy: Floats) -> Iterator[Decision]:
        """Each slot's decision, starting with `energy`."""
        gains, arrivals, _ = episodes
        for slot in range(self.horizon):
            now = self.decide(energy, gains[:, slot], arrivals[:, slot], self.horizon - 1 - slot)
            yield now
            energy = self.process.refill(now.kept, arrivals[:, slot + 1])

    def expected_worth(
        self, states: PostDecision, to_come: int, rng: np.random.Generator, draws: int,
        *, shared: bool = False,
    ) -> Floats:  # fmt: skip
        """An unbiased mean, over the next slot, of the worth of one more unit: (states, N)."""
        process, kept = self.process, states.kept[:, np.newaxis]
        gains, arrivals, weights = process.next_slot(states, to_come, rng, draws, shared)
        worth = self.decide(process.refill(kept, arrivals), gains, arrivals, to_come - 1).worth
        return np.asarray(np.einsum("sdu,sd->su", process.if_kept(worth, kept, arrivals), weights))

    def fit(self, rng: np.random.Generator, effort: float) -> None:
        """Fit each price to its expected worth one slot later, from the deadline backward.

        That is Bellman's equation for the value's gradient. It is fitted where the policy itself
        goes, so passes alternate between playing and fitting.
        """
        slots = len(self.parameters)
        with progress.task("fitting adp's prices", sum(self.passes) * (slots - 1)) as advance:
            for done, size in enumerate(self.passes):
                paths = self._paths(rng, effort, done)
                for to_come in range(1, slots):
                    on_path = PostDecision(*(each[:, -1 - to_come].copy() for each in paths))
                    states = self._explore(rng, on_path, to_come, paths)
                    target = self.expected_worth(states, to_come, rng, self.fitting_draws)
                    self.parameters[to_come] = self._regress(states, to_come, target)
                    advance(size)

    @abstractmethod
    def workload(self, effort: float) -> Workload: ...

    @abstractmethod
    def hindsight_regret(self, episodes: Sample, played: Decision, penalties: Floats) -> Floats:
        """At most what hindsight adds to each episode, in nats, if kept energy pays `penalties`."""

    @abstractmethod
    def _decide(
        self, energy: Floats, gains: Floats, last: Floats, to_come: int, out: Decision
    ) -> None: ...

    @abstractmethod
    def _paths(self, rng: np.random.Generator, effort: float, passes_done: int) -> PostDecision:
        """The states that a pass of `fit` starts from: (episodes, slots, N)."""

    @abstractmethod
    def _explore(
        self, rng: np.random.Generator, states: PostDecision, to_come: int, paths: PostDecision
    ) -> PostDecision:
        """Move some `states` off the policy's path, where its prices would otherwise drift."""

    @abstractmethod
    def _regress(self, states: PostDecision, to_come: int, target: Floats) -> Floats:
        """The parameters whose prices come closest to `target`."""
