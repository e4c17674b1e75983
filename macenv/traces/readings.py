"""From the columns of readings to linear gains, refusing what cannot be a gain."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from macenv.support.arrays import Floats
from macenv.traces import cells, headings, markers
from macenv.traces.options import Fix, UnclearError
from macenv.traces.table import SAMPLE, Column, Table

_SCALE = re.compile(r"(?<![A-Za-z])dB[mW]\b|(?<=[(\[])[kmunμ]?W(?=[)\]])")
_DECIMAL_MARKS = ({"decimal": ","}, {"decimal": "."})
_LOSS_DB = 50  # levels that never fall below this are hardly gains or SNRs


def read_gains(table: Table, columns: Sequence[Column]) -> tuple[Floats, str]:
    """(rows, columns), with NaN where there is no reading; and the unit of the file's numbers."""
    if amplitudes := [c for c in columns if c.unit == "complex" or _any_cell(cells.is_complex, c)]:
        if table.options.unit == "db" or len(amplitudes) < len(columns):
            raise ValueError("complex coefficients are not dB, and cannot go with real columns")
        table.caveat("Read complex coefficients as their squared magnitudes.")
    unit = "linear" if amplitudes else _stated_unit(table, columns)
    numbers = _numbers(table, columns, unit == "linear")
    if amplitudes:
        numbers **= 2
    if unit != "db":
        unit = _settle_negatives(table, columns, numbers, unit)
    markers.check(table, columns, numbers, unit)
    if unit == "db":
        if _like_losses(columns, numbers[:SAMPLE]):
            table.warn("Read a loss as a gain; negate its dB values in the file.")
        np.power(10.0, np.divide(numbers, 10, out=numbers), out=numbers)
    elif table.options.negatives:
        numbers[numbers < 0] = 0
    return numbers, unit


def _like_losses(columns: Sequence[Column], levels: Floats) -> bool:
    named = levels[:, [column.kind in headings.LOSSES for column in columns]]
    if ((named > 0).sum(axis=0) > (named <= 0).sum(axis=0)).any():
        return True
    may_be_high = any(column.kind in ("snr", "sinr", "gain", "power") for column in columns)
    return not may_be_high and np.fmin.reduce(levels, axis=None) > _LOSS_DB


def _any_cell(test: Callable[[str], object], column: Column) -> bool:
    return bool(column.sample) and any(map(test, column.factorized[1]))


def _stated_unit(table: Table, columns: Sequence[Column]) -> str | None:
    """The unit that the caller gives, or else that the file states for every column."""
    given = table.options.unit
    suffixed = {column for column in columns if _any_cell(cells.DECIBELS.search, column)}
    if suffixed and given == "linear":
        raise UnclearError("its cells say dB, which is not linear", {"unit": "db"})
    stated = {"db" if c in suffixed else headings.unit(f"{c.name} ({c.unit})") for c in columns}
    if stated >= {"db", "linear"} and not given:
        raise ValueError("its header states both dB and linear units; choose one kind with columns")
    units = suffixed | {c for c in table.columns if c.sample[:1] in (["dBm"], ["dBW"])}
    texts = [f"{c.name} {c.unit}" for c in columns] + [t for c in units for t in c.factorized[1]]
    if len(scales := set(_SCALE.findall(" ".join(texts)))) > 1:
        table.warn(f"Read {' and '.join(sorted(scales))} alike; convert them to one.")
    if given and (other := stated - {given, None}):
        table.warn(f"Read as {given}, although the header says {other.pop()}.")
    return given or (stated.pop() if len(stated) == 1 else None)


def _numbers(table: Table, columns: Sequence[Column], linear: bool) -> Floats:
    decimal, words = table.options.decimal, table.options.markers(numeric=False)
    texts = [column for column in columns if column.data.dtype == object]
    marks = [cell for column in texts for cell in column.factorized[1]]
    marks += ["0,5"] * table.decimal_commas  # the evidence of columns that pandas has parsed
    if linear and not decimal and (cell := cells.ambiguous_number(marks)):
        raise UnclearError(f"in {cell!r}, a mark may group thousands", *_DECIMAL_MARKS)
    values = {column: column.numbers(decimal if linear else None) for column in columns}
    for column in texts:
        codes, labels = column.factorized
        filled = np.array([not (cells.is_blank(label) or label in words) for label in labels])
        if (unread := np.isnan(values[column]) & filled[codes]).any():
            row = int(unread.argmax())
            raise _not_a_number(table, row, column, labels[codes[row]])
    numbers = np.array(list(values.values())).T
    for marker in table.options.markers(numeric=True):
        # An array in single precision holds -99.9 only to seven digits.
        if (marked := np.isclose(numbers, cells.to_number(marker), rtol=6e-8, atol=0)).any():
            numbers[marked] = np.nan
            table.notes.append(f"Took {marked.sum():,} cells of {marker} as no reading.")
    if np.isnan(numbers).all():
        raise ValueError("the chosen columns hold no readings; check columns and missing")
    return numbers


def _not_a_number(table: Table, row: int, column: Column, cell: str) -> UnclearError:
    reason = f"{table.place(row, column)}: {cell!r} is not a number"
    if cells.BRACKETED.fullmatch(cell):
        return UnclearError(f"{reason}; {cells.WRITE_MINUS_SIGNS}")
    if cells.is_number(cell):  # such as 1,234.5: thousands are read only in linear units
        return UnclearError(reason, *({"unit": "linear"} | mark for mark in _DECIMAL_MARKS))
    if re.match(r"(?!#).*\d", cell):  # a spoilt reading, which must not pass for a gap
        return UnclearError(f"{reason}, so correct it or choose other columns")
    return UnclearError(f"{reason}, but may mean no reading", table.options.also_missing(cell))


def _settle_negatives(
    table: Table, columns: Sequence[Column], numbers: Floats, unit: str | None
) -> str:
    """The unit. Negatives mean dB, unless they may be a marker or a linear meter's offset."""
    negative, least = numbers < 0, np.nanmin(numbers)
    like_db = several = bool((negative & (numbers > least)).any())
    named_db = all(column.kind in headings.IN_DECIBELS for column in columns)
    if several and not named_db and np.nanmax(numbers) > 0:
        top = np.nanquantile(numbers, 0.95, method="lower")
        like_db = bool(top <= 100 and -least >= min(5, top / 4))
    if not unit and like_db:
        return "db"
    if table.options.negatives and least < 0:
        hint = ", although they look like dB" * like_db
        report = table.warn if like_db else table.caveat
        report(f"Read {negative.sum():,} negative readings as 0{hint}.")
    elif least < 0 or not unit:
        linear: Fix = {"unit": "linear"}
        reason = "its readings could be in either unit"
        if least < 0:
            linear |= {"negatives": "zero"} if several else table.options.also_missing(float(least))
        if unit:
            row, index = np.argwhere(negative)[0]
            reason = (
                f"{table.place(row, columns[index])} is negative, which a linear reading cannot be"
            )
        raise UnclearError(reason, {"unit": "db"}, *[linear] * (not like_db))
    return "linear"
