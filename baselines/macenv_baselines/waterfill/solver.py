"""The offline optimum, by iterative water-filling.

`iteration.py` states the problem and the paper's algorithm; `exact_finish.py` completes it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from macenv import dynamics
from macenv.support import caveats, checks
from macenv.support.arrays import Bools, Floats, Ints
from macenv.support.compiled import kernel, leaf
from macenv_baselines.threads import in_pieces
from macenv_baselines.waterfill.exact_finish import settle
from macenv_baselines.waterfill.iteration import add_up, duality_gap, sweep

_PIECE = 40_000  # gains in one thread's piece of work
_MAX_SNR = 1e100


class ConvergenceWarning(RuntimeWarning):
    """Water-filling ran out of sweeps before it reached its tolerance."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An offline allocation. Leading axes are those of the gains."""

    energy: Floats
    """(..., T, N): what each user spends in each slot."""
    rate: Floats
    """In bit/s/Hz, summed over the slots."""
    gap: Floats
    """In bit/s/Hz: the optimum is proven to be at most `rate + gap`."""
    sweeps: Ints
    converged: Bools
    """Whether `gap <= tol * rate`."""


@leaf
def _scale_users(values: Floats, factor: Floats, out: Floats) -> None:
    """`out = values * factor`, which NumPy is slow to broadcast over so short an axis."""
    slots, users = values.shape
    for t in range(slots):
        for i in range(users):
            out[t, i] = values[t, i] * factor[i]


@leaf
def _any_slot_is_shared(share: Floats) -> bool:
    slots, users = share.shape
    most = 0
    for t in range(slots):
        senders = 0
        for i in range(users):
            senders += share[t, i] > 0
        most = max(most, senders)
    return most > 1


@kernel
def _solve(
    gains: Floats, budgets: Floats, peaks: Floats | None, noise: float, weight: Floats, tol: float,
    max_sweeps: int, exact: bool, spent: Floats, receiveds: Floats, gaps: Floats, sweeps: Ints,
) -> None:  # fmt: skip
    count, slots, users = gains.shape
    links, numbers = np.empty((3, slots + users), np.int64), np.empty((5, slots + users))
    snr, scale, scratch = np.empty((slots, users)), np.empty(users), np.empty(slots)
    for row in range(count):
        share, received = spent[row], receiveds[row]
        peak = None if peaks is None else peaks[row]
        for i in range(users):
            scale[i] = budgets[row, i] / noise
        _scale_users(gains[row], scale, snr)
        for done in range(1, max_sweeps + 1):
            sweep(snr, weight, peak, share, received, scratch)
            # A first sweep in which no user meets another has left nothing to settle.
            if exact and (done > 1 or _any_slot_is_shared(share)):
                settle(snr, weight, peak, share, links, numbers)
            add_up(snr, share, received)
            gap = duality_gap(snr, weight, peak, share, received, scratch)
            gaps[row], sweeps[row] = gap, done
            # received / (1 + received) <= log1p(received) <= received: logs are seldom needed.
            low, high = 0.0, 0.0
            for t in range(slots):
                low += scratch[t] * received[t]
                high += weight[t] * received[t]
            if tol * low < gap <= tol * high:
                low = 0.0
                for t in range(slots):
                    low += weight[t] * math.log1p(received[t])
            if gap <= tol * low:
                break
        _scale_users(share, budgets[row], share)


