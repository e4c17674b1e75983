"""Rows of totals or means under a table, which would pass for further slots."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from macenv.traces import cells
from macenv.traces.options import UnclearError
from macenv.traces.table import Column, Table


def check(table: Table, time_like: Sequence[Column], readings: Sequence[Column]) -> None:
    """Refuse a labelled summary, or warn if the caller chose the readings or it has no label."""
    for column in time_like:
        if row := _first_word_under_numbers(column):
            reason = f"{table.place(row, column)} reads {column.data[row].strip()!r}"
            others = [each.data for each in table.columns if each is not column]
            while row > 1 and all(pd.isna(data[row - 1]) for data in others):
                row -= 1  # a line of remarks
            break
    else:
        column, row = readings[0], len(readings[0].data) - 1
        if table.options.transpose or not _ends_in_total(readings):
            return
        reason = f"{table.place(row, column)} is in a row that adds up those above it"
    reason += ", like a summary or a footer"
    table.likely_fault = UnclearError(reason, {"rows": row})
    if table.options.columns is None and column not in readings:
        raise table.likely_fault
    table.warn(f"Kept rows that may not be slots: {reason}.", {"rows": row})


def _first_word_under_numbers(column: Column) -> int | None:
    """The row where times or numbers give way to words, such as `Mean`, for good."""
    tail = [cell.strip() if isinstance(cell, str) else "" for cell in column.data[-20:]]
    shape = "".join(
        "0" if re.search(r"\d", cell) else "w" if cells.is_text(cell) else " " for cell in tail
    )
    match = re.fullmatch(r"(0{2,} *)w[w ]*", shape)
    return len(column.data) - len(tail) + match.end(1) if match else None


def _ends_in_total(columns: Sequence[Column]) -> bool:
    def is_total(column: Column) -> bool:
        above, last = column.present[:-1], column.present[-1]
        adds_up = len(above) > 3 and math.isclose(last, above.sum(), rel_tol=1e-3)
        return adds_up and abs(last) > 1.5 * abs(above).max()

    filled = [c for c in columns if cells.is_number(str(c.data[-1]).strip()) and len(c.present)]
    return bool(filled) and all(map(is_total, filled))
