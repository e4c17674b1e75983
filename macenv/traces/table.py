"""A file's columns as it holds them, and the notes on how it was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from macenv.support.arrays import AnyArray, Floats, Ints
from macenv.traces import cells, headings
from macenv.traces.options import Fix, Options, UnclearError

MAX_BYTES = 100_000_000
SAMPLE = 2000  # the rows from which a column's nature is judged


class TooLargeError(ValueError):
    """A class of its own, so that it is not reported as damage to the file."""


def check_size(size: float) -> None:
    if size > MAX_BYTES:
        raise TooLargeError("unpacked, it is past the limit of 100 MB; keep fewer columns or rows")


@dataclass(eq=False)
class Column:
    position: int
    name: str  # empty if the file names none
    data: AnyArray  # floats, or strings; NaN for a blank in both
    unit: str = ""  # from the file's row of units; "complex" if `data` are magnitudes |h|

    def __str__(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.position}"

    @cached_property
    def factorized(self) -> tuple[Ints, list[str]]:
        """Each row's index into the distinct cells, and those in order of first appearance."""
        codes, found = pd.factorize(self.data)
        labels = [cells.tidy(c) if isinstance(c, str) else f"{c:.17g}" for c in found.tolist()]
        tidied, distinct = pd.factorize(np.array(labels + [""] * int(codes.min() < 0), object))
        return tidied[codes], distinct.tolist()

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are not blank, of a column of strings only."""
        texts = (c for c in (self.data if self.data.dtype == object else []) if isinstance(c, str))
        return [cell for cell in map(cells.tidy, islice(texts, 200)) if not cells.is_blank(cell)]

    @property
    def n_distinct(self) -> int:
        """The number of distinct cells in its first rows."""
        return len(set(self.data[:SAMPLE].tolist()))

    @cached_property
    def is_dates(self) -> bool:
        return sum(bool(cells.DATE.fullmatch(cell)) for cell in self.sample) > len(self.sample) / 2

    def numbers(self, decimal: str | None = None) -> Floats:
        """NaN for whatever is not a number."""
        if self.data.dtype != object:
            return self.data
        codes, labels = self.factorized
        return np.array([cells.to_number(label, decimal) for label in labels])[codes]

    @cached_property
    def present(self) -> Floats:
        """Its numbers, or none if it is text. A few words among numbers are markers or faults."""
        words = [*filter(cells.is_text, self.sample)]
        if len(set(words)) > 2 and len(words) >= len(self.sample) / 2:
            return np.empty(0)
        numbers = self.numbers()
        if self.sample and np.isnan(numbers).all():
            numbers = np.fmax(self.numbers("."), self.numbers(","))
        return numbers[~blank] if (blank := np.isnan(numbers)).any() else numbers

    @cached_property
    def is_whole(self) -> bool:
        """Whether its numbers could be counts or ids."""
        head = self.present[:SAMPLE]
        return bool(((head >= 0) & (head == np.floor(head))).all())

    @cached_property
    def kind(self) -> str:
        """As its name says, unless that is a label's, such as `node`, over plain readings."""
        kind = headings.kind(self.name) if self.name else ""
        return kind if kind not in headings.LABELS or self.is_whole else ""


def labels(columns: Sequence[Column], joint: str = " > ") -> tuple[Ints, list[str]]:
    """As `Column.factorized`, for the cells of several columns together."""
    codes, names = columns[0].factorized
    for more, parts in (column.factorized for column in columns[1:]):
        codes, pairs = pd.factorize(codes * len(parts) + more)
        names = [names[pair // len(parts)] + joint + parts[pair % len(parts)] for pair in pairs]
    return codes, names


@dataclass
class Table:
    options: Options
    content: bytes = b""  # the file's, once it has been read
    columns: list[Column] = field(default_factory=list)
    lines: Ints | None = None  # the line of the file that each row is on
    decimal_commas: bool = False
    notes: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)  # the notes that results must repeat
    warnings: dict[str, Sequence[Fix]] = field(default_factory=dict)  # caveats, and their fixes
    likely_fault: UnclearError | None = None  # to be reported in place of any later error
    likely_bounds: Fix = field(default_factory=dict)  # skip_rows and rows, if no other fix works

    def afresh(self, options: Options) -> "Table":
        """For other options. Text is slow to parse, so its columns are kept where they can be."""
        if self.lines is None or options.parsing != self.options.parsing:
            return Table(options, self.content)
        return Table(options, self.content, self.columns, self.lines, self.decimal_commas)

    def place(self, row: int, column: Column) -> str:
        if self.lines is None:
            return f"row {row + (self.options.skip_rows or 0)}, {column}"
        return f"line {self.lines[row]}, {column}"

    def caveat(self, text: str) -> None:
        self.notes.append(text)
        self.caveats.append(text)

    def warn(self, text: str, *fixes: Fix) -> None:
        """A caveat that may mean a misreading."""
        self.caveat(text)
        self.warnings[text] = fixes

    def choice_of(self, columns: Sequence[Column]) -> Any:
        """The value of an option that selects `columns`, in Python and on the command line."""
        names = [column.name for column in self.columns]
        first, last = columns[0].position, columns[-1].position
        if len(columns) == last - first + 1 > 4 and not any(map(str.isdecimal, names)):
            return f"{first}-{last}"
        plain = {name for name in names if name and "," not in name and names.count(name) == 1}
        items = [column.name if column.name in plain else column.position for column in columns]
        return items if len(items) > 1 else items[0]
