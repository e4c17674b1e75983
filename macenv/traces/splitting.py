"""A text file's lines, and the delimiter that splits them into cells."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from macenv.support.arrays import Ints
from macenv.traces import cells
from macenv.traces.options import Options, UnclearError

COMMENT = ("#", "%", "//")
_DECIMAL_COMMA = re.compile(r"(?<!\S)[+-]?\d+,\d+([eE][+-]?\d+)?(?!\S)")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Lines:
    """Lines by their numbers from 1, so that only those which we look at become strings."""

    def __init__(self, text: str, given: Options) -> None:
        delimiter = given.delimiter
        if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's way to state it
            delimiter, text = delimiter or hint[1], text[hint.end() :]
        if not text.isascii():
            text = re.sub("[\xa0\u2000-\u200a\u202f\u3000]", " ", text).replace("\u2212", "-")
        if delimiter and not delimiter.isascii():  # pandas splits at a single byte
            text, delimiter = text.replace(delimiter, "\1"), "\1"
        self._data = b"".join([b"\n", text.encode(), b"" if text.endswith("\n") else b"\n"])
        self._ends = np.flatnonzero(np.frombuffer(self._data, np.uint8) == ord("\n"))
        self.numbers = np.arange(1 + (given.skip_rows or 0), len(self._ends))
        if not len(self.numbers):
            raise ValueError(f"it has only {len(self._ends) - 1} lines; lower skip_rows")
        self.sample_size = min(max(5_000 * len(self._ends) // len(self._data), 20), 100)
        self.delimiter = delimiter or self._detect(self.numbers[: given.table_lines], given.decimal)
        if self.delimiter == " ":  # "" is how pandas writes a gap in a single column
            self._data = re.sub(rb'\n""(?=\n)', b"\nNA", self._data.replace(b"\t", b" "))

    def _detect(self, numbers: Ints, decimal: str | None) -> str:
        ends = np.append(numbers[: self.sample_size], numbers[-self.sample_size :])
        lines = self.joined(np.unique(ends)).decode().split("\n")
        plain = [line for line in lines if not line.startswith(COMMENT)]
        sample = "\n".join(lines := plain if len(plain) > len(lines) / 4 else lines)
        found = next((mark for mark in "\t;|," if mark in sample and _fits(sample, mark)), " ")
        return " " if found == "," and not _commas_separate(lines, decimal) else found

    def empty_and_comments(self) -> tuple[Ints, Ints]:
        """The lines with no filled cell, and those that start as a comment does."""
        padding = re.escape(' \t"'.replace(self.delimiter.strip(" ") or "\0", ""))
        form = re.compile(
            rf"[{padding}]*(#|%|//)|[{padding}{re.escape(self.delimiter)}]*\n".encode()
        )
        starts = self._ends[self.numbers[0] - 1 : -1] + 1
        openers = list(f'\n \t"#%/{self.delimiter}'.encode())
        odd = np.flatnonzero(np.isin(range(256), openers)[np.frombuffer(self._data, "u1")[starts]])
        matches = (form.match(self._data, start) for start in starts[odd].tolist())
        kinds = np.array([0 if not match else 2 if match[1] else 1 for match in matches], int)
        return self.numbers[odd[kinds == 1]], self.numbers[odd[kinds == 2]]

    def joined(self, numbers: Ints) -> bytes:
        apart = np.flatnonzero(np.diff(numbers) != 1)
        first, last = np.r_[numbers[:1], numbers[apart + 1]], np.r_[numbers[apart], numbers[-1:]]
        runs = zip(self._ends[first - 1] + 1, self._ends[last] + 1, strict=True)
        return b"".join(self._data[start:end] for start, end in runs)

    def rows(self, numbers: Ints) -> Iterator[Row]:
        for index, row in _split(self.joined(numbers).decode(), self.delimiter):
            yield Row(int(numbers[index]), row)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = (line.strip() + "\n" if delimiter == " " else line for line in io.StringIO(text))
    reader, index = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            yield Row(index, [*map(cells.tidy, row)] or [""])
            index = reader.line_num
    except csv.Error as error:
        raise ValueError(f'it cannot be split into cells ({error}); look for a stray "') from None


def _is_word(cell: str) -> bool:
    return cells.is_text(cell) and not cells.BRACKETED.fullmatch(cell)


def _fits(sample: str, delimiter: str) -> bool:
    """Whether most lines with digits split into several cells, with a number or a blank."""
    rows = [row for _, row in _split(sample, delimiter) if re.search(r"\d", "".join(row))]
    split = [row for row in rows if len(row) > 1 and not all(map(_is_word, row))]
    return len(split) >= len(rows) / 2 and bool(split)


def _commas_separate(lines: list[str], decimal: str | None) -> bool:
    """For a file with no tabs or semicolons, where `-56,3` may be one number or two."""
    lines = [cells.tidy(line) for line in lines if line.strip()]
    first = next((i for i, line in enumerate(lines) if _DECIMAL_COMMA.search(line)), None)
    if first is None or any("," in _DECIMAL_COMMA.sub("", line) for line in lines[first:]):
        return True
    above, body = lines[first - 1] if first else "", lines[first:]
    if decimal or re.search(r",\S", above):
        return decimal != ","
    several = {line.count(",") for line in body} != {1}
    if several or (above and "," not in above) or sum(map(cells.is_number, body[0].split())) > 1:
        return False
    reason = f"{body[0]!r} may have a decimal comma or two columns"
    raise UnclearError(reason, {"decimal": ","}, {"delimiter": ","})
