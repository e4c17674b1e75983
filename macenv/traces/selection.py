"""Which of a table's columns hold gains."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import TypeAlias

import numpy as np

from macenv import checks
from macenv.arrays import Floats
from macenv.traces import cells
from macenv.traces.table import Column, Table

Choice: TypeAlias = str | int | Sequence[str | int]

TIME_NAME = re.compile(
    r"(t|ts|time|timestamp|date|datetime|epoch|index|idx|slot|sample|step|frame|seq|row|no|nr|#"
    r"|unnamed: 0|elapsed|seconds)"
    r"([ _.]?(s|ms|us|ns|sec|utc|id|no|index|stamp|slot|[\[(].*[\])]))?",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")
_USER_NAME = re.compile(r"(user|ue|node|device|sensor|receiver|station|link)?[ _]?(id)?", re.I)


def choose(table: Table, choice: Choice, option: str) -> list[Column]:
    """The columns that names, globs or positions from 0 stand for, in the order given."""
    items = choice if isinstance(choice, list | tuple | range | np.ndarray) else [choice]
    chosen = [column for item in items for column in _matches(table, item, option)]
    positions = [column.position for column in chosen]
    if not chosen or len(set(positions)) < len(positions):
        raise ValueError(f"{option} must name at least one column, and none twice: {choice!r}")
    return chosen


def _matches(table: Table, item: object, option: str) -> list[Column]:
    named = [column for column in table.columns if column.name]
    if isinstance(item, str):
        wanted = cells.tidy(item)
        exact = [column for column in named if column.name == wanted]
        if len(exact) > 1:
            raise ValueError(f"several columns are named {item!r}; give {option} as positions")
        folded = wanted.casefold()
        if found := exact or [c for c in named if fnmatch.fnmatchcase(c.name.casefold(), folded)]:
            return found
        if not wanted.isdecimal():
            hint = checks.suggestion(item, [column.name for column in named])
            hint = hint if named else "the file has no header, so give positions from 0"
            raise ValueError(f"no column matches {option}={item!r}; {hint}")
        item = int(wanted)
    if not isinstance(item, Integral):
        raise ValueError(f"{option} takes names, globs or positions from 0, got {item!r}")
    return [
        table.columns[checks.integer(f"a position in {option}", item, 0, len(table.columns) - 1)]
    ]


def numeric_columns(table: Table, users: Column | None) -> list[Column]:
    """Every numeric column but an evident time or index."""
    numbers: dict[int, Floats] = {}
    others = [column for column in table.columns if column is not users]
    for column in others:
        values = column.numbers()
        words = Counter(filter(cells.is_text, column.data) if isinstance(column.data, list) else [])
        count = np.count_nonzero(~np.isnan(values))
        # A few words among numbers are markers or faults, which must be reported, not left out.
        if count and (count > words.total() or len(words) <= 2):
            numbers[column.position] = values
        elif column.name or words:
            table.notes.append(f"Left out {column}: {'not numbers' if words else 'no readings'}.")
    chosen = []
    for column in [column for column in others if column.position in numbers]:
        rest = [values for position, values in numbers.items() if position != column.position]
        if _is_time(column, numbers[column.position], rest, column.position == min(numbers)):
            table.notes.append(f"Left out {column}: a time or an index.")
        else:
            chosen.append(column)
    if chosen and others[0] is not chosen[0]:
        _check_no_summary(table, others[0])
    if not chosen:
        raise ValueError("it has no column of readings; name them with columns")
    if users is None:
        _check_not_long(others, len(chosen))
    return chosen


def _is_time(column: Column, values: Floats, rest: Sequence[Floats], first: bool) -> bool:
    known = values[~np.isnan(values)]
    if TIME_NAME.fullmatch(column.name):
        return True
    if len(known) < 2 or not rest or not 0 <= known[0] < known[-1] < np.inf:
        return False
    steps = np.diff(known)
    if known.min() > 1e8 and np.mean(steps >= 0) > 0.9 and np.ptp(known) < known.min():
        return True  # seconds since 1970
    if not first or (steps < 0).any():
        return False
    counts_rows = not column.name and len(known) > 2 and known[0] <= 1 and (steps == 1).all()
    alone_in_rising = not all((each[1:] >= each[:-1]).all() for each in rest)
    among_negatives = not any((each >= 0).any() for each in rest)
    return bool(counts_rows or among_negatives or (alone_in_rising and len(known) >= 20))


def _check_no_summary(table: Table, time: Column) -> None:
    """A row such as `Mean` under the times would pass for one more slot."""
    if isinstance(time.data, np.ndarray) or len(time.data) < 3:
        return
    *times, last = time.data
    if cells.is_text(last) and [*filter(_DIGIT.search, time.data)] == times:
        raise ValueError(
            f"{table.place(len(time.data) - 1, time)} reads {last!r}: delete that row if it is a "
            "summary, or else name the users with columns"
        )


def _check_not_long(columns: Sequence[Column], n_chosen: int) -> None:
    for column in columns:
        labels = list(column.data)
        if not 1 < len(set(labels)) <= len(labels) / 2:
            continue
        words = {label for label in set(labels) if isinstance(label, str) and cells.is_text(label)}
        ids = len(words) > 1 and not re.search(r"\d[-:/.]\d+[-:/.]\d", min(words))
        alternates = sum(a != b for a, b in pairwise(labels)) > len(labels) / 2
        named_so = column.name and _USER_NAME.fullmatch(column.name)
        if named_so or (ids and (alternates or n_chosen == 1)):
            raise ValueError(
                f"{column} repeats a few labels, as a long table's users do; give "
                f"user_column={column.name or column.position!r}, or if it is a wide table, columns"
            )
