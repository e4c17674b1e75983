"""Putting a table's rows into slots and users: by their times, or else by counting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from macenv.support.arrays import Floats, Ints
from macenv.traces import times
from macenv.traces.options import choose
from macenv.traces.table import Column, Table, labels

_MOST_GAINS = 50_000_000


def arrange(
    table: Table, ids: list[Column], clock: list[Column], readings: list[Column], gains: Floats
) -> tuple[Floats, list[str]]:
    """From a gain for each row and column of readings to (slots, users), and the users' names."""
    for column in ids:
        if blank := {"", "nan"}.intersection(column.factorized[1]):
            row = int(np.argmax(column.factorized[0] == column.factorized[1].index(min(blank))))
            raise ValueError(f"{table.place(row, column)} names no user; fill it in or delete it")
    users, names = np.zeros(len(gains), int), [c.name or str(c.position) for c in readings]
    if ids:
        users, names = labels(ids)
    if transpose := table.options.transpose:
        names = [names[user] if ids else str(row) for row, user in enumerate(users)]
    kept = choose(names, table.options.keep_users, "keep_users")
    rows: Ints | slice = slice(None)
    if not (long := ids and not transpose):
        gains = (gains.T if transpose else gains)[:, kept or slice(None)]
    elif kept:
        rows = np.flatnonzero(np.isin(users, kept))
        gains, users = gains[rows], pd.Index(kept).get_indexer(pd.Index(users[rows]))
    names = [names[index] for index in kept] or names
    if clock:
        times.note_hours_or_minutes(table, clock[0])
        return _by_time(table, gains, users, times.read(table, clock)[rows]), names
    if not long:
        return gains, names
    grid = _by_count(table, users, names)
    if (found := times.clock(table, ids + readings)) and (apart := _drift(found[1][rows][grid])):
        table.warn(
            f"Rows are aligned by count, and users drift {apart:.0f} slot{'s' * (apart >= 1.5)} "
            "apart in time.",
            {"time_column": table.choice_of(found[:1])},
        )
    return gains[grid, 0], names


def _rows_by_user(users: Ints) -> Ints:
    """The rows of the first user, then those of the next. Small integers sort in linear time."""
    return np.argsort(users.astype(np.min_scalar_type(users.max())), kind="stable")


def _usual_step(steps: Floats) -> float:
    """The median, refined so that its error does not add up over a long trace; 0 if none."""
    if not len(steps := np.abs(steps[steps != 0])):
        return 0
    return float(steps.sum() / np.round(steps / np.quantile(steps, 0.5, method="lower")).sum())


def _by_time(table: Table, gains: Floats, users: Ints, when: Floats) -> Floats:
    """The mean linear gain in each slot. Row r of `gains` starts at the user `users[r]`."""
    order, given = _rows_by_user(users), table.options.slot_length
    steps = np.delete(np.diff(when[order]), np.bincount(users).cumsum()[:-1] - 1)  # within a user
    if not (length := given or _usual_step(steps)):
        raise ValueError("no user has two different times; choose another time_column")
    # A time on a slot's edge may be rounded down, and a clock's tick may come a little early.
    early = np.clip(8 * np.spacing(np.abs(when).max()) / length, 5e-5, 0.01) if given else 0.1
    slots, n_users = np.floor((when - when.min()) / length + early), users.max() + gains.shape[1]
    if not (size := (slots.max() + 1) * n_users) <= _MOST_GAINS:
        raise ValueError(
            f"its times span {slots.max():.3g} slots of {length:.6g}, which is too many; give a "
            "longer slot_length, or look for a wrong time"
        )
    known = ~np.isnan(gains)
    places = ((slots.astype(int) * n_users + users)[:, None] + np.arange(gains.shape[1]))[known]
    counts = np.bincount(places, minlength=int(size))
    table.notes.append(f"Aligned by time, in slots of {length:.6g}.")
    if shared := counts[counts > 1].sum():
        table.caveat(f"Averaged {shared:,} of {known.sum():,} readings in slots of {length:.4g}.")
    if (steps < -length).any() and (steps > 0).any():
        table.warn("Its times go back, so separate runs or days may be mixed.")
    means = np.bincount(places, gains[known], int(size)) / counts  # 0/0 is a gap
    return means.reshape(-1, n_users)


def _by_count(table: Table, users: Ints, names: Sequence[str]) -> Ints:
    """(slots, users): the rows of each user, cut to the shortest series."""
    counts = np.bincount(users)
    if dropped := len(users) - counts.min() * len(counts):
        table.caveat(
            f"Dropped {dropped:,} readings of {len(users):,}, cutting every user to the "
            f"{counts.min():,} of {names[int(counts.argmin())]!r}."
        )
    rows: Ints = _rows_by_user(users)[np.arange(counts.min())[:, None] + counts.cumsum() - counts]
    return rows


def _drift(when: Floats) -> float:
    """How many slots apart the times (slots, users) of one slot lie, or 0 if they keep step."""
    if not (step := _usual_step(np.diff(when[:2000], axis=0))):
        return 0
    apart, shifted = (np.ptp(each.T.copy(), axis=0).max() / step for each in (when, when - when[0]))
    return float(apart) if apart > 0.999 or shifted > 0.75 else 0
