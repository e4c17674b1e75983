"""The spending rule when the gains observed are stale, under Gauss-Markov Rayleigh fading.

Given what was observed, user i's true gain is Rician, with a `steady` power `(1 - scatter) *
observed[i]` beside a `scatter` of `1 - correlation ** (2 * delay)`. With `r = gains . spent`,
every mean that is needed is one integral over the Laplace transform `M(s) = E exp(-s r)`:

    rate     = E log(1 + r)              = integral of exp(-s) * (1 - M(s)) / s
    slope[i] = E gains[i] / (1 + r)      = integral of exp(-s) * M(s) * mean[i](s)
    M(s)     = product over i of fade[i] * exp(-s * spent[i] * steady[i] * fade[i])

Here `fade[i] = 1 / (1 + s * spent[i] * scatter)`, and `mean[i](s)` is the mean of the gain when
each outcome is weighted by `exp(-s r)`. The same with the variance, times s, gives `bend[i]`: how
much faster the slope falls with the user's own spending than with another's.

Each user spends until its slope has fallen to its price (`spending_rule.py`). About a guess, the
slope is taken to fall as `1 / (1 + received)`, with `received` the mean of r, and by `bend` too.
That leaves the same scalar equation as without a delay, whose answer is the next guess.
"""

import math
from collections.abc import Callable

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf
from macenv_baselines.adp.spending_rule import (
    LEAST_GAIN,
    USER_FEATURES,
    find_corrections,
    find_level,
    hold,
)
from macenv_baselines.threads import in_pieces

_GUESSES = 12
_SETTLED = 1e-3  # of one slot's even share of the energy


def _nodes(first: float, step: float) -> Floats:
    """Rows of `s * (1 + received)` and its weight: the trapezoid rule in x, at exp(x - exp(-x))."""
    x = np.arange(first, 70, step)
    s = np.exp(x - np.exp(-x))
    return np.column_stack([s, step * s * (1 + np.exp(-x))])


# Deciding can bear errors of 1e-3. The bracket's two ends rest on the others.
COARSE, _MEDIUM, _FINE = _nodes(-1.75, 0.7), _nodes(-2.25, 0.45), _nodes(-3.25, 0.25)


@leaf
def integrate(
    spent: Floats, steady: Floats, scatter: float, nodes: Floats, last: float,
    fade: Floats, slope: Floats, bend: Floats,
) -> float:  # fmt: skip
    """Fill in `slope` and `bend` from nodes up to `s = last`, and give `E 1 / (1 + r)`."""
    scale, inverse = 1.0, 0.0
    for i in range(len(spent)):
        scale += spent[i] * (steady[i] + scatter)
        slope[i], bend[i] = 0.0, 0.0
    for node in range(len(nodes)):
        s, mass = nodes[node, 0] / scale, nodes[node, 1] / scale
        exponent = s
        for i in range(len(spent)):
            fade[i] = 1 / (1 + s * spent[i] * scatter)
            exponent += s * spent[i] * steady[i] * fade[i]
            mass *= fade[i]
        if exponent > last:
            break
        mass *= math.exp(-exponent)
        inverse += mass
        for i in range(len(spent)):
            line, spread = steady[i] * fade[i] * fade[i], scatter * fade[i]
            slope[i] += mass * (line + spread)
            bend[i] += mass * s * spread * (2 * line + spread)
    return inverse


@kernel
def _fill_tangent_gains(spent: Floats, steady: Floats, scatter: float, out: Floats) -> None:
    """The kernel of `tangent_gains`: for each row, `slope / E[1 / (1 + r)]`."""
    fade, bend = np.empty(spent.shape[1]), np.empty(spent.shape[1])
    for row in range(len(spent)):
        inverse = integrate(spent[row], steady[row], scatter, _FINE, 30.0, fade, out[row], bend)
        for i in range(len(fade)):
            out[row, i] /= inverse


