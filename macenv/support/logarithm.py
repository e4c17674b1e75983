"""A natural logarithm that compiles to vector instructions, which NumPy's has only with AVX-512.

Write x as `2**exponent * m`, with m between sqrt(1/2) and sqrt(2). Then `s = (m - 1) / (m + 1)` is
below 0.172 in size, and `log(m) = 2 (s + s**3 / 3 + s**5 / 5 + ...)` needs ten terms. The relative
error is below 1e-15.

Every step is plain IEEE arithmetic, with no `fastmath`, so a number has the same logarithm alone
and at any place in a batch.
"""

import math

import numpy as np

from macenv.support.compiled import leaf

_LOG_2 = math.log(2)
_LEAST_NORMAL = 2.0**-1022
_FRACTION_BITS = 52
_BITS_OF_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)


@leaf
def _split(x: float) -> tuple[float, float]:
    """The exponent and m, read from the bits of a positive x."""
    subnormal = x < _LEAST_NORMAL
    bits = np.float64(x * 2.0**_FRACTION_BITS if subnormal else x).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    m = np.int64(bits - (exponent << _FRACTION_BITS)).view(np.float64)
    # AVX2 can convert 32-bit integers to floats, but not 64-bit ones.
    return float(np.int32(exponent)) - (_FRACTION_BITS if subnormal else 0.0), float(m)


@leaf
def _series(s: float) -> float:
    """`2 (s + s**3 / 3 + ... + s**19 / 19)`, in parts that need not wait for each other."""
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    first = 2 + 2 / 3 * s2 + (2 / 5 + 2 / 7 * s2) * s4
    second = 2 / 9 + 2 / 11 * s2 + (2 / 13 + 2 / 15 * s2) * s4
    third = 2 / 17 + 2 / 19 * s2
    return s * (first + (second + third * s8) * s8)


@leaf
def log(x: float) -> float:
    exponent, m = _split(x)
    if not 0 < x < math.inf:  # m is finite for any bits, so the exponent decides the result
        exponent = -math.inf if x == 0 else x if x > 0 else math.nan
    return exponent * _LOG_2 + _series((m - 1) / (m + 1))


@leaf
def log1p(x: float) -> float:
    """`log(1 + x)`, with the digits that the sum rounds away added back to first order."""
    total = 1 + x
    lost = (x - (total - 1)) / total
    return log(total) + (lost if 0 < total < math.inf else 0.0)
