"""Datasets with netCDF's attributes, written as its library writes them."""

import h5py
import numpy as np
import pytest

from macenv import load_trace

GAP = np.nan
CASES = {
    "unsigned": ("i1", [100, -106, -56], {"_Unsigned": np.bytes_("true")}, [100, 150, 200]),
    "unsigned with a fill and a range": (
        ">i2",
        [30000, -25536, -1, -2],
        {"_Unsigned": "true", "_FillValue": np.int16(-1), "valid_range": np.int16([0, -3])},
        [30000, 40000, GAP, GAP],
    ),
    "signed": ("i1", [3, -2, 1], {"_Unsigned": "false", "add_offset": 5}, [8, 3, 6]),
    "range": ("f4", [0.1, 0.3, 0.4, -5], {"valid_range": [0.1, 0.3]}, [0.1, 0.3, GAP, GAP]),
    "least": ("f8", [2, 3, 1], {"valid_min": [2.0]}, [2, 3, GAP]),
    "most, packed": ("i2", [10, 20, 30], {"scale_factor": 0.5, "valid_max": 20}, [5, 10, GAP]),
    "most, unpacked": ("i2", [10, 30, 50], {"scale_factor": 0.5, "valid_max": 20.0}, [5, 15, GAP]),
    "default fill": ("f4", [1, 9.969209968386869e36, 2], {}, [1, GAP, 2]),
    "default fill, packed": ("i2", [0, -32767, 2], {"add_offset": 40000.0}, [40000, GAP, 40002]),
    "default fill, unsigned": ("u2", [60000, 65535], {"scale_factor": 1}, [60000, GAP]),
    "another fill": ("u2", [65534, 65535, 7], {"_FillValue": 7}, [65534, 65535, GAP]),
    "plain HDF5 at full scale": ("u2", [65534, 65535], {}, [65534, 65535]),
    "bytes at full scale": ("u1", [254, 255], {"scale_factor": 2}, [508, 510]),
    "as text": ("f4", [1, 7, 99], {"missing_value": "NA", "valid_range": "0, 10"}, [1, 7, GAP]),
    "several missing": ("f4", [1, -9.9, -8], {"missing_value": [-9.9, -8]}, [1, GAP, GAP]),
}


@pytest.mark.parametrize("case", CASES)
def test_attributes_are_applied(case):
    dtype, stored, attributes, expected = CASES[case]
    with h5py.File("t.nc", "w") as file:
        file["power"] = np.array(stored, dtype)
        file["power"].attrs.update(attributes)
    np.testing.assert_allclose(load_trace("t.nc", "linear").gains[:, 0], expected, rtol=1e-7)


def test_a_dimension_without_values_is_not_a_user():
    with h5py.File("t.nc", "w") as file:
        file["p"], file["obs"] = [1.5, 2.5, 0.5], np.zeros(3, "f4")
        file["obs"].make_scale("This is a netCDF dimension but not a netCDF variable.         3")
    assert load_trace("t.nc", "linear").gains.tolist() == [[1.5], [2.5], [0.5]]


def test_limits_that_may_be_packed_or_not_are_refused():
    with h5py.File("t.nc", "w") as file:
        file["power"] = np.int16([10, 20, 15, 30])
        file["power"].attrs.update(scale_factor=0.5, valid_max=20.0)
    with pytest.raises(ValueError, match="packed or unpacked"):
        load_trace("t.nc", "linear")
