"""The columns that a caller names."""

import fnmatch
from collections.abc import Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np

from macenv.support import checks
from macenv.traces import cells
from macenv.traces.table import Column, Table

Choice: TypeAlias = str | int | Sequence[str | int]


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
