"""One user on a grid: its best response to the others, and what a policy delivers.

A state is a gain, a last arrival and an energy. A policy gives the energy spent in each slot and
state, and is linear between the grid's points. With `x` the SNR that a user delivers in a slot,
its `transform` is `E[1 - exp(-s x)]` at each point `s` of the quadrature.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from macenv.support.arrays import Floats, Floats32, Ints
from macenv_baselines.dp.gain_chain import rice_density
from macenv_baselines.dp.quadrature import quadrature
from macenv_baselines.team import kernels
from macenv_baselines.team.problem import Kind, Problem, Size

_KINKS = 40
_CELL = 3  # levels in a cell of the law of the energy
_SIDES = np.array([[-1e-9], [1e-9]])  # a price jumps at a kink, so there is a level on each side
_TOP_AMPLITUDE = 4.2  # a Rayleigh gain passes its square with a probability of 2e-8


class Member:
    """A kind of user, on a grid of `gains` as observed, last arrivals and energy `levels`."""

    def __init__(self, problem: Problem, kind: Kind, size: Size, points: Floats) -> None:
        self._problem, self.kind, self._points = problem, kind, points * kind.snr
        self.arrivals = problem.arrival_chain(size.nodes)
        kinks = self.arrivals.kinks(round(_KINKS * size.levels), kind.peak, kind.capacity)
        sides = (kinks + _SIDES).ravel() * kind.capacity
        self.levels = np.union1d(problem.energies(kind, kind.capacity, size.levels), sides)
        self._spends = problem.energies(kind, kind.peak, size.levels)
        edges = problem.energies(kind, kind.capacity, size.levels / _CELL)
        self._edges = np.union1d(edges, kinks * kind.capacity)

        # `_first` is the first gain's law. `_moves` has the next one's, by gain or once for all.
        count = problem.gain_count(size.nodes)
        if problem.correlation:
            self._paths, self._first, self._moves = _rayleigh_chain(count, problem.correlation)
        else:
            self._paths, self._first = quadrature(kind.law, count, 0, kind.snr * kind.peak)
            self._moves = self._first[np.newaxis]
        self.gains, self._unseen = self._paths, self._moves
        if problem.delay and not problem.correlation:  # old gains say nothing, so one will do
            self.gains, self._first, self._moves = np.ones(1), np.ones(1), np.ones((1, 1))

    @cached_property
    def _transforms(self) -> tuple[Floats, Floats]:
        """The transform by gain observed, spending and point; and its slope in the spending."""
        problem, u = self._problem, np.outer(self._spends, self._points)
        # The true gain is the power of a steady path plus complex Gaussian scatter.
        lasting = problem.correlation ** (2 * problem.delay) if problem.correlation else 1.0
        damping = 1 / (1 + u * (1 - lasting))
        steady = np.multiply.outer(self._paths * lasting, damping)
        exponent = -u * steady - np.log1p(u * (1 - lasting))
        values = -np.expm1(exponent)
        slopes = self._points * np.exp(exponent) * (steady + (1 - lasting)) * damping
        if len(self._paths) > len(self.gains):  # the user is blind, so all gains are averaged
            return _mix(self._unseen, values), _mix(self._unseen, slopes)
        return values, slopes

    def respond(self, weights: Floats) -> Floats32:
        """The policy that makes the most of its transforms times `weights`, by slot and point."""
        arrivals, levels = self.arrivals, self.levels
        shape = len(self.gains), len(arrivals.stationary), len(levels)
        policy = np.empty((len(weights), *shape), np.float32)
        prices, spent, worth = np.zeros((1, *shape[1:])), np.empty(shape), np.empty(shape)
        table = self._transforms[1].reshape(-1, len(self._points))
        amounts, states = arrivals.amounts[:, np.newaxis], arrivals.leads_to[:, np.newaxis]
        cell, part = locate(levels, levels + amounts)
        fits = (levels + amounts < levels[-1]) | (amounts == 0)  # what overflows is worth nothing
        for slot in reversed(range(len(weights))):
            slopes = (table @ weights[slot]).reshape(len(self.gains), -1)
            kernels.divide(slopes, self._spends, prices, levels, spent, worth)
            policy[slot], prices = spent, _mix(self._moves, worth)
            if self._problem.arrivals:
                refilled = (1 - part) * prices[:, states, cell] + part * prices[:, states, cell + 1]
                prices = np.ascontiguousarray(arrivals.chances @ (refilled * fits))
        return policy

    def equal_parts(self) -> Iterator[Floats]:
        """A policy that spreads the energy held over the slots left."""
        shape = len(self.gains), len(self.arrivals.stationary), len(self.levels)
        for slots in range(self._problem.horizon, 0, -1):
            yield np.full(shape, np.minimum(self.levels / slots, self.kind.peak))

    def play(self, policy: Iterable[Floats32 | Floats], levels: Floats) -> Floats:
        """The transforms, by slot and point, of a `policy` over these gains and those `levels`."""
        arrivals, edges, gains = self.arrivals, self._edges, len(self.gains)
        table = self._transforms[0].reshape(-1, len(self._points))
        cell, part = locate(edges, np.array([self.kind.first_energy]))
        start = np.zeros((len(edges) - 1, kernels.MOMENTS))
        start[cell] = part ** np.arange(kernels.MOMENTS)
        held = np.multiply.outer(np.outer(self._first, arrivals.stationary), start)
        transforms = []
        for rule in policy:
            kept = np.zeros((len(self._moves), *held.shape[1:]))
            spending = np.zeros((gains, len(self._spends)))
            kernels.spend(
                held,
                edges,
                np.ascontiguousarray(rule, np.float64),
                levels,
                self._spends,
                kept,
                spending,
            )
            transforms.append(spending.ravel() @ table)
            if self._problem.arrivals:
                before, kept = kept, np.zeros(kept.shape)
                kernels.recharge(before, edges, arrivals.amounts, arrivals.chances, kept)
            held = _mix(self._moves.T, kept)
        return np.array(transforms)

    def act(self, rule: Floats32, energy: Floats, gains: Floats, last: Floats) -> Floats:
        """What one slot's `rule` spends in any states."""
        (row, up), (level, part) = locate(self.gains, gains), locate(self.levels, energy)
        state, rows = self.arrivals.states(last), (row, np.minimum(row + 1, len(rule) - 1))
        low, high = (
            (1 - part) * rule[each, state, level] + part * rule[each, state, level + 1]
            for each in rows
        )
        return np.asarray((1 - up) * low + up * high)

    def read_at(self, policy: Floats32, gains: Floats) -> Iterator[Floats]:
        """Each slot of its `policy` at other `gains`."""
        cell, part = locate(self.gains, gains)
        part = part[:, np.newaxis, np.newaxis]
        for rule in policy:
            yield (1 - part) * rule[cell] + part * rule.take(cell + 1, 0, mode="clip")


