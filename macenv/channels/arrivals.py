"""Arrivals: how harvested energy is drawn, in shares of each user's own battery.

An episode has `horizon + 1` rows of them. Row t is the last arrival as slot t observes it, so row 0
is never added to the battery, and row t + 1 is added once slot t has been played.
"""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from macenv.channels import streams
from macenv.channels.base import RandomProcess, Shape
from macenv.channels.laws import Law
from macenv.support import checks
from macenv.support.arrays import Floats, Ints, Keys
from macenv.support.compiled import leaf

MAX_AMOUNT = 1e6
MAX_STATES = 1000
_FITTED_LEVELS = 6


class Arrivals(RandomProcess):
    @property
    @abstractmethod
    def model(self) -> "RandomArrivals":
        """The process that agents plan with: this one, or one fitted to the training stretch."""

    @property
    def modelled(self) -> bool:
        """Whether `model` is exact, and the last arrival as observed is its whole state."""
        return False

    @property
    def usable_means(self) -> Floats:
        """Each user's mean arrival, without the part that would overflow even an empty battery."""
        return np.full(self.shape.n_users, self.model.usable_mean)


class RandomArrivals(Arrivals):
    """Arrivals that are a function of uniform numbers, alike and independent between users."""

    independent: bool
    """Whether the last arrival says nothing of the next."""
    atoms: tuple[Floats, Floats]
    """Rising amounts and their long-run probabilities. They stand in for a continuous law."""

    @abstractmethod
    def from_uniforms(self, u: Floats) -> Floats:
        """Arrivals (episodes, slots, users) from `u` of that shape, which it may overwrite."""

    def following(self, last: Floats, u: Floats) -> Floats:
        """Next arrivals (episodes, draws, users), given the `last` (episodes, users)."""
        return self.from_uniforms(np.full((len(last), *u.shape[1:]), u))

    def state_of(self, last: Floats) -> Ints:
        """For each observed arrival, its row of `forecast`."""
        return np.zeros(last.shape, np.int64)

    def forecast(self, slots: int) -> Floats:
        """(states, slots): the mean of `min(arrival, 1)` for each of the next `slots` arrivals."""
        return np.full((1, slots), self.usable_mean)

    @cached_property
    def usable_mean(self) -> float:
        amounts, weights = self.atoms
        return float(np.minimum(amounts, 1) @ weights)

    @property
    def model(self) -> "RandomArrivals":
        return self

    @property
    def modelled(self) -> bool:
        return True

    def draw(self, keys: Keys, held_out: bool = False) -> Floats:
        return self.redraw(keys, None)

    def redraw(self, keys: Keys, spare: Floats | None) -> Floats:
        n_users, horizon, _ = self.shape
        return self.from_uniforms(streams.uniforms_by_slot(keys, horizon + 1, n_users, spare))


class LawArrivals(RandomArrivals):
    """Independent draws from a law of mean 1, times `mean`."""

    independent = True

    def __init__(self, shape: Shape, law: Law, mean: float) -> None:
        self.shape, self.law, self.mean = shape, law, mean
        self.atoms = law.atoms[0] * mean, law.atoms[1]

    def from_uniforms(self, u: Floats) -> Floats:
        return self.law.sample(u) * self.mean


@leaf
def _step_chains(u: Floats, states: Ints, edges: Floats, amounts: Floats) -> None:
    """Turn `u` (slots, chains) into amounts. `edges` holds cumulative transition probabilities."""
    for slot in range(len(u)):
        for chain in range(len(states)):
            drawn, state = u[slot, chain], np.uint64(states[chain])
            passed = np.uint64(drawn > edges[state, 0])
            for edge in range(1, len(amounts) - 1):
                passed += np.uint64(drawn > edges[state, edge])
            states[chain], u[slot, chain] = passed, amounts[passed]


class MarkovArrivals(RandomArrivals):
    """A chain over distinct amounts, started from its stationary law. `amounts` are rising."""

    def __init__(self, shape: Shape, amounts: object, transitions: object) -> None:
        given, rows = _checked_chain(amounts, transitions)
        order = np.argsort(given)
        self.shape, self.amounts, self.transitions = shape, given[order], rows[order][:, order]
        self.stationary = _stationary_law(self.transitions, self.amounts)
        self.atoms = self.amounts, self.stationary
        self.independent = bool((self.transitions == self.transitions[0]).all())
        # The extra last row is that of a state before the start.
        self._edges = np.cumsum(np.vstack([self.transitions, self.stationary]), axis=1)
        self._as_observed = np.minimum(self.amounts, 1).astype(np.float32).astype(np.float64)

    @property
    def modelled(self) -> bool:
        return self.independent or len(np.unique(self._as_observed)) == len(self.amounts)

    def from_uniforms(self, u: Floats) -> Floats:
        by_slot = np.ascontiguousarray(u.swapaxes(0, 1))
        starts = np.full(by_slot[0].size, len(self.amounts))
        _step_chains(by_slot.reshape(len(by_slot), -1), starts, self._edges, self.amounts)
        return by_slot.swapaxes(0, 1)

    def following(self, last: Floats, u: Floats) -> Floats:
        drawn = np.full((len(last), *u.shape[1:]), u)
        starts = np.repeat(self._nearest_state(last), drawn.shape[1], axis=0)
        _step_chains(drawn.reshape(1, -1), starts.ravel(), self._edges, self.amounts)
        return drawn

    def _nearest_state(self, last: Floats) -> Ints:
        return np.searchsorted(
            (self._as_observed[1:] + self._as_observed[:-1]) / 2, np.minimum(last, 1)
        )

    def state_of(self, last: Floats) -> Ints:
        return super().state_of(last) if self.independent else self._nearest_state(last)

    def forecast(self, slots: int) -> Floats:
        if self.independent:
            return super().forecast(slots)
        means, ahead = np.empty((len(self.amounts), slots)), np.minimum(self.amounts, 1)
        for slot in range(slots):
            means[:, slot] = ahead = self.transitions @ ahead
        return means


