"""From the columns of readings to linear gains, refusing what cannot be a gain."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from macenv.support.arrays import Bools, Floats
from macenv.traces import cells, headings
from macenv.traces.table import SAMPLE, Column, Table

_MOST_DB = 300
_SCALE = re.compile(r"(?<![A-Za-z])dB[mW]\b|(?<=[(\[])[kmunμ]?W(?=[)\]])")
_MARKER_GAP_DB, _SPIKE_GAP_DB = 20, 60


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
    if unit == "db" and any(c.kind in headings.LOSSES for c in columns) and np.nanmin(numbers) > 0:
        table.warn("Read a loss as a gain; negate its dB values in the file.")
    _check_levels(table, columns, numbers, numbers if unit == "db" else 10 * np.log10(numbers))
    if unit == "db":
        np.power(10.0, np.divide(numbers, 10, out=numbers), out=numbers)
    return numbers, unit


def _any_cell(test: Callable[[str], object], column: Column) -> bool:
    return bool(column.sample) and any(map(test, column.factorized[1]))


def _stated_unit(table: Table, columns: Sequence[Column]) -> str | None:
    """The unit that the caller gives, or else that the file states for every column."""
    given = table.options.unit
    suffixed = {column for column in columns if _any_cell(cells.DECIBELS.search, column)}
    if suffixed and given == "linear":
        raise ValueError('its cells say dB, which is not linear; give unit="db"')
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
        raise ValueError(f'in {cell!r}, a mark may group thousands; give decimal="," or "."')
    values = {column: column.numbers(decimal if linear else None) for column in columns}
    for column in texts:
        codes, labels = column.factorized
        filled = np.array([not (cells.is_blank(label) or label in words) for label in labels])
        if (unread := np.isnan(values[column]) & filled[codes]).any():
            cell = labels[codes[row := int(unread.argmax())]]
            fix = f"give missing={cell!r} if it means no reading"
            fix = "mend it, or give unit and decimal" if re.match(r"(?!#).*\d", cell) else fix
            place = table.place(row, column)
            raise ValueError(f"{place}: {cell!r} is not a number; {fix}, or choose other columns")
    numbers = np.array(list(values.values())).T
    for marker in table.options.markers(numeric=True):
        # An array in single precision holds -99.9 only to seven digits.
        if (marked := np.isclose(numbers, cells.to_number(marker), rtol=6e-8, atol=0)).any():
            numbers[marked] = np.nan
            table.notes.append(f"Took {marked.sum():,} cells of {marker} as no reading.")
    if np.isnan(numbers).all():
        raise ValueError("the chosen columns hold no readings; check columns and missing")
    return numbers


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
        numbers[negative] = 0
    elif least < 0 or not unit:
        linear: dict[str, Any] = {"unit": "linear"}
        reason = "its readings could be in either unit"
        if least < 0:
            linear |= {"negatives": "zero"} if several else {"missing": float(least)}
            row, index = np.argwhere(negative)[0]
            place = table.place(row, columns[index])
            reason = f'{place} is negative, which only unit="db" allows' if unit else reason
        erases = least < 0 and (like_db or np.nanmax(numbers) <= 0)
        raise table.unclear(reason, {"unit": "db"}, *[linear] * (not erases))
    return "linear"


def _check_levels(table: Table, columns: Sequence[Column], numbers: Floats, levels: Floats) -> None:
    """Refuse impossible levels, and markers: numbers that a logger writes for no reading."""

    def first(bad: Bools) -> tuple[str, str]:
        row, index = np.argwhere(bad)[0]
        value = f"{numbers[row, index]:.15g}"
        return f"{table.place(row, columns[index])}: {value}", f"give missing={value}"

    if (beyond := (levels > _MOST_DB) | ((levels < -_MOST_DB) & (levels > -np.inf))).any():
        found, fix = first(beyond)
        fix = f", or if it means no reading, {fix}" * (len(np.unique(numbers[beyond])) <= 3)
        raise ValueError(f"{found} is beyond {_MOST_DB} dB; check columns and unit{fix}")
    if not table.options.check_markers:
        return
    odd = _far_outliers(levels.T).T if table.options.transpose else _far_outliers(levels)
    if odd.any():
        unique = odd & ~np.isin(numbers, numbers[~odd])  # the rest are ordinary for other users
        found, fix = first(unique if unique.any() else odd)
        found += " lies far outside the other readings, like a marker"
        if unique.any():
            raise ValueError(f"{found}; if it is one, {fix}, and if not, check_markers=False")
        table.warn(f"At {found}; if it is one, blank those cells.")


def _far_outliers(levels: Floats) -> Bools:
    """Repeated extremes, or one huge spike, far from a user's other readings or from all users'."""
    apart, spikes = np.zeros_like(levels, bool), np.zeros_like(levels, bool)
    each_alone = [(slice(index, index + 1), 3) for index in range(levels.shape[1])]
    for part, most_values in [(slice(None), 1), *each_alone]:
        every = levels[:, part].ravel("K")
        sample = every[:: len(every) // SAMPLE + 1]
        distinct = np.unique(sample := sample[np.isfinite(sample)])
        # The true extremes are the sample's, or lie beyond them: no need to sort all.
        low, high = (distinct[3], distinct[-4]) if len(distinct) > 3 else (np.inf, np.inf)
        if low < np.inf and max(np.nanmax(every) - high, low - np.nanmin(every)) < _MARKER_GAP_DB:
            continue
        outer = every[(every < low) | (every > high)]
        distinct = np.union1d(distinct, outer[np.isfinite(outer)])
        for sign, ordered in ((1, distinct), (-1, -distinct[::-1])):
            # Three values must remain: a channel of two or three states has no "other readings".
            for edge, beyond in pairwise(ordered[2:][-most_values - 1 :]):
                if (gap := beyond - edge) < _MARKER_GAP_DB:
                    continue
                rest = sign * sample[sign * sample <= edge]
                if len(rest) and gap >= np.ptp(np.percentile(rest, [25, 75])):
                    outside = (sign * levels[:, part] > edge) & np.isfinite(levels[:, part])
                    apart[:, part] |= outside
                    spikes[:, part] |= outside & (sign * gap >= _SPIKE_GAP_DB)
    if not apart.any():
        return apart
    values, counts = np.unique(levels[apart], return_counts=True)
    spikes[apart] |= np.isin(levels[apart], values[counts > 1])
    return spikes
