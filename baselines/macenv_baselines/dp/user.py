"""One user's states, and the mean over its next state as a matrix.

Beside its energy a user has a `memory`: what it has seen that bears on later slots. That is its
observed gain under correlation, and its last arrival under Markov harvesting. In the paper's model
there is one memory. Users are independent, so a mean over all their next states is one matrix for
each user, applied in turn.
"""

from typing import NamedTuple

import numpy as np

from macenv.channels.laws import Law
from macenv.support.arrays import Floats, Ints
from macenv_baselines.dp import spline
from macenv_baselines.dp.arrival_chain import ArrivalChain
from macenv_baselines.dp.gain_chain import GainChain

_HIGH_GAIN = 4.0  # past this, a gain that will last moves the knee to lower energies


class Kind(NamedTuple):
    """Users of one kind are interchangeable. `peak` and `capacity` are shares of the budget."""

    budget: float
    law: Law
    peak: float
    capacity: float
    """The most that is worth holding: the peak for every slot, if the battery holds that."""


class User:
    """A user whose states are numbered by gain, then by last arrival, then by energy level."""

    def __init__(
        self, kind: Kind, knee: float, axis: spline.Axis, arrivals: ArrivalChain,
        chain: GainChain | None, correlation: float,
    ) -> None:  # fmt: skip
        self._kind, self._knee, self._axis, self._arrivals = kind, knee, axis, arrivals
        self._chain, self._correlation = chain, correlation
        self._gains = chain.gains if chain else np.ones(1)
        self.gains = np.repeat(self._gains, len(arrivals.stationary))
        """By memory. It is 1 where gains are not remembered."""
        self.energies = np.array(
            [
                spline.levels(axis, kind.budget * kind.capacity, own)
                for own in self.knees(self.gains)
            ]
        )
        """By memory and level."""

    def knees(self, gains: Floats) -> Floats:
        return self._knee / (1 + gains * (self._correlation**2 / _HIGH_GAIN))

    def memories(self, gains: Floats, arrivals: Floats) -> tuple[Ints, Floats]:
        """For each observed gain and arrival, the memories to interpolate between, with weights."""
        which, weights = np.zeros((len(gains), 1), np.int64), np.ones((len(gains), 1))
        if self._chain:
            which, weights = self._chain.interpolation(gains)
        states = self._arrivals.states(arrivals)[:, np.newaxis]
        return which * len(self._arrivals.stationary) + states, weights

    def first_memory(self) -> Floats:
        """The weight of each memory at the start of an episode."""
        gains = self._chain.following(0, 0) if self._chain else np.ones(1)
        return np.outer(gains, self._arrivals.stationary).ravel()

    def expectation(self) -> Floats:
        """Turns the worth of each state into the spline, for each memory, of the energy kept."""
        axis, budget, arrivals = self._axis, self._kind.budget, self._arrivals
        capacity = budget * self._kind.capacity
        states, fitting, moves = len(arrivals.stationary), spline.fitting(axis), np.ones((1, 1))
        if chain := self._chain:
            moves = np.array([chain.following(gain, self._correlation) for gain in chain.gains])
        knees, levels = self.knees(self._gains), self.energies[::states]

        def reading(knee: float, energies: Floats) -> Floats:
            return spline.basis(axis, capacity, knee, energies) @ fitting

        # The next gain's grid of energies is not this gain's, so its values are read across.
        across = np.stack([reading(knee, levels) for knee in knees], axis=2)
        across *= moves[:, np.newaxis, :, np.newaxis]
        arriving = arrivals.chances[..., np.newaxis] * np.eye(states)[arrivals.leads_to]
        blocks = []
        for knee, kept, after_gain in zip(knees, levels, across, strict=True):
            refilled = np.minimum(kept[:, np.newaxis] + arrivals.amounts * budget, capacity)
            mean = np.tensordot(reading(knee, refilled), arriving, axes=(1, 1))
            # k: level kept, r: level refilled, s and t: last and next arrival, g: next gain
            blocks.append(np.einsum("ck,krst,rgl->scgtl", fitting, mean, after_gain, optimize=True))
        return np.stack(blocks).reshape(-1, self.energies.size)
