"""Finding the table among a text file's rows: past its title, and under its header."""

import re
from collections import Counter
from collections.abc import Sequence

from macenv.traces import cells
from macenv.traces.splitting import Row, decode, is_comment, split_rows
from macenv.traces.table import Column, Table

_DATE = re.compile(r"\d+[-:/.]\d")
_TAG = re.compile(r"#\w+")
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_text(
    content: bytes, encoding: str | None, delimiter: str | None, decimal: str | None,
    header: bool | None, markers: Sequence[str],
) -> Table:  # fmt: skip
    notes: list[str] = []
    every, delimiter = split_rows(decode(content, encoding, notes), delimiter, decimal)
    notes.append(f"Cells are separated by {_SEPARATORS.get(delimiter, repr(delimiter))}.")
    spaced = delimiter == " "
    filled = [row for row in every if any(row.cells)]
    if empty := len(every) - len(filled):
        notes.append(f"Dropped {empty} empty rows.")
    if markers:
        filled = [Row(n, ["NA" if cell in markers else cell for cell in row]) for n, row in filled]
    rows = _without_comments(filled)
    while rows and _is_footer(rows[-1]):
        notes.append(f"Dropped line {rows.pop().line}, which is text under the table.")
    if not any(cells.is_number(cell) for row in rows for cell in row.cells):
        raise ValueError("it holds no numbers; if its cells are oddly separated, give delimiter")
    body = rows[_first_data_row(rows, header) :]
    if not body:
        raise ValueError("it has a header but no readings")
    above = [row for row in filled if row.line < body[0].line]
    if comments := sum(body[0].line <= row.line <= body[-1].line for row in filled) - len(body):
        notes.append(f"Dropped {comments} comment lines within the table.")
    width = max(len(row.cells) for row in body)
    names = None if header is False else _header(above, body, spaced)
    if titles := len(above) - bool(names):
        notes.append(f"Skipped {titles} lines of text above the table.")
    _check_widths(body, len(names) if names else None, spaced, notes)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in body]
    data = [list(column) for column in zip(*padded, strict=True)]
    names = (names or []) + [""] * width
    columns = [Column(position, names[position], each) for position, each in enumerate(data)]
    return Table(columns, [row.line for row in body], notes)


def _without_comments(rows: Sequence[Row]) -> list[Row]:
    """A row with readings may start as a comment does: with an error cell, or a user like #1."""
    tagged = sum(bool(_TAG.fullmatch(row.cells[0])) for row in rows)

    def is_data(first: str, *rest: str) -> bool:
        faulty = re.fullmatch(r"#{3,}|#[A-Z/0]+[!?]?", first)
        user = _TAG.fullmatch(first) and tagged > max(2, len(rows) / 50)
        return bool(faulty or user) and (not rest or any(map(cells.is_number, rest)))

    return [row for row in rows if not is_comment(row.cells[0]) or is_data(*row.cells)]


def _is_footer(row: Row) -> bool:
    """A lone remark or rule. A date is a slot with no readings, and one word may be a marker."""
    first = row.cells[0]
    lone_text = cells.is_text(first) and not any(row.cells[1:]) and not _DATE.match(first)
    return lone_text and (" " in first or not any(map(str.isalnum, first)))


