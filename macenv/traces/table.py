"""A file's columns, before any is taken for a user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from macenv.support.arrays import Floats
from macenv.traces import cells


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    name: str
    """Empty if the file names none."""
    data: list[str] | Floats

    def __str__(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.position}"

    def numbers(self) -> Floats:
        """A first look, with NaN for whatever is not a plain number."""
        if isinstance(self.data, np.ndarray):
            return self.data
        return np.array([_number_or_nan(cell) for cell in self.data])


def _number_or_nan(cell: str) -> float:
    try:
        return cells.to_number(cell, None)
    except ValueError:
        return 0.0 if cells.is_grouped(cell) else np.nan


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    lines: Sequence[int] | None = None
    """The line of the file that each row is on, for messages."""
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, column: Column) -> str:
        return f"row {row}, {column}" if self.lines is None else f"line {self.lines[row]}, {column}"