def _checked_chain(amounts: object, transitions: object) -> tuple[Floats, Floats]:
    given = checks.non_negative_array("harvest amounts", amounts)
    if given.ndim != 1 or not 1 <= len(given) <= MAX_STATES or given.max() > MAX_AMOUNT:
        raise ValueError(
            f"harvest amounts must be a list of 1 to {MAX_STATES:,} shares of the battery, "
            f"each at most {MAX_AMOUNT:g}"
        )
    if len(np.unique(given)) < len(given):
        raise ValueError(
            f"harvest amounts must be distinct, since an amount shows the state; got {amounts}"
        )
    rows = checks.non_negative_array("harvest transitions", transitions)
    if rows.shape != (len(given),) * 2:
        raise ValueError(
            f"harvest transitions need a row and a column for each of the {len(given)} amounts, "
            f"got shape {rows.shape}"
        )
    sums = rows.sum(axis=1)
    if (wrong := np.flatnonzero(np.abs(sums - 1) > 1e-6)).size:
        raise ValueError(
            f"each row of harvest transitions must sum to 1, but row {wrong[0]} (from 0) sums to "
            f"{sums[wrong[0]]:.7g}"
        )
    return given, rows / sums[:, np.newaxis]


def _stationary_law(transitions: Floats, amounts: Floats) -> Floats:
    reaches = (transitions > 0) | np.eye(len(amounts), dtype=bool)
    for _ in range(len(amounts).bit_length()):
        reaches = reaches.astype(np.float32) @ reaches.astype(np.float32) > 0
    recurrent = np.flatnonzero(reaches.all(axis=0))
    if not len(recurrent):
        raise ValueError(
            "the harvest chain has no single stationary law to start from, since no amount can be "
            "reached from all the others; give the transitions between its parts some probability"
        )
    # Eliminating states in turn never subtracts, so it stays accurate for chains that rarely move.
    reduced = transitions[np.ix_(recurrent, recurrent)]
    for state in range(len(reduced) - 1, 0, -1):
        reduced[:state, state] /= reduced[state, :state].sum()
        reduced[:state, :state] += np.outer(reduced[:state, state], reduced[state, :state])
    weights = np.ones(len(reduced))
    for state in range(1, len(reduced)):
        weights[state] = weights[:state] @ reduced[:state, state]
    return np.bincount(recurrent, weights / weights.sum(), len(amounts)).astype(np.float64)


class MeasuredArrivals(Arrivals):
    """Windows of measured power, scaled to `mean` over the training stretch."""

    def __init__(
        self, shape: Shape, mean: float, options: Mapping[str, Any], users_stated: bool
    ) -> None:
        from macenv.channels.replay import Replay

        self._replay = replay = Replay(Shape(1, shape.horizon + 1), options, users_stated=False)
        columns = replay.shape.n_users
        if users_stated and columns not in (1, shape.n_users):
            raise ValueError(
                f"the harvest trace has {columns} columns of power, for {shape.n_users} users; "
                "choose one for all of them, or one for each, with keep_users"
            )
        self.shape = shape if columns == 1 else shape._replace(n_users=columns)
        self.mean, self.sha256, self.notes = mean, replay.sha256, replay.notes
        self.fingerprint = f"{replay.fingerprint}:{mean:.12g}"
        self.laws = replay.laws * (self.shape.n_users // columns)

    def draw(self, keys: Keys, held_out: bool = False) -> Floats:
        power = self._replay.draw(keys, held_out)
        return np.full((*power.shape[:2], self.shape.n_users), power * self.mean)

    def blocks(self, keys: Keys) -> Ints | None:
        return self._replay.blocks(keys)

    @property
    def usable_means(self) -> Floats:
        atoms = [law.atoms for law in self.laws]
        return np.array([np.minimum(self.mean * power, 1) @ weights for power, weights in atoms])

    @cached_property
    def model(self) -> MarkovArrivals:
        """A chain over a few levels of power, counted on training windows."""
        windows = max(400_000 // (self._replay.shape.n_users * (self.shape.horizon + 1)), 2)
        power = self._replay.draw(streams.episode_keys(0, 0, windows))
        usable = np.minimum(self.mean * power, 1)
        # Levels are evenly spaced up to the 99th percentile. The lowest is narrow, to isolate 0.
        even = np.floor(usable * (_FITTED_LEVELS - 0.5) / (np.quantile(usable, 0.99) or 1) + 0.75)
        levels = np.unique(np.minimum(even, _FITTED_LEVELS), return_inverse=True)[1]
        levels, visits = levels.reshape(usable.shape), np.bincount(levels.ravel())
        counts = np.tile(visits / visits.sum(), (len(visits), 1))  # a prior, so no move is barred
        np.add.at(counts, (levels[:, :-1], levels[:, 1:]), 1)
        amounts = np.bincount(levels.ravel(), usable.ravel()) / visits
        return MarkovArrivals(self.shape, amounts, counts / counts.sum(axis=1, keepdims=True))
