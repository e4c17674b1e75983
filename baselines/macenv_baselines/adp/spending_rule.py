"""The price of saved energy, and the spending that it calls for.

Energy is in SNR units and rates are in nats. `outlook[i]` is what a unit of user i's energy would
be worth later if rates were linear, so `held[i] = outlook[i] * kept[i]` is the SNR that it can
expect from what it keeps. One more unit is worth

    price[i] = outlook[i] * correction[i] / (a + b * sum(held) + c * held[i])

where `correction` is near 1, and linear in a few bounded features of what is kept. A slot's
parameters are a, b, c, then the correction's coefficients. One feature is `promise`, the outlook
against the usual one. In the kernels, `stock` is `held` if a user spends nothing.

Each user spends until `gains[i] / (1 + received)` has fallen to its price. With the correction and
`curve = c / (a + b * sum(held))` frozen at a guess, that reads

    held[i] = clip((level * q[i] - 1) / curve, 0, all it has),   q = outlook * correction / gains

for the single unknown `level = (1 + received) / (a + b * sum(held))`. The answer is the next guess.
"""

import math

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf

USER_FEATURES, STATE_FEATURES = 9, 6
N_PARAMETERS = 3 + USER_FEATURES * STATE_FEATURES
LEAST_GAIN = 1e-30
_GUESSES = 3
_FAR_FROM_DEADLINE = 32  # slots


@leaf
def _user_features(
    held: float, total: float, to_come: int, promise: float
) -> tuple[float, float, float, float, float, float, float, float, float]:
    share = held / (1 + total)
    load = held / (held + 1 + total / to_come)  # how far the user alone would fill a slot
    return (
        1.0, share, share * share, load, load * load, share * load,
        promise, promise * promise, promise * load,
    )  # fmt: skip


@leaf
def _state_features(
    held: Floats, total: float, to_come: int, promise: Floats
) -> tuple[float, float, float, float, float, float]:
    concentration, mean_promise = 0.0, 0.0
    for i in range(len(held)):
        concentration += held[i] * held[i]
        mean_promise += held[i] * promise[i]
    concentration /= (1 + total) ** 2
    load = total / (total + to_come)
    return 1.0, load, load * load, concentration, concentration * load, mean_promise / (1 + total)


@kernel
def features(held: Floats, promise: Floats, to_come: int) -> Floats:
    """What the correction is linear in: (states, N, user features, state features)."""
    states, users = held.shape
    out = np.empty((states, users, USER_FEATURES, STATE_FEATURES))
    for row in range(states):
        total = held[row].sum()
        common = _state_features(held[row], total, to_come, promise[row])
        for i in range(users):
            own = _user_features(held[row, i], total, to_come, promise[row, i])
            for j in range(USER_FEATURES):
                for k in range(STATE_FEATURES):
                    out[row, i, j, k] = own[j] * common[k]
    return out


@leaf
def find_corrections(
    held: Floats, total: float, to_come: int, promise: Floats, parameters: Floats,
    weights: Floats, out: Floats,
) -> None:  # fmt: skip
    """Fill in each user's correction. `weights` (USER_FEATURES) is scratch space."""
    common = _state_features(held, total, to_come, promise)
    for j in range(USER_FEATURES):
        weight = 0.0
        for k in range(STATE_FEATURES):
            weight += parameters[3 + j * STATE_FEATURES + k] * common[k]
        weights[j] = weight
    for i in range(len(held)):
        own = _user_features(held[i], total, to_come, promise[i])
        correction = 1.0
        for j in range(USER_FEATURES):
            correction += weights[j] * own[j]
        out[i] = min(max(correction, 0.5), 2.0)


@leaf
def find_level(
    level: float, a: float, b: float, stock: Floats, yields: Floats, starts: Floats, rises: Floats
) -> float:
    """The root of `level * (a + b * sum(held)) - 1 - received`, which rises with `level`.

    With `held = clip((level - starts) * rises, 0, stock)` and `received = yields . (stock - held)`,
    the function is quadratic between the points where a user starts or stops holding back. Each
    trial solves one such piece, and either finds the root there or rules the piece out.
    """
    low, high = 0.0, math.inf
    for _ in range(200):
        left, right = 0.0, math.inf
        held, held_slope, received, received_slope = 0.0, 0.0, 0.0, 0.0
        for i in range(len(stock)):
            stops = starts[i] + stock[i] / rises[i]
            if level >= stops:
                held, left = held + stock[i], max(left, stops)
            elif level < starts[i]:
                received, right = received + yields[i] * stock[i], min(right, starts[i])
            else:
                part = (level - starts[i]) * rises[i]
                held, received = held + part, received + yields[i] * (stock[i] - part)
                held_slope += rises[i]
                received_slope += yields[i] * rises[i]
                left, right = max(left, starts[i]), min(right, stops)
        excess = level * (a + b * held) - 1 - received
        slope = a + b * held + level * b * held_slope + received_slope
        root = level - 2 * excess / (
            slope + math.sqrt(max(slope * slope - 4 * b * held_slope * excess, 0.0))
        )
        if left <= root <= right:
            return root
        if root > right:
            low = right
        else:
            high = left
        if low >= high:
            return low
        level = root if low < root < high else (low + high) / 2
    return level


@leaf
def hold(
    level: float, stock: Floats, starts: Floats, rises: Floats, held: Floats
) -> tuple[float, float]:
    """Set what is `held` at `level`. Gives its sum, and how far it moved."""
    total, moved = 0.0, 0.0
    for i in range(len(stock)):
        part = min(max((level - starts[i]) * rises[i], 0.0), stock[i])
        total, moved = total + part, moved + abs(part - held[i])
        held[i] = part
    return total, moved


@kernel
def decide(
    energy: Floats, gains: Floats, outlook: Floats, promise: Floats, to_come: int,
    parameters: Floats, spent: Floats, worth: Floats,
) -> None:  # fmt: skip
    """Fill in `spent`, and the `worth` of one more unit, now or later: all (states, N)."""
    states, users = energy.shape
    a, b, c = parameters[0], parameters[1], parameters[2]
    stock, held, yields = np.empty(users), np.empty(users), np.empty(users)
    correction, starts, rises = np.empty(users), np.empty(users), np.empty(users)
    weights = np.empty(USER_FEATURES)
    # Far from the deadline most slots spend nothing, and one guess then settles it.
    first_guess = 1.0 if to_come > _FAR_FROM_DEADLINE else to_come / (to_come + 1)
    for row in range(states):
        whole = 0.0
        for i in range(users):
            stock[i] = outlook[row, i] * energy[row, i]
            held[i] = stock[i] * first_guess
            yields[i] = max(gains[row, i], LEAST_GAIN) / outlook[row, i]
            whole += stock[i]
        total, level, curve = whole * first_guess, 1.0, 1.0
        for _ in range(_GUESSES):
            find_corrections(held, total, to_come, promise[row], parameters, weights, correction)
            curve = max(c / (a + b * total), 1e-8 / (whole + 1e-100))
            for i in range(users):
                starts[i] = yields[i] / correction[i]
                rises[i] = 1 / (starts[i] * curve)
            level = find_level(level, a, b, stock, yields, starts, rises)
            total, moved = hold(level, stock, starts, rises, held)
            if moved == 0:
                break
        received = 0.0
        for i in range(users):
            spent[row, i] = min((stock[i] - held[i]) / outlook[row, i], energy[row, i])
            received += gains[row, i] * spent[row, i]
        for i in range(users):
            price = outlook[row, i] * correction[i] / ((a + b * total) * (1 + curve * held[i]))
            worth[row, i] = max(gains[row, i] / (1 + received), price)
