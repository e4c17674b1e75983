"""A value function between its grid points: a cubic B-spline in N dimensions.

Each axis has `levels` energies from 0 to the budget, evenly spaced in `log(1 + energy / KNEE)`.
Values are nearly linear in energy below the knee and nearly logarithmic above it, so one rule fits
every SNR. SciPy's splines cannot be called from a kernel, which is why this one exists.
"""

import math

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import leaf

KNEE = 0.5


def spans(budgets: Floats) -> Floats:
    return np.log1p(budgets / KNEE)


def grid(budgets: Floats, levels: int) -> Floats:
    """(levels, N) energies."""
    return KNEE * np.expm1(np.linspace(0, spans(budgets), levels))


def coefficients(values: Floats) -> Floats:
    """The flattened coefficients of the not-a-knot spline through `values`, axis 0 fastest."""
    levels = len(values)
    system = np.zeros((levels + 2, levels + 2))
    for row in range(levels):
        system[row, row : row + 3] = [1 / 6, 4 / 6, 1 / 6]
    system[-2, :5] = system[-1, -5:] = [1, -4, 6, -4, 1]
    solution = np.linalg.inv(system)[:, :levels]
    for _ in range(values.ndim):
        values = np.tensordot(values, solution, axes=(0, 1))
    return values.ravel(order="F")


@leaf
def term(first: int, second: int) -> int:
    """Where `evaluate` leaves the derivative by axes `first >= second`. Axis -1 means none."""
    return (first + 1) * (first + 2) // 2 + second + 1


@leaf
def evaluate(
    table: Floats, levels: int, density: Floats, energy: Floats, scratch: Floats, out: Floats
) -> None:
    """The value at `energy` with its first and second derivatives, in the order of `term`.

    `density` is grid cells per unit of span. `scratch` is (terms, 4**N), and `out` is (terms,).
    """
    users = len(energy)
    corner = 0
    for axis in range(users - 1, -1, -1):
        position = math.log1p(energy[axis] / KNEE) * density[axis]
        cell = min(int(position), levels - 2)
        corner = corner * (levels + 2) + cell
        out[axis] = position - cell
    size = 1 << 2 * users
    for block in range(size >> 2):
        start, stride = corner, levels + 2
        for axis in range(users - 1):
            start += (block >> 2 * axis & 3) * stride
            stride *= levels + 2
        for step in range(4):
            scratch[0, 4 * block + step] = table[start + step]
    # Sum out one axis at a time, in place, adding the derivatives that involve it.
    for axis in range(users):
        t = out[axis]
        s = 1 - t
        slope = density[axis] / (KNEE + energy[axis])
        bend = -slope / (KNEE + energy[axis])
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
