"""A text table: we decide its dialect from its first and last lines, and pandas reads the rest."""

import io
import warnings
from collections.abc import Iterable
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from macenv.support.arrays import Ints
from macenv.support.decoding import decode
from macenv.traces import cells, layout
from macenv.traces.options import Options, UnclearError, choose
from macenv.traces.splitting import Lines, Row
from macenv.traces.table import Column, Table, check_size

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_BLANKS = {"NaN", *(case(b) for b in cells.NO_READING for case in (str, str.upper, str.title))}


def read_text(content: bytes, table: Table, given: Options) -> None:
    text, guessed = decode(content, given.encoding)
    if "\0" in text:
        raise ValueError("it is not a text table, nor a NumPy, MATLAB, HDF5 or .xlsx file")
    lines = Lines(text, given)
    del text
    notes, spaced = table.notes, lines.delimiter == " "
    notes += ["Not UTF-8, so read as Windows-1252; if names look wrong, give encoding."] * guessed
    notes.append(f"Cells are separated by {_SEPARATORS.get(lines.delimiter, 'the delimiter')}.")
    above, sample, body = _locate_table(lines, given, table)
    named = above and given.header is not False
    names, units = layout.heading(above, sample, spaced) if named else ([], [])
    if titles := len(above) - bool(names):
        notes.append(f"Skipped {titles} lines of text above the table.")
    width = len(names) or mode(len(row.cells) for row in sample)
    commas = [c for row in sample[:50] for c in row.cells if "," in c and cells.is_number(c)]
    table.decimal_commas = bool(commas) and not cells.ambiguous_number(commas)
    ids = choose(names or [""] * width, given.user_column, "user_column")
    blanks = [*_BLANKS, *given.markers(numeric=False)]
    options = {
        "sep": r"\s+" if spaced else lines.delimiter,
        "decimal": given.decimal or ".,"[table.decimal_commas and lines.delimiter != ","],
        "dtype": dict.fromkeys(ids, object),
        "na_values": {i: [""] if i in ids else blanks for i in range(width)} if ids else blanks,
    }
    frame = _frame(lines, body, width, spaced or not names, options, table)
    names, units = names + [""] * frame.shape[1], units + [""] * frame.shape[1]
    table.columns = [
        Column(i, names[i], np.asarray(c, float if c.dtype.kind in "fiu" else object), units[i])
        for i, (_, c) in enumerate(frame.items())
    ]


