"""Telling readings from times, counters and users' ids, where the caller has not said."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from macenv.support.arrays import Floats
from macenv.traces import cells
from macenv.traces.table import Column, Table

TIME_NAME = re.compile(
    r"(t|ts|time|timestamp|date|datetime|epoch|index|idx|slot|sample|step|frame|seq|row|no|nr|#"
    r"|unnamed: 0|elapsed|seconds)"
    r"([ _.]?(s|ms|us|ns|sec|utc|id|no|num|index|stamp|slot|[\[(].*[\])]))?",
    re.IGNORECASE,
)
_USER_NAME = re.compile(r"(user|ue|node|device|sensor|receiver|station|link)?[ _]?(id)?", re.I)
_DIGIT = re.compile(r"\d")
_LONG_RAMP = 20  # readings do not rise this many times in a row by chance


def reading_columns(table: Table, users: Column | None) -> list[Column]:
    """Every numeric column but an evident time or index."""
    others = [column for column in table.columns if column is not users]
    numbers: dict[Column, Floats] = {}
    for column in others:
        values = column.numbers()
        known = values[~np.isnan(values)]
        words = Counter(filter(cells.is_text, column.data) if isinstance(column.data, list) else [])
        # A few words among numbers are markers or faults, which must be reported, not left out.
        if len(known) and (len(known) > words.total() or len(words) <= 2):
            numbers[column] = known
        elif column.name or words:
            table.notes.append(f"Left out {column}: {'not numbers' if words else 'no readings'}.")
    varying = [known for known in numbers.values() if not _rises(known)]
    chosen = [column for column, known in numbers.items() if not _is_time(column, known, varying)]
    table.notes.extend(f"Left out {c}: a time or an index." for c in numbers if c not in chosen)
    if not chosen:
        raise ValueError("it has no column of readings; name them with columns")
    _check_not_split([numbers[column] for column in chosen])
    if others[0] is not chosen[0]:
        _check_no_summary(table, others[0])
    if users is None and (reason := why_long(table, chosen)):
        raise ValueError(f"{reason}, or if it is a wide table, columns")
    return chosen


def _rises(known: Floats) -> bool:
    """Whether it climbs as a clock does. A reading that steps up once or twice does not."""
    in_order = 0 <= known[0] < known[-1] < np.inf and (known[1:] >= known[:-1]).all()
    return bool(in_order) and len(np.unique(known)) >= min(len(known) / 2, 10)


def _is_time(column: Column, known: Floats, varying: Sequence[Floats]) -> bool:
    rising = np.mean(known[1:] >= known[:-1]) if len(known) > 1 else 1.0
    if TIME_NAME.fullmatch(column.name):  # unless the values show a user who happens to be so named
        counts = known.min() >= 0 and (known == known.round()).all()
        return bool(counts or rising in (0, 1) or (known.min() >= 0 and rising > 0.65))
    if 1e8 < known.min() <= known.max() < 2 * known.min() and rising > 0.9:
        return True  # seconds since 1970
    if not _rises(known):
        return False
    counts_rows = known[0] <= 1 and (np.diff(known) == 1).all()
    first_unnamed = not (column.position or column.name)
    if counts_rows and (len(known) > 2 if first_unnamed else len(known) >= 8 and varying):
        return True
    among_negatives = all((each < 0).all() for each in varying)
    return bool(varying) and (among_negatives or len(known) >= _LONG_RAMP)


def _check_not_split(columns: Sequence[Floats]) -> None:
    """`-64,5,-65,2` would pass for four users."""
    whole = len(columns) % 2 == 0 and all((each == each.round()).all() for each in columns)
    if whole and max(map(max, columns[::2])) < -20 and min(map(min, columns[1::2])) >= 0:
        raise ValueError(
            "its columns look like numbers split at their decimal commas; save it with semicolons "
            'and give delimiter=";", or else name the users with columns'
        )


def _check_no_summary(table: Table, time: Column) -> None:
    """Rows such as `Mean` under the times would pass for further slots."""
    if isinstance(time.data, np.ndarray):
        return
    times = [*filter(_DIGIT.search, time.data)]
    below = time.data[len(times) :]
    if len(times) > 1 and time.data[: len(times)] == times and any(map(cells.is_text, below)):
        raise ValueError(
            f"{table.place(len(times), time)} reads {below[0]!r}: delete the summary rows from "
            "there on, or else name the users with columns"
        )


def why_long(table: Table, chosen: Sequence[Column]) -> str | None:
    """What suggests that the table is a long one, if anything does."""
    for column in table.columns:
        if _holds_ids(column, [other for other in chosen if other is not column]):
            return (
                f"{column} repeats a few labels, as a long table's users do; "
                f"give user_column={column.name or column.position!r}"
            )
    return None


def _holds_ids(column: Column, readings: Sequence[Column]) -> bool:
    labels = list(column.data)
    distinct = set(labels)
    if not readings or not 1 < len(distinct) <= len(labels) / 2 or TIME_NAME.fullmatch(column.name):
        return False
    if column.name and _USER_NAME.fullmatch(column.name):
        return True
    changes = sum(a != b for a, b in pairwise(labels))
    values = column.numbers()
    unread = {str(label) for label, value in zip(labels, values, strict=True) if np.isnan(value)}
    if len(words := [word for word in unread if not cells.is_blank(word)]) > 1:
        return not cells.is_date(min(words)) and (changes > len(labels) / 2 or len(readings) == 1)
    # Numbered users take strict turns or come one after another, beside one column of readings.
    in_order = changes == len(distinct) - 1 or labels[len(distinct) :] == labels[: -len(distinct)]
    whole = ((values == values.round()) & (values >= 0) & (values < 1e8)).all()
    richer = len(readings) == 1 and len(set(readings[0].data)) > 2 * len(distinct)
    return bool(in_order and whole and richer)
