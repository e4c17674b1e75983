"""Markers: numbers such as -9999 that a logger writes where it has no reading."""

import json
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from macenv.support.arrays import Bools, Floats
from macenv.traces import cells
from macenv.traces.options import UnclearError
from macenv.traces.table import SAMPLE, Column, Table

_MOST_DB = 300
_MARKER_GAP_DB, _SPIKE_GAP_DB = 20, 60
_MOST_MARKERS = 3  # more distinct values than this are readings
_FAR = "lies far outside the other readings, like a marker"


def check(table: Table, columns: Sequence[Column], numbers: Floats, unit: str) -> None:
    """Refuse impossible levels and likely markers, or warn of those that may be readings."""

    def first(at: Bools, why: str = _FAR) -> UnclearError:
        """About the first number `at`, which may be a gap or a reading."""
        row, index = np.argwhere(at)[0]
        text = f"{numbers[row, index]:.15g}"
        value = text if "inf" in text else json.loads(text)  # a scenario is stored as JSON
        reason = f"{table.place(row, columns[index])}: {text} {why}"
        return UnclearError(reason, table.options.also_missing(value), {"check_markers": False})

    levels = numbers if unit == "db" else 10 * np.log10(numbers)
    if (beyond := (levels > _MOST_DB) | ((levels < -_MOST_DB) & (levels > -np.inf))).any():
        few = len(np.unique(numbers[beyond])) <= _MOST_MARKERS
        if few and ((levels[beyond] < 0) | (levels[beyond] >= 999) | (unit != "db")).all():
            raise first(beyond, f"is beyond {_MOST_DB} dB, like a marker")
        raise ValueError(first(beyond, f"is beyond {_MOST_DB} dB; check columns and unit"))
    if not table.options.check_markers:
        return
    by_user = np.transpose if table.options.transpose else np.asarray
    odd = by_user(_far_outliers(by_user(levels)))
    if unit != "db":
        odd |= by_user(_all_nines_markers(by_user(numbers)))
    if table.options.negatives:
        odd |= numbers <= _highest_negative_marker(numbers)
    if odd.any():
        if (unique := odd & ~np.isin(numbers, numbers[~odd])).any():
            raise first(unique)
        # Other users have such readings, which `missing` would erase too.
        table.warn(f"At {first(odd)}; if it is one, blank those cells.")
    elif unit == "db" and (zeros := by_user(_zero_db_markers(by_user(numbers)))).any():
        table.warn(f"At {first(zeros)}.", *first(zeros).fixes)


def _highest_negative_marker(numbers: Floats) -> float:
    """Of a few negative values that are too large for a meter's offset; NaN if there are none."""
    sizes, peak = np.unique(-numbers[numbers < 0]), np.nanmax(numbers)
    large = sizes > min(peak, max(peak / 20, 98))
    large[-_MOST_MARKERS:] |= np.array([*map(cells.is_usual_marker, -sizes[-_MOST_MARKERS:])], bool)
    least = sizes[large].min() if peak > 0 and 0 < large.sum() <= _MOST_MARKERS else np.nan
    return -least if least > 3 * sizes[sizes < least].max(initial=0) else np.nan


def _gap(extreme: float, readings: Floats) -> float:
    """From `extreme` to the nearest other reading; 0 if the next readings are as widely spaced."""
    nearest = np.unique(np.abs(readings[np.isfinite(readings)] - extreme))[1:6]
    return nearest[0] if len(nearest) and nearest[0] > 2 * np.diff(nearest).max(initial=0) else 0


def _all_nines_markers(numbers: Floats) -> Bools:
    """Where a user's largest linear value is one such as 9999, and well above the next."""
    found = np.zeros_like(numbers, bool)
    for user, top in enumerate(np.fmax.reduce(numbers)):
        if cells.is_usual_marker(top) and _gap(top, numbers[:, user]) > top / 10:
            found[:, user] = numbers[:, user] == top
    return found


def _zero_db_markers(levels: Floats) -> Bools:
    """Where exactly 0 dB is a user's highest or lowest level, and well away from the next."""
    found: Bools = levels == 0
    for user in np.flatnonzero(found.any(axis=0)):
        own, least_gap = levels[:, user], 3 if found[:, user].sum() > 1 else 10
        extreme = 0 in (np.nanmin(own), np.nanmax(own))
        found[:, user] &= extreme and len(np.unique(own)) > 3 and _gap(0, own) >= least_gap
    return found


def _far_outliers(levels: Floats) -> Bools:
    """Repeated extremes, or one huge spike, far from a user's other readings or from all users'."""
    apart, spikes = np.zeros_like(levels, bool), np.zeros_like(levels, bool)
    each_alone = [(slice(index, index + 1), _MOST_MARKERS) for index in range(levels.shape[1])]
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
