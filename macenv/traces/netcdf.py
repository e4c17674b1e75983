"""netCDF's attributes of an HDF5 dataset: which stored numbers are gaps, and what the rest mean."""

from typing import Any

import numpy as np

from macenv.support.arrays import AnyArray, Bools
from macenv.traces import cells

_DEFAULT_FILL = {  # by type, what netCDF leaves wherever nothing was written
    "i1": -127,
    "u1": 255,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_PACKING = {"scale_factor", "add_offset"}


def is_bare_dimension(dataset: Any) -> bool:
    """netCDF stores a dimension that has no values as a dataset of zeros."""
    return "not a netCDF variable" in str(dataset.attrs.get("NAME"))


def decode(stored: AnyArray, dataset: Any) -> AnyArray:
    """The values that the numbers `stored` in `dataset` stand for, with NaN for gaps."""
    attributes, numbers = dataset.attrs, stored
    if stored.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        numbers = stored.view(stored.dtype.str.replace("i", "u"))

    def comparable(value: Any) -> AnyArray:
        """An attribute, rounded or made unsigned as the numbers were."""
        given = _as_numbers(value)
        wraps = numbers is not stored and given.dtype.kind == "i" and given.min() < 0
        return given.astype(numbers.dtype) if wraps or numbers.dtype.kind == "f" else given

    gaps = np.isin(numbers, comparable(attributes.get("_FillValue", _default_fill(dataset))))
    gaps |= np.isin(numbers, comparable(attributes.get("missing_value", np.nan)))
    values = numbers
    if packed := _PACKING.intersection(attributes):
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = numbers.astype(np.result_type(numbers, float)) * scale + offset
    limits = _as_numbers(attributes.get("valid_range", ())).tolist()
    if len(limits) != 2:
        limits = [attributes.get("valid_min"), attributes.get("valid_max")]
    low, high = (None if limit is None else comparable(limit) for limit in limits)
    invalid = _outside(numbers, low, high)
    in_floats = any(limit is not None and limit.dtype.kind == "f" for limit in (low, high))
    if packed and in_floats and stored.dtype.kind != "f":
        # The limits should be packed too, but some files give them unpacked, as floats.
        as_unpacked = _outside(values, low, high)
        invalid = _only_plausible(invalid & ~gaps, as_unpacked & ~gaps, (~gaps).sum())
    return np.where(gaps | invalid, np.nan, values)


def _outside(numbers: AnyArray, low: AnyArray | None, high: AnyArray | None) -> Bools:
    below = numbers < (-np.inf if low is None else low)
    return below | (numbers > (np.inf if high is None else high))


def _only_plausible(first: Bools, second: Bools, readings: int) -> Bools:
    """Of two sets of invalid readings, the smaller one, if the other holds most of the file."""
    fewer, more = sorted([first, second], key=np.count_nonzero)
    if (fewer != more).any() and more.sum() <= readings / 2:
        raise ValueError("its valid range may be packed or unpacked; give it the data's own type")
    return fewer


def _as_numbers(attribute: Any) -> AnyArray:
    """Some programs write numbers as text. Other text becomes NaN, which matches nothing."""
    if (given := np.ravel(attribute)).dtype.kind in "fiu":
        return given
    words = " ".join(given.astype(str)).replace(",", " ").split()
    return np.array([cells.to_number(word) for word in words])


def _default_fill(dataset: Any) -> float:
    """NaN where that number may well be a reading: in bytes, or as a plain HDF5 file's maximum."""
    kind, fill = dataset.dtype.kind, _DEFAULT_FILL.get(dataset.dtype.str[1:], np.nan)
    if dataset.dtype.itemsize == 1:
        return fill if dataset.fillvalue == fill and "_Unsigned" not in dataset.attrs else np.nan
    netcdf = {*dataset.attrs, *dataset.file.attrs} & {*_PACKING, "DIMENSION_LIST", "_NCProperties"}
    return fill if kind != "u" or netcdf or dataset.fillvalue == fill else np.nan
