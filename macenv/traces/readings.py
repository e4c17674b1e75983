"""From chosen columns to linear gains, refusing what cannot be a gain."""

from collections.abc import Sequence

import numpy as np

from macenv.support.arrays import Bools, Floats
from macenv.traces import cells
from macenv.traces.table import Column, Table

_MOST_DB = 300
_LEAST_MARKER_GAP_DB, _LEAST_SPIKE_GAP_DB = 20, 60


def read_numbers(
    table: Table, columns: Sequence[Column], linear: bool, decimal: str | None
) -> Floats:
    """(rows, columns), with NaN where there is no reading."""
    texts = [cell for column in columns if isinstance(column.data, list) for cell in column.data]
    if linear and not decimal and (cell := cells.ambiguous_number(texts)):
        raise ValueError(
            f'in {cell!r}, a mark may group thousands; give decimal="," or decimal="."'
        )
    if linear and (cell := next(filter(cells.says_db, texts), None)):
        raise ValueError(f'{cell!r} is not linear; give unit="db"')
    numbers = np.empty((len(columns[0].data), len(columns)))
    for index, column in enumerate(columns):
        if isinstance(column.data, np.ndarray):
            numbers[:, index] = column.data
            continue
        for row, cell in enumerate(column.data):
            try:
                numbers[row, index] = cells.to_number(cell, decimal if linear else None)
            except ValueError:
                raise ValueError(
                    f"{table.place(row, column)}: {cell!r} is not a number; give missing={cell!r} "
                    "if it means no reading, or choose other columns"
                ) from None
    return numbers


def to_gains(
    table: Table, columns: Sequence[Column], numbers: Floats, linear: bool, check_markers: bool
) -> Floats:
    def refuse(bad: Bools, why: str) -> None:
        if bad.any():
            row, index = np.argwhere(bad)[0]
            value = f"{numbers[row, index]:.15g}"
            raise ValueError(f"{table.place(row, columns[index])}: {why.format(value=value)}")

    if_marker = "if it means no reading, give missing={value}"
    if linear:
        negative = '{value} is negative, which a linear gain cannot be; give unit="db"'
        refuse(numbers < 0, f"{negative}, or {if_marker}")
    with np.errstate(divide="ignore"):
        levels = 10 * np.log10(numbers) if linear else numbers
    refuse(
        (np.abs(levels) > _MOST_DB) & (levels > -np.inf),
        f"{{value}} is beyond {_MOST_DB} dB either way; choose the gains with columns, check the "
        f"unit, or {if_marker}",
    )
    if check_markers:
        refuse(
            _markers(levels),
            f"{{value}} lies far outside the other readings, like a marker; "
            f"{if_marker}, and if it is a reading, check_markers=False",
        )
    return numbers if linear else np.power(10.0, numbers / 10)


def _markers(levels: Floats) -> Bools:
    """Where repeated extremes stand apart, in their own column or among all; or one huge spike."""
    found = np.zeros(levels.shape, bool)
    each_alone = [(slice(index, index + 1), 3) for index in range(levels.shape[1])]
    for part, most_values in [(slice(None), 1), *each_alone]:
        for sign in (1, -1):
            known = np.sort(sign * levels[:, part][np.isfinite(levels[:, part])])
            distinct = np.unique(known)
            # Three values must remain: a channel of two or three states has no "other readings".
            for count in range(1, min(most_values, len(distinct) - 3) + 1):
                extremes, rest = distinct[-count:], known[known < distinct[-count]]
                gap, spread = extremes[0] - rest[-1], np.ptp(np.percentile(rest, [25, 75]))
                if gap < max(_LEAST_MARKER_GAP_DB, spread):
                    continue
                repeated = np.isin(sign * levels, extremes).sum() > count
                if repeated or (sign > 0 and gap >= _LEAST_SPIKE_GAP_DB):
                    found[:, part] |= np.isin(sign * levels[:, part], extremes)
    return found
