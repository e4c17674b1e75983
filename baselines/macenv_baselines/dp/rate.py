"""What a slot pays for the energy `spent`, in nats, with its first and second derivatives.

With current gains that is `log(1 + gains . spent)`. Under a delay it is the mean of this over the
true gains `h`, which are independent between users given the gains observed. Since
`log(1 + x) = integral of exp(-u) (1 - exp(-u x)) du / u`, that mean is

    integral of  exp(-u) (1 - product of L[i](u spent[i]))  du / u

where `L[i](s) = E exp(-s h[i])` has a closed form. The trapezoid rule in `log u` converges
exponentially, at every SNR.
"""

import math
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf
from macenv_baselines.dp.spline import term

_STEP = 0.65  # in log u; the rule's relative error is below 1e-5
_POINTS = 12.0 * np.exp(-_STEP * np.arange(120))
_WEIGHTS = _STEP * np.exp(-_POINTS)
_LINEAR = 3e-3  # below this u times the SNR, the integrand is as good as linear in u
_FAINT = 1e-10  # below this SNR, rounding spoils the sum for the rate, but not those for its slopes


class TrueGain(NamedTuple):
    """The true gain, given an observed gain `g`.

    It is the power of a steady path of power `g * factors[k]`, with probability `chances[k]`,
    plus complex Gaussian scatter of power `scatter`.
    """

    factors: Floats
    chances: Floats
    scatter: float


@leaf
def rate(
    true_gain: TrueGain | None, gains: Floats, spent: Floats, scratch: Floats, out: Floats
) -> None:
    """Fill `out` in the order of `term`. `scratch` is at least (2, N)."""
    if true_gain is not None:  # Numba compiles this branch only for a delay
        _mean_rate(true_gain, gains, spent, scratch, out)
        return
    received = 0.0
    for i in range(len(gains)):
        received += gains[i] * spent[i]
    out[0], marginal = math.log1p(received), 1 / (1 + received)
    for i in range(len(gains)):
        out[term(i, -1)] = gains[i] * marginal
        for j in range(i + 1):
            out[term(i, j)] = -gains[i] * gains[j] * marginal**2


@kernel
def _mean_rate(
    true_gain: TrueGain, gains: Floats, spent: Floats, scratch: Floats, out: Floats
) -> None:
    users, scatter, most = len(gains), true_gain.scatter, 1.0
    for i in range(users):
        most += spent[i] * (gains[i] * true_gain.factors[-1] + scatter)
    for index in range(len(out)):
        out[index] = 0.0
    for point in range(len(_POINTS)):
        u, weight, product = _POINTS[point], _WEIGHTS[point], 1.0
        for i in range(users):
            s = u * spent[i]
            damping, transform, first, second = 1 / (1 + s * scatter), 1e-100, 0.0, 0.0
            for k in range(len(true_gain.factors)):
                steady = gains[i] * true_gain.factors[k] * damping
                part = true_gain.chances[k] * damping * math.exp(-s * steady)
                fall = (scatter + steady) * damping
                transform += part
                first += part * fall
                second += part * (fall**2 + scatter * damping**2 * (scatter + 2 * steady))
            product *= transform
            scratch[0, i], scratch[1, i] = u * first / transform, u * u * second / transform
        last = u * most < _LINEAR
        if last:  # all smaller points make a geometric series
            weight += _STEP / math.expm1(_STEP)
        out[0] += weight * (1 - product)
        for i in range(users):
            out[term(i, -1)] += weight * product * scratch[0, i]
            out[term(i, i)] -= weight * product * scratch[1, i]
            for j in range(i):
                out[term(i, j)] -= weight * product * scratch[0, i] * scratch[0, j]
        if last:
            break
    if most < 1 + _FAINT:
        out[0] = 0.0
        for i in range(users):
            out[0] += spent[i] * out[term(i, -1)]
