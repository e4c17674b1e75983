"""Finding the table among a text file's rows: past its title, and under its header."""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise
from statistics import mode

from macenv.support.arrays import Ints
from macenv.traces import cells, headings
from macenv.traces.options import Fix, UnclearError
from macenv.traces.splitting import COMMENT, Row

_DATE = re.compile(r"\d+[-:/.]\d")
_UNIT = re.compile(r"[\[(].*[\])]|dB[mW]?|[mk]?W|s|ms|-|")


def comments(rows: Sequence[Row], total: int) -> list[int]:
    """The lines of `rows` that are comments, and not data that starts with #N/A or a user #1."""
    tagged = sum(bool(re.fullmatch(r"#\w+", row.cells[0])) for row in rows) > max(2, total / 50)
    data = re.compile(r"#{3,}|#[A-Z/0]+[!?]?|#N/A" + r"|#\w+" * tagged)
    return [
        line
        for line, (first, *rest) in rows
        if not data.fullmatch(first) or (rest and not any(map(cells.is_number, rest)))
    ]


def is_footer(row: Row, spaced: bool) -> bool:
    """A lone remark or rule. A date is a slot with no readings, and one word may be a marker."""
    words = spaced and all(map(cells.is_text, row.cells)) and len(set(row.cells)) > 1
    first, *rest = [" ".join(row.cells)] if words else row.cells
    lone_text = cells.is_text(first) and not any(rest) and not _DATE.match(first)
    return lone_text and (" " in first or not any(map(str.isalnum, first)))


def filled_width(row: Sequence[str]) -> int:
    return next((count for count in range(len(row), 0, -1) if row[count - 1]), 0)


def first_data_row(rows: Sequence[list[str]], header: bool | None) -> int:
    """The index of the first row under the title, header and units; `len(rows)` if none is."""
    if not (sample := [row for row in rows if any(map(cells.is_number, row))][-200:]):
        return len(rows)
    width = mode(map(len, sample))
    sample = [row for row in sample if len(row) == width]
    numeric = [
        position
        for position, column in enumerate(zip(*sample[-50:], strict=True))
        if sum(map(cells.is_number, column)) > sum(map(cells.is_text, column))
    ]
    starts = [row[0] for row in sample if re.search(r"\d", row[0])]
    timed = len(starts) > len(sample) / 2 and _are_times(starts)
    for index, row in enumerate(rows):
        if timed and cells.is_text(row[0]) and not _DATE.match(row[0]):
            continue
        found = [row[position] for position in numeric if position < len(row)]
        words, numbers = any(map(cells.is_text, found)), list(filter(cells.is_number, found))
        above = rows[index - 1] if index else []
        under_header = filled_width(above) >= width and any(map(_names_time_or_user, above))
        stamped = under_header and any(cells.DATE.fullmatch(c) or cells.is_number(c) for c in row)
        # Beside a word, whole numbers may be names; other numbers make it a faulty row of data.
        named = words and (len(row) < width or all(number.isdigit() for number in numbers))
        labelled = any(cells.is_text(cell) and not _DATE.match(cell) for cell in row)
        empty = not numbers and (len(row) < width or not row[0] or labelled)
        if (named or empty) and not (stamped and not any(map(_names_time_or_user, row))):
            continue
        if under_header and all(map(_UNIT.fullmatch, row)):
            continue  # a slot with no readings would still have its time or its user
        if header is None:
            return index + (not under_header and _numbers_are_names(row, rows[index + 1 :][:200]))
        return index + (header and filled_width(above) < width)
    return len(rows)


def _names_time_or_user(name: str) -> bool:
    return bool(headings.TIME.fullmatch(name)) or headings.kind(name) == "user"


def _are_times(column: Sequence[str]) -> bool:
    if all(map(_DATE.match, column)) and not any(map(cells.is_number, column)):
        return True
    return len(column) > 2 and all(a <= b for a, b in pairwise(map(cells.to_number, column)))


