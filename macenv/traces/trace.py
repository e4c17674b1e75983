"""`load_trace`: a file of measurements as gains, slots by users."""

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

import numpy as np

from macenv.support import checks, files
from macenv.support.arrays import Bools, Floats
from macenv.traces import binary, cells, readings, roles, selection
from macenv.traces.selection import Choice
from macenv.traces.table import Column, Table
from macenv.traces.text import read_text


@dataclass(frozen=True, eq=False)
class Trace:
    """A measured channel."""

    gains: Floats = field(repr=False)
    """(slots, users): linear power gains as measured, NaN where there is no reading."""
    users: tuple[str, ...]
    unit: str
    """Of the file's numbers."""
    sha256: str
    """Of the file's bytes."""
    notes: tuple[str, ...]
    """How the file was read, and what was dropped and why."""
    caveats: tuple[str, ...] = ()
    """What any result on this trace must say: readings lost or altered, and the reader's doubts."""

    @property
    def complete(self) -> Bools:
        """Which slots have a reading for every user."""
        return np.asarray(~np.isnan(self.gains).any(axis=1))


def load_trace(
    path: files.PathLike,
    unit: str | None = None,
    columns: Choice | None = None,
    user_column: str | int | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    variable: str | None = None,
    transpose: bool | None = None,
    check_markers: bool = True,
    negatives: str | None = None,
) -> Trace:
    """Read a text table, or a `.npy`, `.npz` or `.mat` file, of at most 100 MB.

    The keyword-only options are detected. Where a file leaves one open, the error names it.

    Args:
        path: The file. Its content, not its name, decides how it is read.
        unit: `"db"` (dBm too) or `"linear"`. It may be left out if readings are negative.
        columns: Names, globs or positions from 0. By default, all numeric columns but an evident
            time or index.
        user_column: For a long table, the column that says whose reading a row is. Users come in
            order of first appearance, and are cut to the shortest series.
        missing: Numbers or words that mean no reading, besides blanks, `-`, `NA` and the like.
        delimiter: The character between cells; `" "` for any run of spaces.
        decimal: `"."` or `","`.
        header: Whether the first row holds names.
        encoding: A text encoding, such as `"cp1251"`.
        variable: The array to read from a `.npz` or `.mat` file.
        transpose: Whether the file has a row for each user, not a column.
        check_markers: Whether to refuse a repeated value far outside the other readings.
        negatives: `"zero"` reads negative numbers as 0, as a solar panel's at night need. It
            implies `unit="linear"`.
    """
    if unit is not None:
        unit = checks.one_of("unit", str(unit).lower().replace("dbm", "db"), ["db", "linear"])
    if negatives is not None:
        checks.one_of("negatives", negatives, ["zero"])
        if unit == "db":
            raise ValueError('negatives="zero" is for linear readings; leave it out for dB')
        unit = "linear"
    decimal = None if decimal is None else checks.one_of("decimal", decimal, ".,")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    words, marks = _markers(missing)
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"there is no trace file at {path}")
    try:
        binary.check_size(file.stat().st_size)
        content = file.read_bytes()
        if binary.is_binary(file, content):
            table = binary.read_binary(content, variable)
        else:
            table = read_text(content, encoding, delimiter, decimal, header, words)
        users, chosen = _columns(table, columns, user_column)
        numbers = readings.read_numbers(table, chosen, unit == "linear", decimal)
        if (marked := np.isin(numbers, marks)).any():
            numbers[marked] = np.nan
            table.notes.append(f"Took {marked.sum()} markers as no reading.")
        if negatives and (below := numbers < 0).any():
            numbers[below] = 0
            table.notes.append(f"Read {below.sum():,} negative readings as 0.")
        unit = _checked_unit(unit, numbers)
        gains = readings.to_gains(table, chosen, numbers, unit == "linear", check_markers)
        names = [column.name or str(column.position) for column in chosen]
        if users is not None:
            gains, names = _by_user(table, users, gains[:, 0])
        elif _lies_on_its_side(gains, transpose, chosen):
            gains, names = gains.T.copy(), [str(row) for row in range(len(gains))]
    except ValueError as error:
        raise ValueError(f"cannot read the trace {path}: {error}") from None
    caveats = tuple(note for note in table.notes if "readings as 0" in note or "cutting" in note)
    sha256 = hashlib.sha256(content).hexdigest()
    return Trace(gains, tuple(names), unit, sha256, tuple(table.notes), caveats)


def _markers(missing: object) -> tuple[list[str], list[float]]:
    given = [] if missing is None else missing
    words, numbers = [], []
    for item in given if isinstance(given, list | tuple | set | np.ndarray) else [given]:
        if isinstance(item, str) and not cells.is_number(item):
            words.append(cells.tidy(item))
        elif isinstance(item, str | Real):
            numbers.append(cells.to_number(str(item), None))
        else:
            raise ValueError(f"missing takes numbers or words, got {item!r}")
    return words, numbers


def _columns(
    table: Table, columns: Choice | None, user_column: str | int | None
) -> tuple[Column | None, list[Column]]:
    users, *more = (
        [None] if user_column is None else selection.choose(table, user_column, "user_column")
    )
    if columns is None:
        chosen = roles.reading_columns(table, users)
    else:
        chosen = selection.choose(table, columns, "columns")
        if others := len(table.columns) - len(chosen) - (users is not None):
            table.notes.append(f"Left out {others} columns that were not chosen.")
        if users is None and len(chosen) == 1 and (reason := roles.why_long(table, chosen)):
            warnings.warn(f"reading the trace as one user, although {reason}", stacklevel=3)
    if users is not None and (more or len(chosen) > 1 or chosen[0] is users):
        raise ValueError(
            "a long table needs one user_column and one other column of readings; name one of "
            f"{', '.join(map(str, chosen))} with columns"
        )
    return users, chosen


def _checked_unit(unit: str | None, numbers: Floats) -> str:
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        raise ValueError("the chosen columns hold no readings; check columns and missing")
    # One repeated negative value could be a marker among linear gains.
    if unit is None and len(np.unique(known[known < 0])) < 2:
        raise ValueError('its readings could be in either unit; give unit="db" or unit="linear"')
    return unit or "db"


def _lies_on_its_side(gains: Floats, transpose: bool | None, chosen: Sequence[Column]) -> bool:
    slots, users = gains.shape
    if transpose is None and users > max(2 * slots, 30 if chosen[-1].name else 12):
        raise ValueError(
            f"it would be {slots} slots of {users} users; give transpose=True if each row is a "
            "user, or else transpose=False"
        )
    return bool(transpose)


def _by_user(table: Table, users: Column, gains: Floats) -> tuple[Floats, list[str]]:
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(users.data):
        name = label if isinstance(label, str) else f"{label:.17g}"
        if name in ("", "nan"):
            raise ValueError(f"{table.place(row, users)} names no user; fill it in or delete it")
        rows.setdefault(name, []).append(row)
    shortest = min(rows, key=lambda name: len(rows[name]))
    slots = len(rows[shortest])
    if dropped := len(gains) - slots * len(rows):
        table.notes.append(
            f"Dropped {dropped} readings, cutting every user to the {slots} of {shortest!r}."
        )
    return np.column_stack([gains[each[:slots]] for each in rows.values()]), list(rows)
