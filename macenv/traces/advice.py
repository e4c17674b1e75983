"""The options that a refusal or a warning advises. Each set is first tried on the file."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from macenv.traces import cells
from macenv.traces.attempts import Attempt, TraceFile
from macenv.traces.options import Fix, Options, UnclearError
from macenv.traces.table import Column, Table

_MOST_FAULTS = 4  # such as unclear columns, then their unit, then two markers
_MOST_COLUMNS_SHOWN = 24
_WAY_OUT = (
    "A table between other lines needs skip_rows and rows. Failing that, read the file with "
    "pandas, and save the readings with to_csv"
)


class _Trial(NamedTuple):
    fix: Fix
    table: Table
    error: ValueError | None
    gains_hash: int
    faults_met: tuple[str, ...]  # on the way to `fix`, after the first


def _trials(
    file: TraceFile, given: Options, fixes: Iterable[Fix], faults_met: tuple[str, ...] = ()
) -> Iterator[_Trial]:
    """Each fix and its result. One that meets another fault is extended by that fault's fixes."""
    for fix in fixes:
        try:
            options = replace(given, **fix)
        except ValueError:  # it contradicts what the caller gave
            continue
        attempt = file.attempt(options)
        if len(faults_met) < _MOST_FAULTS and (more := getattr(attempt.error, "fixes", ())):
            extended = [fix | each for each in more if fix | each != fix]
            yield from _trials(file, given, extended, (*faults_met, str(attempt.error)))
        else:
            error = attempt.error
            if not (error or (attempt.gains > 0).any()):
                error = ValueError("with the options given, none of its readings is above 0")
            gains_hash = hash((attempt.gains.shape, attempt.gains.tobytes()))
            yield _Trial(fix, attempt.table, error, gains_hash, faults_met)


def _working(trials: Iterable[_Trial]) -> list[_Trial]:
    """Those that read the file: for each distinct result, the one with the fewest options."""
    ways: dict[int, _Trial] = {}
    for trial in trials:
        if not trial.error and len(trial.fix) <= len(ways.get(trial.gains_hash, trial).fix):
            ways[trial.gains_hash] = trial
    return list(ways.values())


def _give(ways: Iterable[_Trial]) -> str:
    texts = (" and ".join(f"{key}={value!r}" for key, value in way.fix.items()) for way in ways)
    return f"give {', or '.join(texts)}"


def advise_in_warnings(file: TraceFile, table: Table) -> None:
    """End each of the table's warnings with the options that avoid it."""
    advised = {
        text: f"{text.removesuffix('.')}; {_give(ways)}."
        for text, fixes in table.warnings.items()
        if (ways := _working(_trials(file, table.options, fixes)))
    }
    table.notes = [advised.get(text, text) for text in table.notes]
    table.caveats = [advised.get(text, text) for text in table.caveats]
    table.warnings = {advised.get(text, text): () for text in table.warnings}


def refusal(file: TraceFile, failed: Attempt) -> ValueError:
    """The error with its cause, the file's columns, and a command for each way to read it."""
    table, options = failed.table, failed.table.options
    message = f"cannot read the trace {options.path}: {failed.error}"
    trials = list(_trials(file, options, getattr(failed.error, "fixes", ())))
    ways = _working(trials)
    if not ways and table.likely_bounds:
        ways = _working(_trials(file, options, [table.likely_bounds]))
    if ways:
        message = ". Also, ".join([message, *ways[0].faults_met])
        fixes = [way.fix for way in ways]
        lines = [*_describe(ways[0].table.columns), "", *map(options.command, fixes)]
        guide = textwrap.indent("\n".join(lines), "  ")
        return UnclearError(f"{message}; {_give(ways)}\n\n{guide}", *fixes)
    if trials:
        message += f". Also, {trials[-1].error}"
    if isinstance(failed.error, UnclearError):
        guide = textwrap.indent("\n".join(_describe(table.columns)), "  ")
        message += f"\n\n{guide}" if table.columns else f". {_WAY_OUT}"
    return ValueError(message)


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