def _numbers_are_names(row: list[str], below: Sequence[list[str]]) -> bool:
    if not below or (not row[0] and all(cells.DATE.fullmatch(each[0]) for each in below)):
        return bool(below)
    if not all(map(str.isdigit, labels := row if row[0] else row[1:])):
        return False
    counts = [[str(start + i) for i in range(len(labels))] for start in (0, 1)]
    readings = [c for each in below for c in each[len(row) - len(labels) :] if cells.is_number(c)]
    indexed = labels in counts and not row[0] and all(each[0] for each in below)
    if indexed or all(cell[0] == "-" for cell in readings):
        return len(row) > 1
    counting = labels == counts[0] and not all(map(str.isdigit, readings))
    if len(labels) > 1 and (counting or _dwarfs_its_column(row, below)):
        reason = "its first row may be names or readings"
        raise UnclearError(reason, {"header": True}, {"header": False})
    return False


def _dwarfs_its_column(row: list[str], below: Sequence[list[str]]) -> bool:
    """Whether a number in `row`, such as a station's code, is 100 times any in its column."""
    for top, *column in zip(row, *(each for each in below if len(each) == len(row)), strict=True):
        sizes = [abs(cells.to_number(cell)) for cell in column if cells.is_number(cell)]
        high = len(sizes) > 3 and cells.to_number(top) > 100 * max(1, *sizes)
        if high and not cells.is_usual_marker(cells.to_number(top)):
            return True
    return False


def likely_bounds(rows: Sequence[Row], kept: Ints) -> Fix:
    """`skip_rows` and `rows` for the commonest kind of row, if no other line interrupts those."""
    numeric = {row.line: len(row.cells) for row in rows if any(map(cells.is_number, row.cells))}
    width = mode(numeric.values() or [0])
    runs = [
        [row.line for row in run]
        for fits, run in groupby(rows, lambda row: len(row.cells) == width)
        if fits
    ]
    if len(runs := [run for run in runs if numeric.keys() & run]) != 1:
        return {}
    data = [line for line in runs[0] if line in numeric]
    bounds = {"skip_rows": runs[0][0] - 1} if runs[0][0] > rows[0].line else {}
    if data[-1] < rows[-1].line:
        bounds["rows"] = int(((data[0] <= kept) & (kept <= data[-1])).sum())
    return bounds


def heading(above: Sequence[Row], body: Sequence[Row], spaced: bool) -> tuple[list[str], list[str]]:
    """The columns' names and units. Either may be empty."""
    width = mode(filled_width(row.cells) for row in body)
    (line, names), units = above[-1], list[str]()
    unit_like = all(map(_UNIT.fullmatch, names)) or len(set(names)) < len(names) - names.count("")
    if unit_like and len(above) > 1 and filled_width(above[-2].cells) >= width:
        (line, names), units = above[-2], names
    commented = names[0].startswith(COMMENT)
    if commented and (names[0].strip("#%/") or len(names) > width):  # as numpy.savetxt writes it
        first = names[0].lstrip("#%/ ")
        names = [first, *names[1:]] if first else names[1:]
    if len(names) == width - 1 and [row.cells[0] for row in body[:2]] == ["1", "2"]:
        return ["", *names], []  # R gives its row numbers no name
    most, joined = max(len(row.cells) for row in body), " ".join(names)
    if spaced and len(names) > most and headings.unit(joined):  # as in "SINR (dB)"
        names = [joined] if most == 1 else re.findall(r"\S+(?: [\[(].*?[\])])?", joined)
    if spaced or commented:
        return (names, units) if len(names) == most else ([], [])
    if len(names) < width and filled_width(names) > 1:
        reason = f"line {line} has {len(names)} names, but the rows under it have {width} cells"
        raise UnclearError(f"{reason}, so it may be a title", {"header": False})
    return (names, units) if filled_width(names) > 1 or width == 1 else ([], [])