def solve(
    gains: Floats,
    budgets: Floats,
    noise: float,
    weight: Floats,
    tol: float = 1e-9,
    max_sweeps: int = 100_000,
    exact: bool = True,
    peak: Floats | None = None,
) -> Plan:
    """Plan for checked gains (count, T, N) and budgets (count, N), with a weight for each slot.

    `peak` broadcasts to the budgets, and limits a slot of weight 1.
    """
    count, slots, users = gains.shape
    spent, rates, gaps = np.zeros(gains.shape), np.empty(count), np.empty(count)
    sweeps = np.empty(count, np.int64)

    def work(rows: slice) -> None:
        piece, held = (np.require(each[rows], None, ["C", "W"]) for each in (gains, budgets))
        received = np.zeros(piece.shape[:2])
        results = spent[rows], received, gaps[rows], sweeps[rows]
        peaks = None
        if peak is not None:
            most = np.broadcast_to(peak, budgets.shape)[rows]
            shares = np.divide(most, held, out=np.ones(held.shape), where=most < held)
            peaks = np.ascontiguousarray(shares[:, np.newaxis] * weight[:, np.newaxis])
        _solve(piece, held, peaks, noise, weight, tol, max_sweeps, exact, *results)
        rates[rows] = np.einsum("et,t->e", dynamics.rate(received), weight)

    in_pieces(work, count, _PIECE // (slots * users))
    return checked_plan(spent, rates, gaps * dynamics.BITS_PER_NAT, sweeps, tol, max_sweeps)


def checked_plan(
    spent: Floats, rates: Floats, gaps: Floats, sweeps: Ints, tol: float, max_sweeps: int
) -> Plan:
    converged = gaps <= tol * rates * (1 + 1e-12)
    if not converged.all():
        worst = np.max(gaps[~converged] / rates[~converged])
        caveats.warn(
            f"water-filling did not reach tol={tol:g} within max_sweeps={max_sweeps} on "
            f"{np.count_nonzero(~converged)} of {len(rates)} episodes; the worst relative gap is "
            f"{worst:.2g}. Raise max_sweeps or tol",
            ConvergenceWarning,
        )
    return Plan(spent, rates, gaps, sweeps, converged)


def _by_user(name: str, noun: str, given: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(given, shape).reshape(-1, shape[-1])
    except ValueError:
        raise ValueError(
            f"{name} must have one {noun} for each of the {shape[-1]} users, "
            f"got shape {given.shape}"
        ) from None


def iterative_waterfill(
    gains: ArrayLike,
    energy: ArrayLike,
    noise: float = 1.0,
    tol: float = 1e-9,
    *,
    max_sweeps: int = 100_000,
    method: str = "exact",
    peak: ArrayLike | None = None,
) -> Plan:
    """The allocation with the highest sum rate, for gains that are all known in advance.

    Args:
        gains: Power gains of shape (..., T, N).
        energy: Budgets of shape (N,), or any shape that broadcasts to (..., N).
        noise: The noise energy of a slot, tau * N_o.
        tol: Stop when the duality gap is at most this share of the rate.
        max_sweeps: Stop here at the latest, with a `ConvergenceWarning`.
        method: `"exact"` follows each sweep with an exact solve on the slots in use.
            `"sweeps"` is the paper's Algorithm 1 as written, for studying its convergence.
        peak: The most that a user may spend in one slot, in the units of `energy` and of any
            shape that it may have. What a user then cannot spend where it is heard is left over.

    Example:
        >>> from macenv_baselines import iterative_waterfill
        >>> plan = iterative_waterfill([[2.0], [1.0], [0.1]], energy=[1.5])  # one user, three slots
        >>> plan.energy.round(6).tolist()
        [[1.0], [0.5], [0.0]]
    """
    array = checks.non_negative_array("gains", gains)
    if array.ndim < 2 or 0 in array.shape[-2:]:
        raise ValueError(f"gains must have shape (..., T, N) with T, N >= 1, got {array.shape}")
    *leading, slots, users = array.shape
    given = checks.non_negative_array("energy", energy)
    budgets, peaks = _by_user("energy", "budget", given, (*leading, users)), None
    if peak is not None:
        peaks = _by_user(
            "peak", "limit", checks.non_negative_array("peak", peak), (*leading, users)
        )
    noise = checks.positive("noise", noise)
    if float(array.max(initial=0)) * float(given.max(initial=0)) / noise > _MAX_SNR:
        raise ValueError(f"gains * energy / noise must be at most {_MAX_SNR:g}")
    plan = solve(
        array.reshape(-1, slots, users),
        budgets,
        noise,
        np.ones(slots),
        checks.number("tol", tol, 0, 1),
        checks.integer("max_sweeps", max_sweeps, 1, 10**12),
        checks.one_of("method", method, ["exact", "sweeps"]) == "exact",
        None if peaks is None or (peaks >= budgets).all() else peaks,
    )
    return Plan(
        plan.energy.reshape(array.shape),
        plan.rate.reshape(leading)[()],
        plan.gap.reshape(leading)[()],
        plan.sweeps.reshape(leading)[()],
        plan.converged.reshape(leading)[()],
    )
