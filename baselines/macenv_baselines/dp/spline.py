"""A value function between its grid points: a cubic B-spline in N dimensions.

Each axis has energies from 0 to the budget, evenly spaced in `log(1 + energy / knee)`. Values are
nearly linear in energy below the knee and nearly logarithmic above it, so one rule fits every SNR.
Overflow and a peak-power limit give the value kinks, so an axis may be cut there into pieces, each
with a spline of its own. SciPy's splines cannot be called from a kernel, which is why this exists.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats, Ints
from macenv.support.compiled import leaf

# The columns of `place`, whose rows describe the piece that each axis is in.
PIECE, LOW, HIGH, KNEE, _DENSITY, _FIRST, _CELLS, PLACE_COLUMNS = range(8)


class Axis(NamedTuple):
    """How a user's range of energy is divided."""

    cuts: Floats
    """The ends of the pieces, as shares of the budget from 0 to 1."""
    cells: Ints
    """How many cells each piece has: 2 or more."""

    @property
    def n_levels(self) -> int:
        return int(self.cells.sum()) + 1

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return int((self.cells + 3).sum())


class Grid(NamedTuple):
    """The axes of all users, for kernels. Rows are padded to one length."""

    cuts: Floats
    """As energies."""
    cells: Ints
    pieces: Ints
    widths: Ints


def grid(axes: Sequence[Axis], budgets: Floats) -> Grid:
    pieces = np.array([len(axis.cells) for axis in axes], np.int64)
    most = pieces.max(initial=1)
    cuts, cells = np.zeros((len(axes), most + 1)), np.zeros((len(axes), most), np.int64)
    for user, (axis, count) in enumerate(zip(axes, pieces, strict=True)):
        cuts[user, : count + 1], cells[user, :count] = axis.cuts * budgets[user], axis.cells
    return Grid(cuts, cells, pieces, np.array([axis.width for axis in axes], np.int64))


def levels(axis: Axis, budget: float, knee: float) -> Floats:
    """The energies at which a value is sampled."""
    ends = np.log1p(axis.cuts * budget / knee)
    at_ends = np.append(0, np.cumsum(axis.cells))
    warped = np.interp(np.arange(at_ends[-1] + 1), at_ends, ends)
    return np.asarray(np.minimum(knee * np.expm1(warped), budget))


def fitting(axis: Axis) -> Floats:
    """The matrix that turns values at `levels` into the coefficients of not-a-knot splines."""
    matrix, first = np.zeros((axis.width, axis.n_levels)), 0
    for piece, cells in enumerate(axis.cells.tolist()):
        system = np.zeros((cells + 3, cells + 3))
        for row in range(cells + 1):
            system[row, row : row + 3] = [1 / 6, 4 / 6, 1 / 6]
        smooth = [1, -4, 6, -4, 1] if cells > 2 else [1, -3, 3, -1]  # three values fix a parabola
        system[-2, : len(smooth)] = system[-1, -len(smooth) :] = smooth
        block = matrix[first + 3 * piece :, first:][: cells + 3, : cells + 1]
        block[:] = np.linalg.inv(system)[:, :-2]
        first += cells
    return matrix


def basis(axis: Axis, budget: float, knee: float, energies: Floats) -> Floats:
    """Along a new last axis, the weight of each coefficient in the value at `energies`."""
    ends, warped = np.log1p(axis.cuts * budget / knee), np.log1p(energies / knee)
    piece = np.searchsorted(ends[1:-1], warped)
    position = np.interp(warped, ends, np.append(0, np.cumsum(axis.cells))) + 3 * piece + 1
    distance = np.abs(position[..., np.newaxis] - np.arange(axis.width))
    return np.asarray((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6)


@leaf
def term(first: int, second: int) -> int:
    """Where `evaluate` leaves the derivative by axes `first >= second`. Axis -1 means none."""
    return (first + 1) * (first + 2) // 2 + second + 1


@leaf
def enter(grid: Grid, axis: int, knee: float, piece: int, place: Floats) -> None:
    """Describe `piece` of `axis` in `place`, which is that axis's row."""
    low, high, first = grid.cuts[axis, piece], grid.cuts[axis, piece + 1], 0
    for earlier in range(piece):
        first += grid.cells[axis, earlier] + 3
    place[PIECE], place[LOW], place[HIGH], place[KNEE] = piece, low, high, knee
    place[_DENSITY] = grid.cells[axis, piece] / math.log1p((high - low) / (knee + low))
    place[_FIRST], place[_CELLS] = first, grid.cells[axis, piece]


@leaf
def evaluate(
    table: Floats, widths: Ints, place: Floats, energy: Floats, scratch: Floats, out: Floats
) -> None:
    """The value at `energy` with its first and second derivatives, in the order of `term`.

    `table` has `widths` coefficients on its axes, axis 0 fastest. `energy` lies in the pieces that
    `place` describes. `scratch` is (terms, 4**N), and `out` is (terms,).
    """
    users = len(energy)
    corner = 0
    for axis in range(users - 1, -1, -1):
        low = place[axis, LOW]
        position = math.log1p((energy[axis] - low) / (place[axis, KNEE] + low))
        position *= place[axis, _DENSITY]
        cell = min(int(position), int(place[axis, _CELLS]) - 1)
        corner = corner * widths[axis] + int(place[axis, _FIRST]) + cell
        out[axis] = position - cell
    size = 1 << 2 * users
    for block in range(size >> 2):
        start, stride = corner, widths[0]
        for axis in range(users - 1):
            start += (block >> 2 * axis & 3) * stride
            stride *= widths[axis + 1]
        for step in range(4):
            scratch[0, 4 * block + step] = table[start + step]
    # Sum out one axis at a time, in place, adding the derivatives that involve it.
    for axis in range(users):
        t = out[axis]
        s = 1 - t
        slope = place[axis, _DENSITY] / (place[axis, KNEE] + energy[axis])
        bend = -slope / (place[axis, KNEE] + energy[axis])
        size >>= 2
        known = term(axis, -1)
        for old in range(known):
            other = _axis_of(old)
            for block in range(size):
                a, b = scratch[old, 4 * block], scratch[old, 4 * block + 1]
                c, d = scratch[old, 4 * block + 2], scratch[old, 4 * block + 3]
                left, right = a - 2 * b + c, b - 2 * c + d
                scratch[old, block] = s * b + t * c + (s * s * s * left + t * t * t * right) / 6
                first = c - b + (t * t * right - s * s * left) / 2
                if old == 0:
                    scratch[known, block] = first * slope
                    second = (s * left + t * right) * slope * slope + first * bend
                    scratch[term(axis, axis), block] = second
                elif other >= 0:
                    scratch[term(axis, other), block] = first * slope
    for index in range(len(out)):
        out[index] = scratch[index, 0]


@leaf
def _axis_of(index: int) -> int:
    """The axis whose first derivative is term `index`, or -1."""
    axis = 0
    while term(axis, -1) < index:
        axis += 1
    return axis if term(axis, -1) == index else -1