@kernel
def _fill_rates(spent: Floats, steady: Floats, scatter: float, out: Floats) -> None:
    states, users = spent.shape
    for row in range(states):
        received = 0.0
        for i in range(users):
            received += spent[row, i] * (steady[row, i] + scatter)
        # What fading takes from the rate has an integrand that vanishes quickly at both ends.
        loss = 0.0
        for node in range(len(_MEDIUM) if received > 1e-7 else 0):
            s = _MEDIUM[node, 0] / (1 + received)
            exponent, product = s, 1.0
            for i in range(users):
                fade = 1 / (1 + s * spent[row, i] * scatter)
                exponent += s * spent[row, i] * steady[row, i] * fade
                product *= fade
            if exponent > 20:
                break
            difference = product * math.exp(-exponent) - math.exp(-_MEDIUM[node, 0])
            loss += difference * _MEDIUM[node, 1] / _MEDIUM[node, 0]
        out[row] = math.log1p(received) - loss


def _fill_in_threads(
    fill: Callable[[Floats, Floats, float, Floats], None],
    spent: Floats, observed: Floats, scatter: float, out: Floats,
) -> None:  # fmt: skip
    """Run `fill` on blocks of states, with the steady powers that `observed` implies."""
    users = spent.shape[-1]
    spent, steady = spent.reshape(-1, users), (observed * (1 - scatter)).reshape(-1, users)
    in_pieces(
        lambda rows: fill(spent[rows], steady[rows], scatter, out[rows]), len(out), 8192 // users
    )


def mean_rates(spent: Floats, observed: Floats, scatter: float) -> Floats:
    """The mean rate in nats. Users are on the last axis."""
    out = np.empty(spent.shape[:-1])
    _fill_in_threads(_fill_rates, spent, observed, scatter, out.reshape(-1))
    return out


def tangent_gains(spent: Floats, observed: Floats, scatter: float) -> Floats:
    """`slope / E[1 / (1 + r)]`: gains that, if known, give the same slopes at `spent`.

    By Jensen's inequality, any other spending with `r'` in place of r adds at most
    `log E[(1 + r') / (1 + r)]` to the mean rate. That is just what it adds under these gains.
    """
    out = np.empty(spent.shape)
    _fill_in_threads(
        _fill_tangent_gains, spent, observed, scatter, out.reshape(-1, spent.shape[-1])
    )
    return out


@kernel
def decide(
    energy: Floats, steady: Floats, scatter: float, outlook: Floats, promise: Floats, to_come: int,
    parameters: Floats, spent: Floats, worth: Floats,
) -> None:  # fmt: skip
    """Fill in `spent`, and the `worth` of one more unit, now or later: all (states, N)."""
    states, users = energy.shape
    a, b, c = parameters[0], parameters[1], parameters[2]
    stock, held, yields = np.empty(users), np.empty(users), np.empty(users)
    correction, starts, rises = np.empty(users), np.empty(users), np.empty(users)
    fade, slope, bend = np.empty(users), np.empty(users), np.empty(users)
    weights = np.empty(USER_FEATURES)
    for row in range(states):
        whole = 0.0
        for i in range(users):
            stock[i] = outlook[row, i] * energy[row, i]
            held[i] = stock[i] * to_come / (to_come + 1)
            yields[i] = max(steady[row, i] + scatter, LEAST_GAIN) / outlook[row, i]
            whole += stock[i]
        total, level, moved = whole * to_come / (to_come + 1), 1.0, math.inf
        for guess in range(_GUESSES + 1):
            received = 0.0
            for i in range(users):
                spent[row, i] = min((stock[i] - held[i]) / outlook[row, i], energy[row, i])
                received += yields[i] * (stock[i] - held[i])
            integrate(spent[row], steady[row], scatter, COARSE, 12.0, fade, slope, bend)
            find_corrections(held, total, to_come, promise[row], parameters, weights, correction)
            if guess == _GUESSES or moved <= _SETTLED * whole / (to_come + 1):
                break
            curve = max(c / (a + b * total), 1e-8 / (whole + 1e-100))
            for i in range(users):
                own = max(slope[i], LEAST_GAIN)
                q = outlook[row, i] * correction[i] / (own * (1 + received))
                stiffness = (1 + curve * held[i]) * bend[i] / (own * outlook[row, i])
                starts[i] = (1 - stiffness * held[i]) / q
                rises[i] = q / (curve + stiffness)
            level = find_level(level, a, b, stock, yields, starts, rises)
            total, moved = hold(level, stock, starts, rises, held)
        for i in range(users):
            price = outlook[row, i] * correction[i] / (a + b * total + c * held[i])
            worth[row, i] = max(slope[i], price)
