"""The dynamics, stated once. Every environment and `evaluate` run these kernels.

Each row is one episode. `gains` are relative to the mean gain, `left` is the share of the budget
that remains, and `snr` is the budget over the noise, so the paper's `h . e / (tau N_o)` is
`sum(gains * snr * share spent)`. Observations are written as `spaces.Layout` says.

`gains` and `arrivals` have slots on their first axis, so that a step reads them in order.
An index is cast to `np.uint64` where that spares numba its check for a negative one.
"""

import math
from typing import TypeVar

import numpy as np

from macenv.support.arrays import Bools, Floats, Floats32, Ints
from macenv.support.compiled import leaf

MAX_OBSERVED_GAIN = 1e9
BITS_PER_NAT = 1 / math.log(2)
_USUAL_USERS = 2  # as a constant, it lets the compiler unroll the loops, which halves a step
Received = TypeVar("Received", float, Floats)


@leaf
def _observe(
    row: int, n_users: int, gains: Floats, left: Floats, slot: int, horizon: int,
    observations: Floats32,
) -> None:  # fmt: skip
    for user in range(n_users):
        seen = min(gains[np.uint64(slot), row, user], MAX_OBSERVED_GAIN) if slot < horizon else 0.0
        observations[row, user] = left[row, user]
        observations[row, n_users + user] = seen
    observations[row, np.uint64(observations.shape[1] - 1)] = (horizon - slot) / horizon


@leaf
def observe(gains: Floats, left: Floats, slots: Ints, horizon: int, observations: Floats32) -> None:
    for row in range(len(slots)):
        _observe(row, left.shape[1], gains, left, slots[row], horizon, observations)


@leaf
def begin(
    rows: Ints,
    gains: Floats,
    left: Floats,
    slots: Ints,
    initial: Floats,
    horizon: int,
    observations: Floats32,
) -> None:
    """Put `rows` at their first slot."""
    for row in rows:
        slots[row] = 0
        for user in range(len(initial)):
            left[row, user] = initial[user]
        _observe(row, len(initial), gains, left, 0, horizon, observations)


@leaf
def has_nan(actions: Floats) -> bool:
    found = False
    for value in actions.flat:
        found |= math.isnan(value)
    return found


@leaf
def _play(
    n_users: int, actions: Floats, gains: Floats, left: Floats, slots: Ints, snr: Floats,
    budgets: Floats, peaks: Floats, horizon: int, observations: Floats32, joules: Floats,
    received: Floats,
) -> None:  # fmt: skip
    delay = len(gains) - horizon
    for row in range(len(slots)):
        slot = slots[row]
        total = 0.0
        if slot < horizon:
            for user in range(n_users):
                action = min(max(actions[row, user], -1.0), 1.0) if slot < horizon - 1 else 1.0
                spent = min(left[row, user], peaks[user]) * (action + 1) / 2
                left[row, user] -= spent
                joules[row, user] = spent * budgets[user]
                total += spent * snr[user] * gains[np.uint64(slot + delay), row, user]
            slot += 1
            slots[row] = slot
        else:
            joules[row] = 0.0
        received[row] = total
        _observe(row, n_users, gains, left, slot, horizon, observations)


@leaf
def play(
    actions: Floats, gains: Floats, left: Floats, slots: Ints, snr: Floats, budgets: Floats,
    peaks: Floats, horizon: int, observations: Floats32, joules: Floats, received: Floats,
) -> None:  # fmt: skip
    """Play one slot of every unfinished episode, and give the SNR `received` in it."""
    rest = actions, gains, left, slots, snr, budgets, peaks, horizon, observations, joules, received
    if len(snr) == _USUAL_USERS:
        _play(_USUAL_USERS, *rest)
    else:
        _play(len(snr), *rest)


@leaf
def _recharge(
    n_users: int, played: Bools, arrivals: Floats, left: Floats, slots: Ints, budgets: Floats,
    observations: Floats32, harvested: Floats, lost: Floats,
) -> None:  # fmt: skip
    for row in range(len(slots)):
        slot, adding = np.uint64(slots[row]), played[row]
        for user in range(n_users):
            arrival, budget = arrivals[slot, row, user], budgets[user]
            added = arrival if adding and budget > 0 else 0.0
            filled = left[row, user] + added
            observations[row, user] = left[row, user] = held = min(filled, 1.0)
            harvested[row, user], lost[row, user] = added * budget, (filled - held) * budget
            observations[row, 2 * n_users + user] = min(arrival, 1.0)


@leaf
def recharge(
    played: Bools, arrivals: Floats, left: Floats, slots: Ints, budgets: Floats,
    observations: Floats32, harvested: Floats, lost: Floats,
) -> None:  # fmt: skip
    """Add the arrival that follows the slot just `played`, and show it. Flows are in joules."""
    rest = played, arrivals, left, slots, budgets, observations, harvested, lost
    if len(budgets) == _USUAL_USERS:
        _recharge(_USUAL_USERS, *rest)
    else:
        _recharge(len(budgets), *rest)


def rate(received: Received) -> Received:
    """The sum rate in bit/s/Hz. NumPy's vectorised `log1p` is the fastest that we measured."""
    rates: Received = np.log1p(received) * BITS_PER_NAT
    return rates
