"""netCDF's attributes of an HDF5 dataset: which stored numbers are gaps, and what the rest mean."""

from typing import Any

import numpy as np

from macenv.support.arrays import AnyArray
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
_LIMITS = ("valid_min", "valid_max")


def is_bare_dimension(dataset: Any) -> bool:
    """netCDF stores a dimension that has no values as a dataset of zeros."""
    return "not a netCDF variable" in str(dataset.attrs.get("NAME"))


def decode(stored: AnyArray, dataset: Any) -> AnyArray:
    """The values that the numbers `stored` in `dataset` stand for, with NaN for gaps."""
    attributes, numbers = dataset.attrs, stored
    if stored.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        numbers = stored.view(stored.dtype.str.replace("i", "u"))

    def stated(name: str, default: Any) -> AnyArray:
        """An attribute, rounded or made unsigned as the numbers were."""
        given = _as_numbers(attributes.get(name, default))
        wraps = numbers is not stored and given.dtype.kind == "i" and given.min() < 0
        return given.astype(numbers.dtype) if wraps or numbers.dtype.kind == "f" else given

    values = numbers
    if packed := _PACKING.intersection(attributes):
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = numbers.astype(np.result_type(numbers, float)) * scale + offset
    gaps = np.isin(numbers, stated("_FillValue", _default_fill(dataset)))
    gaps |= np.isin(numbers, stated("missing_value", np.nan))
    limits = [*stated("valid_range", ())]
    low, high = limits if len(limits) == 2 else (stated(name, np.nan) for name in _LIMITS)
    invalid = ((numbers < low) | (numbers > high)) & ~gaps
    in_floats = any(limit.dtype.kind == "f" and np.isfinite(limit).any() for limit in (low, high))
    if packed and in_floats and stored.dtype.kind != "f":
        # The limits should be packed too, but some files give them unpacked, as floats. One way
        # is ruled out if it would drop most of the readings.
        if_unpacked = ((values < low) | (values > high)) & ~gaps
        invalid, more = sorted([invalid, if_unpacked], key=np.count_nonzero)
        if (invalid != more).any() and more.sum() <= (~gaps).sum() / 2:
            raise ValueError("its valid range may be packed or unpacked; give it the data's type")
    return np.where(gaps | invalid, np.nan, values)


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
