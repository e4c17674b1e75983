"""From a text file's bytes to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from macenv.traces import cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 500
_DECIMAL_COMMA = re.compile(r"(?<!\S)[+-]?\d+,\d+([eE][+-]?\d+)?(?!\S)")


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2000].count(0) > len(content[:2000]) / 4:
        little = content[1:2000:2].count(0) > content[:2000:2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"it is not {encoding} text; give its encoding") from None
        # Digits are the same in every Windows code page, so only names can come out wrong.
        notes.append("Not UTF-8, so read as Windows-1252; if names look wrong, give the encoding.")
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is not a text table, nor a .npy, .npz or .mat file")
    return re.sub("\r*\n|[\r\x85\u2028]", "\n", text)


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(re.sub(r"[^\S\n]+", " ", line).strip() for line in text.split("\n"))
        text = re.sub('(?m)^""$', "NA", text)  # how pandas writes a gap in a single column
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [Row(reader.line_num, [cells.tidy(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be split into cells: {error}") from None


def _fits(sample: str, delimiter: str) -> bool:
    """Whether most lines with digits split into several cells, and some cell is a number."""
    rows = [row.cells for row in _split(sample, delimiter) if re.search(r"\d", "".join(row.cells))]
    split = [row for row in rows if len(row) > 1 and any(map(cells.is_number, row))]
    return len(split) >= len(rows) / 2 and bool(split)


def _commas_separate(lines: list[str], decimal: str | None) -> bool:
    """For a file with no tabs or semicolons, where `-56,3` may be one number or two."""
    lines = [cells.tidy(line) for line in lines if line.strip()]
    first = next((i for i, line in enumerate(lines) if _DECIMAL_COMMA.search(line)), None)
    if first is None or any("," in _DECIMAL_COMMA.sub("", line) for line in lines[first:]):
        return True
    if decimal:
        return decimal == "."
    above, body = lines[first - 1] if first else "", lines[first:]
    if re.search(r",\S", above):
        return True
    if len(Counter(line.count(",") for line in body)) > 1 or body[0].count(",") > 1:
        return False
    if (above and "," not in above) or sum(map(cells.is_number, body[0].split())) > 1:
        return False
    raise ValueError(
        f"{body[0]!r} may have a decimal comma, or be two columns; "
        'give decimal="," or delimiter=","'
    )


def split_rows(text: str, delimiter: str | None, decimal: str | None) -> tuple[list[Row], str]:
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's way to state it
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if delimiter is None:
        lines = text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
        plain = [line for line in lines if not is_comment(line)]
        sample = "\n".join(lines := plain if len(plain) > len(lines) / 4 else lines)
        delimiter = next((mark for mark in "\t;|" if _fits(sample, mark)), None)
        if delimiter is None:
            delimiter = "," if _fits(sample, ",") and _commas_separate(lines, decimal) else " "
    return _split(text, delimiter), delimiter


def is_comment(start: str) -> bool:
    return start.startswith(("#", "%", "//"))