def locate(grid: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The cell of `grid` that holds each value, and how far along it that lies, from 0 to 1."""
    place = np.interp(values, grid, np.arange(len(grid)))
    cell = np.minimum(place.astype(np.int64), max(len(grid) - 2, 0))
    return cell, place - cell


def _mix(matrix: Floats, array: Floats) -> Floats:
    """The product of `matrix` with the first axis of `array`."""
    return (matrix @ array.reshape(len(array), -1)).reshape(len(matrix), *array.shape[1:])


def _rayleigh_chain(count: int, correlation: float) -> tuple[Floats, Floats, Floats]:
    """Gains, their law, and the chances of moving between them.

    `GainChain` will not do, since a law that is carried forwards needs weights of one sign.
    """
    step = _TOP_AMPLITUDE / count
    amplitudes = (np.arange(count) + 0.5) * step
    first = rice_density(amplitudes, 0, math.sqrt(0.5))
    # A move too short for the grid is made longer and rarer, so that the mean gain stays right.
    fresh = max(1 - correlation**2, 2 * step**2)
    centres = math.sqrt(1 - fresh) * amplitudes[:, np.newaxis]
    moves = rice_density(amplitudes, centres, math.sqrt(fresh / 2)) * step
    moves *= (1 - correlation**2) / fresh
    moves += np.diag(1 - moves.sum(axis=1))
    return amplitudes**2, first / first.sum(), moves