def _locate_table(lines: Lines, given: Options, table: Table) -> tuple[list[Row], list[Row], Ints]:
    """The rows above the table, a sample of its own, and all its lines."""
    empty, marked = lines.empty_and_comments()
    remarks = [row for line in marked for row in lines.rows(line[None])]
    comments = layout.comments(remarks, len(lines.numbers) - len(empty))
    kept = np.delete(lines.numbers, np.append(empty, comments).astype(int) - lines.numbers[0])
    seen = kept[: given.table_lines]
    for size in (lines.sample_size, 5_000, len(seen)):  # a preamble may be long
        rows = [*lines.rows(seen[:size]), *lines.rows(seen[size:][-lines.sample_size // 2 :])]
        rows = _as_numbers(rows, given.markers(numeric=False))
        footers = []
        while rows and layout.is_footer(rows[-1], lines.delimiter == " "):
            footers.append(rows.pop().line)
        start = layout.first_data_row([row.cells for row in rows], given.header)
        if start < min(size - 1, len(rows)) or size >= len(seen):
            break
    if start >= len(rows):
        raise UnclearError("it holds no numbers under a header, unless its delimiter is unusual")
    if given.skip_rows is None and given.rows is None:
        table.likely_bounds = layout.likely_bounds(rows, kept)
    first = rows[start].line
    body = kept[slice(*kept.searchsorted([first, min(footers, default=kept[-1] + 1)]))]
    body, rest = body[: given.rows], len(body) - (given.rows or len(body))
    dropped = {
        "empty rows": len(empty),
        "comment lines within the table": sum(first < line < body[-1] for line in comments),
        "lines of text under the table": len(footers),
        f"lines after the first {len(body)} rows": max(rest, 0),
    }
    table.notes.extend(f"Dropped {count} {what}." for what, count in dropped.items() if count)
    above = lines.rows(np.setdiff1d(np.arange(lines.numbers[0], first), empty))
    return list(above), [row for row in rows[start:] if row.line <= body[-1]], body


def _as_numbers(rows: list[Row], markers: list[str]) -> list[Row]:
    """So that a row with the caller's markers, or with numbers in brackets, is not a header."""
    bracketed = [[cell for cell in row.cells if cells.BRACKETED.fullmatch(cell)] for row in rows]
    plain = dict.fromkeys(markers, "NA")
    if sum(map(bool, bracketed)) > 1:  # a single row of them may be names
        plain = {cell: f"-{cell[1:-1]}" for row in bracketed for cell in row} | plain
    return [Row(line, [plain.get(cell, cell) for cell in row]) for line, row in rows]


def _frame(
    lines: Lines, body: Ints, width: int, strict: bool, options: dict[str, Any], table: Table
) -> pd.DataFrame:
    """The parsed table. pandas silently pads a short row, so rows that may be short are checked."""
    content, table.lines = lines.joined(body), body
    frame = _parse(content, options)
    if frame is None or len(frame) != len(body) or frame.shape[1] < width:
        table.lines, most = _check_widths(lines.rows(body), width, strict, table)
        check_size(len(table.lines) * most)
        frame = _parse(content, options | {"names": range(most)})
        if frame is None or len(frame) != len(table.lines):
            raise ValueError(f"a quote is not closed, on line {table.lines[-1]} or above it")
        if joined := len(body) - len(frame):
            table.warn(f'{joined} lines start within quotes; look for a stray ".')
        return frame
    short = frame[width - 1].isna().to_numpy()
    if lines.delimiter != " " and short.any():  # blanks, if no delimiter is missing
        short = short & (content.count(lines.delimiter.encode()) != frame.size - len(frame))
    long = frame.iloc[:, width:].notna().to_numpy(bool).any(axis=1)
    _check_widths(lines.rows(body[short | long]), width, strict, table)
    return frame


def _parse(content: bytes, options: dict[str, Any]) -> pd.DataFrame | None:
    options = options | {"header": None, "keep_default_na": False}
    options["skipinitialspace"] = b" " in content  # it doubles the time
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        # It would round last digits, and cut short a long row that opens one of its chunks.
        options |= {"float_precision": "round_trip", "low_memory": False}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame: pd.DataFrame = pd.read_csv(io.BytesIO(content), **options)
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    others = {i: column for i, column in frame.items() if column.dtype.kind not in "fiu"}
    if mixed := [i for i, column in others.items() if pd.api.types.infer_dtype(column) != "string"]:
        options["dtype"] |= dict.fromkeys(mixed, object)
        frame = pd.read_csv(io.BytesIO(content), **options)
    return frame


def _check_widths(rows: Iterable[Row], width: int, strict: bool, table: Table) -> tuple[Ints, int]:
    """The lines that the rows start on, and the most cells in one."""
    lines, short, most = [], [], width
    for line, row in rows:
        # Under a header, cells that are left off the end of a row can only be blanks.
        if layout.filled_width(row) > width or (strict and len(row) < width):
            hint = "; write NA where there is no reading" * (len(row) < width)
            raise UnclearError(
                f"line {line} has {len(row)} cells where the table has {width}{hint}"
            )
        lines.append(line)
        short += [line] * (len(row) < width)
        most = max(most, len(row))
    if short:
        table.notes.append(f"{len(short)} rows end early, first on line {short[0]}: left blank.")
    return np.array(lines), most
