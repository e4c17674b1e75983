"""The steps of reading a file. Any options that a message advises are first put through them."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from macenv.support.arrays import Floats
from macenv.traces import cells, containers, readings, roles, slots
from macenv.traces.options import Fix, Options, UnclearError
from macenv.traces.table import Column, Table

_MOST_FAULTS = 5  # such as an unclear header, columns and unit, and then two markers
_MOST_COLUMNS_SHOWN = 24
_LAST_RESORT = (
    "A table between other lines needs skip_rows and rows. Failing that, read the file with "
    "pandas, and save the readings with to_csv"
)


@np.errstate(all="ignore")  # a gain of 0 is -inf dB, and an empty slot is 0/0
def read(table: Table) -> tuple[Floats, list[str], str]:
    """The gains, their users and the file's unit. `table` gets its columns and notes."""
    try:
        if not table.columns:
            containers.read_table(table)
        user_columns, time_columns, chosen = roles.assign(table)
        gains, unit = readings.read_gains(table, chosen)
        return *slots.arrange(table, user_columns, time_columns, chosen, gains), unit
    except ValueError as error:
        raise table.likely_fault or error from None


class _Trial(NamedTuple):
    """One attempt to read the file with some options changed."""

    fix: Fix
    faults: tuple[str, ...]  # those that `fix` settles, or else the first and the one it leaves
    columns: Sequence[Column] = ()  # none unless it reads the file


def _trials(
    table: Table, given: Options, fixes: Iterable[Fix], faults: tuple[str, ...]
) -> Iterator[_Trial]:
    """Each fix and its result. One that meets another fault is extended by that fault's fixes."""
    for fix in fixes:
        try:
            table = table.afresh(given.updated(fix))
            if not (read(table)[0] > 0).any():
                raise ValueError("with the options given, none of its readings is above 0")
            yield _Trial(fix, faults, table.columns)
        except ValueError as error:
            if (fault := str(error)) in faults:
                continue
            more = [fix | each for each in getattr(error, "fixes", ())]
            if more and len(faults) < _MOST_FAULTS:
                yield from _trials(table, given, more, (*faults, fault))
            else:
                yield _Trial(fix, (faults[0], fault))


def _advice(fixes: Iterable[Fix]) -> str:
    """The end of a message that advises any of the `fixes`."""
    ways = [" and ".join(f"{key}={value!r}" for key, value in fix.items()) for fix in fixes]
    return f"; give {', or '.join(ways)}" if ways else ""


def with_advice(table: Table, warning: str) -> str:
    """One of the table's warnings, ending in the options that avoid it."""
    trials = _trials(table, table.options, table.warnings[warning], (warning,))
    return f"{warning.removesuffix('.')}{_advice(trial.fix for trial in trials if trial.columns)}."


def refusal(table: Table, error: ValueError) -> ValueError:
    """The error with its cause, the file's columns, and a command for each way to read it."""
    options, unclear, cause = table.options, isinstance(error, UnclearError), (str(error),)
    trials = list(_trials(table, options, getattr(error, "fixes", ()), cause))
    working = [trial for trial in trials if trial.columns]
    if not working and table.likely_bounds:
        working = [t for t in _trials(table, options, [table.likely_bounds], cause) if t.columns]
    _, faults, columns = (working or trials[-1:] or [_Trial({}, cause)])[0]
    fixes, columns = [trial.fix for trial in working], columns or table.columns * unclear
    message = f"cannot read the trace {options.path}: {'. Also, '.join(faults)}"
    if not columns:
        return ValueError(f"{message}. {_LAST_RESORT}" if unclear else message)
    lines = [*_describe(columns), "", *map(options.command, fixes)]
    guide = textwrap.indent("\n".join(lines), "  ").rstrip()
    return UnclearError(f"{message}{_advice(fixes)}\n\n{guide}", *fixes)


def _describe(columns: Sequence[Column]) -> list[str]:
    rows = [("position", "name", "range", "distinct values")]
    for column in columns[:_MOST_COLUMNS_SHOWN]:
        numbers, count = column.present, f"{pd.Series(column.data).nunique():,}"
        numeric = len(numbers) and not any(map(cells.is_text, column.sample))
        span = f"{numbers.min():.4g} to {numbers.max():.4g}" if numeric else "text or blank"
        rows.append((str(column.position), repr(column.name[:30])[1:-1], span, count))
    width, more = max(len(row[1]) for row in rows), len(columns) - _MOST_COLUMNS_SHOWN
    lines = [f"{a:>8}  {b:<{width}}  {c:<24}{d:>15}" for a, b, c, d in rows]
    return lines + [f"and {more:,} more"] * (more > 0)
