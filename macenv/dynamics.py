"""The dynamics, stated once. Every environment and `evaluate` run these kernels.

Each row is one episode. `gains` are relative to the mean gain, `left` is the share of the budget
that remains, and `snr` is the budget over the noise, so the paper's `h . e / (tau N_o)` is
`sum(gains * snr * share spent)`. Observations are written as `spaces.Layout` says.

`gains` and `arrivals` have slots on their first axis, so that a step reads them in order. The
physics is written for a run of rows that stand at the same slot, which is usually the whole batch.
The compiler can then work on several rows at once, and each still gets the result it would alone.
An index is cast to `np.uint64` where that spares numba its check for a negative one.
"""

import math
from typing import TypeAlias, cast

import numpy as np

from macenv.support import logarithm
from macenv.support.arrays import Floats, Floats32, Ints
from macenv.support.compiled import leaf

MAX_OBSERVED_GAIN = 1e9
BITS_PER_NAT = 1 / math.log(2)
# As a constant, it lets the compiler unroll the loops over users, which halves a step. For a plain
# 2, numba would compile every callee once more.
_USUAL_USERS = cast("int", np.int64(2))

Harvest: TypeAlias = tuple[Floats, Floats, Floats]
"""The arrivals, and the arrays that take the joules harvested and the joules lost."""


@leaf
def _rows_in_step(slots: Ints, first: int) -> range:
    """The run of rows from `first` on that stand at its slot."""
    stop = first + 1
    while stop < len(slots) and slots[np.uint64(stop)] == slots[first]:
        stop += 1
    return range(np.uint64(first), np.uint64(stop))


@leaf
def _spend(
    rows: range, n_users: int, slot: int, horizon: int, actions: Floats, gains: Floats,
    left: Floats, snr: Floats, budgets: Floats, peaks: Floats, joules: Floats, received: Floats,
) -> None:  # fmt: skip
    delay = len(gains) - horizon
    for row in rows:
        total = 0.0
        for user in range(n_users):
            action = min(max(actions[row, user], -1.0), 1.0) if slot < horizon - 1 else 1.0
            spent = min(left[row, user], peaks[user]) * (action + 1) / 2
            left[row, user] -= spent
            joules[row, user] = spent * budgets[user]
            total += spent * snr[user] * gains[np.uint64(slot + delay), row, user]
        received[row] = total


@leaf
def _recharge(
    rows: range, n_users: int, slot: int, left: Floats, budgets: Floats, harvest: Harvest
) -> None:
    """Add the arrival that follows `slot`."""
    arrivals, harvested, lost = harvest
    for row in rows:
        for user in range(n_users):
            arrival, budget = arrivals[np.uint64(slot + 1), row, user], budgets[user]
            added = arrival if budget > 0 else 0.0
            filled = left[row, user] + added
            left[row, user] = held = min(filled, 1.0)
            harvested[row, user], lost[row, user] = added * budget, (filled - held) * budget


@leaf
def _observe(
    rows: range, n_users: int, slot: int, horizon: int, gains: Floats, left: Floats,
    observations: Floats32,
) -> None:  # fmt: skip
    for row in rows:
        for user in range(n_users):
            gain = gains[np.uint64(slot), row, user] if slot < horizon else 0.0
            observations[row, user] = left[row, user]
            observations[row, n_users + user] = min(gain, MAX_OBSERVED_GAIN)
        observations[row, np.uint64(observations.shape[1] - 1)] = (horizon - slot) / horizon


@leaf
def _observe_arrivals(
    rows: range, n_users: int, slot: int, arrivals: Floats, observations: Floats32
) -> None:
    for row in rows:
        for user in range(n_users):
            observations[row, 2 * n_users + user] = min(arrivals[np.uint64(slot), row, user], 1.0)


@leaf
def begin(
    starting: Ints, gains: Floats, arrivals: Floats | None, left: Floats, slots: Ints,
    initial: Floats, horizon: int, observations: Floats32,
) -> None:  # fmt: skip
    """Put the rows `starting` at their first slot, and observe every row."""
    for row in starting:
        slots[np.uint64(row)] = 0
        for user in range(len(initial)):
            left[np.uint64(row), user] = initial[user]
    first = 0
    while first < len(slots):
        rows, slot = _rows_in_step(slots, first), slots[first]
        _observe(rows, len(initial), slot, horizon, gains, left, observations)
        if arrivals is not None:
            _observe_arrivals(rows, len(initial), slot, arrivals, observations)
        first += len(rows)


@leaf
def has_nan(actions: Floats) -> bool:
    found = False
    for value in actions.flat:
        found |= math.isnan(value)
    return found


@leaf
def _play(
    n_users: int, harvest: Harvest | None, actions: Floats, gains: Floats, left: Floats,
    slots: Ints, snr: Floats, budgets: Floats, peaks: Floats, horizon: int, observations: Floats32,
    joules: Floats, received: Floats,
) -> None:  # fmt: skip
    first = 0
    while first < len(slots):
        rows, slot = _rows_in_step(slots, first), slots[first]
        if slot < horizon:
            _spend(
                rows, n_users, slot, horizon, actions, gains, left, snr, budgets, peaks, joules,
                received,
            )  # fmt: skip
            if harvest is not None:
                _recharge(rows, n_users, slot, left, budgets, harvest)
            slot += 1
            for row in rows:
                slots[row] = slot
        else:
            for row in rows:
                received[row] = 0.0
                for user in range(n_users):
                    joules[row, user] = 0.0
                    if harvest is not None:
                        harvest[1][row, user] = harvest[2][row, user] = 0.0
        _observe(rows, n_users, slot, horizon, gains, left, observations)
        if harvest is not None:
            _observe_arrivals(rows, n_users, slot, harvest[0], observations)
        first += len(rows)


@leaf
def play(
    harvest: Harvest | None, actions: Floats, gains: Floats, left: Floats, slots: Ints, snr: Floats,
    budgets: Floats, peaks: Floats, horizon: int, observations: Floats32, joules: Floats,
    received: Floats,
) -> None:  # fmt: skip
    """Play one slot of every unfinished episode, and give the SNR `received` in it."""
    rest = actions, gains, left, slots, snr, budgets, peaks, horizon, observations, joules, received
    # These widths are always equal, but the compiler learns each one only from a comparison.
    if actions.shape[1] == gains.shape[2] == left.shape[1] == joules.shape[1] == _USUAL_USERS:
        _play(_USUAL_USERS, harvest, *rest)
    else:
        _play(len(snr), harvest, *rest)


@leaf
def one_rate(received: float) -> float:
    """The sum rate in bit/s/Hz."""
    return logarithm.log1p(received) * BITS_PER_NAT


@leaf
def _fill_rates(received: Floats, rates: Floats) -> None:
    for index in range(len(received)):
        rates[index] = one_rate(received[index])


def rate(received: Floats) -> Floats:
    """`one_rate` of each SNR in an array of any shape."""
    rates = np.empty(received.shape)
    _fill_rates(received.ravel(), rates.ravel())
    return rates
