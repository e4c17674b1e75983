"""Columns of times: telling them from readings, and reading them."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from macenv.support.arrays import Floats
from macenv.traces import headings
from macenv.traces.table import SAMPLE, Column, Table, labels

_LONG_RAMP = 20  # readings do not rise this many times in a row by chance
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?(\.0+)?([Z +-]|$))")
_TWELVE_HOURS = re.compile(r"\b\d\d?((:\d\d){0,2}(\.\d+)? ?)[AP]M\b", re.IGNORECASE)


def times_and_counters(columns: Sequence[Column]) -> set[Column]:
    """The evident times and counters among numeric columns."""
    ramps = {c for c in columns if _rises(c.present) and c.kind not in headings.READINGS}
    varying = len(ramps) < len(columns)
    negative = ramps and all(column.present.max() < 0 for column in columns if column not in ramps)

    def is_time(column: Column, head: Floats) -> bool:
        rising = np.mean(head[1:] >= head[:-1]) if len(head) > 1 else 1.0
        if headings.TIME.fullmatch(column.name):  # unless it is a user who happens to be so named
            return bool(column.is_whole or rising in (0, 1) or (head.min() >= 0 and rising > 0.65))
        if 1e8 < head.min() <= head.max() < 2 * head.min() and rising > 0.9:
            return True  # seconds since 1970
        index_like = not (column.position or (column.name and head[0]))
        enough = len(head) > 2 if index_like else len(head) >= 8 and varying
        counts = enough and head[0] <= 1 and (np.diff(head) == 1).all()
        stands_out = varying and (negative or len(head) >= _LONG_RAMP)
        return column in ramps and bool(counts or stands_out)

    return {column for column in columns if is_time(column, column.present[:SAMPLE])}


def _rises(known: Floats) -> bool:
    """Whether it climbs as a clock does. A reading that steps up once or twice does not."""
    in_order = 0 <= known[0] < known[-1] < np.inf and (known[1:] >= known[:-1]).all()
    return bool(in_order and np.sum(known[1:] > known[:-1]) + 1 >= min(len(known) / 2, 10))


def date_parts(columns: Sequence[Column]) -> Sequence[Column]:
    """The year, month, day and hour with which the rows of many weather files start."""
    limits = [(1900, 2100), (1, 12), (1, 31), (23, 24)]  # of each one's largest value
    parts = [
        column
        for column, (low, high) in zip(columns, limits, strict=False)
        if column.is_whole and low <= column.present.max(initial=0) <= high
    ]
    return parts if parts[2:] and parts[:3] == columns[:3] else []


def clock(table: Table, taken: Sequence[Column]) -> tuple[Column, Floats] | None:
    """The evident time column with the finest steps, and its times. Row numbers are not one."""
    numeric = times_and_counters([c for c in table.columns if c.kind != "user" and len(c.present)])
    numeric = {c for c in numeric if not c.name or headings.TIME.fullmatch(c.name)}
    counters = [c for c in numeric if headings.COUNTER.match(c.name)]
    numeric -= {c for c in counters if (np.diff(c.present) == 1).all()}
    found = [c for c in table.columns if c not in taken and (c in numeric or c.is_dates)]
    for column in sorted(found, key=lambda each: -each.n_distinct):
        with suppress(ValueError):
            return column, read(table, [column])
    return None


def read(table: Table, columns: Sequence[Column]) -> Floats:
    """Numbers as they are, and timestamps in seconds. A date and a time may be two columns."""
    if len(columns) == 1 and len(columns[0].present) and not columns[0].is_dates:
        times = columns[0].numbers()
    else:
        codes, stamps = labels(columns, " ")
        times = _seconds(stamps)[codes]
    if (unread := ~np.isfinite(times)).any():
        row, (codes, stamps) = int(unread.argmax()), labels(columns, " ")
        raise ValueError(
            f"{table.place(row, columns[0])} holds no time ({stamps[codes[row]]!r}); write all as "
            "numbers, or as 2024-01-31 10:00:00"
        )
    return times


def note_hours_or_minutes(table: Table, column: Column) -> None:
    """Times such as 12:30 are read as hours and minutes, which matters with a `slot_length`."""
    if not (column.sample and re.fullmatch(r"\d\d?:\d\d", stamp := column.sample[0])):
        return
    text = f"Read times like {stamp!r} as hours and minutes, not as minutes and seconds."
    if (length := table.options.slot_length) is None:
        table.notes.append(text)
    elif length >= 60:
        table.caveat(text)
    else:
        table.warn(f"{text} Slots under a minute suggest the latter.", {"slot_length": 60 * length})


def _seconds(stamps: list[str]) -> Floats:
    def since_first(form: str | None) -> Floats:
        with suppress(ValueError, OverflowError):
            times = pd.to_datetime(stamps, format=form or "ISO8601", utc=True, errors="coerce")
            return np.asarray((times - times[0]) / pd.Timedelta(seconds=1), float)
        return np.full(len(stamps), np.nan)

    if ":" in stamps[0][:3]:  # times of day
        stamps = [f"2000-01-01 {stamp.replace(',', '.')}" for stamp in stamps]
    if not np.isnan(iso := since_first(None)).any():
        return iso
    if any(ends_day := [bool(_END_OF_DAY.search(stamp)) for stamp in stamps]):
        starts = _seconds([_END_OF_DAY.sub("00", stamp) for stamp in stamps])
        return np.where(ends_day, starts + 86_400, starts)
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError):
        orders = [False] if stamps[0][:4].isdigit() else [False, True]
        example = _TWELVE_HOURS.sub(r"11\1AM", stamps[0])  # pandas finds no form for 1 PM or 12 AM
        forms = [guess_datetime_format(example, dayfirst=order) for order in orders]
        tried = sorted([*map(since_first, forms), iso], key=lambda times: np.isnan(times).sum())
        if np.isnan(tried[1]).any() or (tried[0] == tried[1]).all():
            return tried[0]
    raise ValueError(f"in times like {stamps[0]!r}, day and month are unclear; write 2024-01-31")