def _first_data_row(rows: Sequence[Row], header: bool | None) -> int:
    sample = [row.cells for row in rows if any(map(cells.is_number, row.cells))][-200:]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    sample = [row for row in sample if len(row) == width]
    numeric = [
        position
        for position, column in enumerate(zip(*sample, strict=True))
        if sum(map(cells.is_number, column)) > sum(map(cells.is_text, column))
    ]
    starts = [row[0] for row in sample if re.search(r"\d", row[0])]
    timed = len(starts) > len(sample) / 2 and _are_times(starts)
    for index, (_, row) in enumerate(rows):
        if timed and cells.is_text(row[0]) and not _DATE.match(row[0]):
            continue
        found = [row[position] for position in numeric if position < len(row)]
        words, numbers = any(map(cells.is_text, found)), list(filter(cells.is_number, found))
        # Beside a word, whole numbers may be names; other numbers make it a faulty row of data.
        if words and (len(row) < width or all(number.isdigit() for number in numbers)):
            continue
        labelled = any(cells.is_text(cell) and not _DATE.match(cell) for cell in row)
        silent_slot = len(row) >= width and row[0] and not labelled
        if not (numbers or silent_slot):
            continue
        if header is None:
            return index + _numbers_are_names(row, [each.cells for each in rows[index + 1 :][:200]])
        return index + (header and (index == 0 or _used(rows[index - 1].cells) < width))
    return len(rows)


def _are_times(column: Sequence[str]) -> bool:
    if all(map(_DATE.match, column)) and not any(map(cells.is_number, column)):
        return True
    values = Column(0, "", list(column)).numbers()
    return len(values) > 2 and bool((values[1:] >= values[:-1]).all())


def _numbers_are_names(row: list[str], below: list[list[str]]) -> bool:
    if not below:
        return False
    if not row[0] and all(cells.is_date(each[0]) for each in below):
        return True
    labels = row[1:] if not row[0] else row
    counts = [[str(start + i) for i in range(len(labels))] for start in (0, 1)]
    readings = [c for each in below for c in each[len(row) - len(labels) :] if cells.is_number(c)]
    over_negatives = all(map(str.isdigit, labels)) and all(cell[0] == "-" for cell in readings)
    if over_negatives or (labels in counts and not row[0] and all(each[0] for each in below)):
        return len(row) > 1
    if len(labels) > 1 and labels == counts[0] and not all(map(str.isdigit, readings)):
        raise ValueError(
            f"its first row, {' '.join(row)}, may be names or readings; "
            "give header=True or header=False"
        )
    return False


def _used(row: Sequence[str]) -> int:
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


def _header(above: Sequence[Row], body: Sequence[Row], spaced: bool) -> list[str] | None:
    if not above:
        return None
    width = Counter(_used(row.cells) for row in body).most_common(1)[0][0]
    line, names = above[-1]
    units = all(re.fullmatch(r"[\[(].*[\])]|dB[mW]?|s|ms|-|", name) for name in names)
    units = units or len(set(names)) < len(names) - names.count("")
    if units and len(above) > 1 and _used(above[-2].cells) >= width:
        line, names = above[-2]
    commented = is_comment(names[0])
    if commented and (names[0].strip("#%/") or len(names) > width):  # as numpy.savetxt writes it
        first = names[0].lstrip("#%/ ")
        names = [first, *names[1:]] if first else names[1:]
    if len(names) == width - 1 and [row.cells[0] for row in body[:2]] == ["1", "2"]:
        return ["", *names]  # R gives its row numbers no name
    if spaced or commented:
        return names if len(names) == max(len(row.cells) for row in body) else None
    if len(names) < width and _used(names) > 1:
        raise ValueError(
            f"line {line} has {len(names)} names, but the rows under it have {width} cells; "
            "mend it, give delimiter, or give header=False if it is a title"
        )
    return names if _used(names) > 1 or width == 1 else None


def _check_widths(body: Sequence[Row], named: int | None, spaced: bool, notes: list[str]) -> None:
    width = named or Counter(len(row.cells) for row in body).most_common(1)[0][0]
    short = [row for row in body if len(row.cells) < width]
    # Under a header, cells that are left off the end of a row can only be blanks.
    odd = [row for row in body if _used(row.cells) > width] + (short if spaced or not named else [])
    if odd:
        raise ValueError(
            f"line {odd[0].line} has {len(odd[0].cells)} cells where the table has {width}; "
            "write NA where there is no reading, or give delimiter"
        )
    if short:
        notes.append(f"{len(short)} rows end early, first on line {short[0].line}: read as blanks.")
