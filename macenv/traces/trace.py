"""`load_trace`: a file of measurements as gains, slots by users."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from macenv.support import caveats, files
from macenv.support.arrays import Bools, Floats
from macenv.support.frozen import check_trace_path
from macenv.traces.options import Choice, Options


@dataclass(frozen=True, eq=False)
class Trace:
    """A measured channel: the gains of several users, slot by slot."""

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
    """What any result on this trace must say: readings lost or altered, and its warnings."""

    @property
    def complete(self) -> Bools:
        """Which slots have a reading for every user."""
        return np.asarray(~np.isnan(self.gains).any(axis=1))


def load_trace(
    path: files.PathLike,
    unit: str | None = None,
    columns: Choice | None = None,
    user_column: Choice | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    *,
    time_column: Choice | None = None,
    slot_length: float | None = None,
    keep_users: Choice | None = None,
    negatives: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    variable: str | None = None,
    transpose: bool | None = None,
    check_markers: bool = True,
    skip_rows: int | None = None,
    rows: int | None = None,
) -> Trace:
    r"""Read measured gains from a text, Excel, NumPy, MATLAB or HDF5 file of up to 100 MB.

    Where a file could be read in two ways, the error names the options that settle it.

    Args:
        path: The file, which may be gzipped. Its content, not its name, decides how it is read.
        unit: `"db"` (dBm too) or `"linear"`, unless the header or the readings show it.
        columns: The readings, as names, globs, positions from 0 or ranges such as `"0-3"`.
        user_column: For a long table, the column or columns that say whose reading a row is.
        missing: Numbers or words that mean no reading, besides blanks, `-`, `NA` and the like.
        time_column: Numbers or timestamps that put rows into slots. Without it, rows are counted.
        slot_length: A slot, in the times' unit or in seconds. By default, their usual step.
        keep_users: The users to keep, chosen as `columns` are.
        negatives: `"zero"` reads negative numbers as 0. It implies `unit="linear"`.
        delimiter: The character between cells; `" "` for any run of spaces, `\t` for a tab.
        decimal: The decimal mark, `"."` or `","`.
        header: Whether the first row holds names.
        encoding: A text encoding, such as `"cp1251"`.
        variable: The array, dataset or sheet to read.
        transpose: Whether the file has a row for each user, not a column.
        check_markers: Whether to look for numbers that stand for no reading, such as -9999.
        skip_rows: How many lines to skip, above the table and its header.
        rows: How many rows to read, under the header.
    """
    options = Options(**locals())
    from macenv.traces import reader  # these import pandas
    from macenv.traces.table import Table

    check_trace_path(path, TypeError)
    if not (file := Path(path).expanduser()).is_file():
        raise FileNotFoundError(f"there is no trace file at {path}")
    table = Table(options)
    try:
        gains, users, unit = reader.read(table)
    except ValueError as error:
        raise reader.refusal(table, error) from None
    warned = {text: reader.with_advice(table, text) for text in table.warnings}
    if gaps := np.isnan(gains).any(axis=1).sum():
        table.caveats.append(f"{gaps:,} of {len(gains):,} slots lack a reading for some user.")
    for warning in warned.values():
        caveats.warn(f"{file.name}: {warning}")
    notes, kept = (tuple(warned.get(t, t) for t in texts) for texts in (table.notes, table.caveats))
    sha256, gains = hashlib.sha256(table.content).hexdigest(), np.ascontiguousarray(gains)
    return Trace(gains, tuple(users), unit, sha256, notes, kept)
