import gzip
import importlib.util
import io
import zipfile
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from macenv import load_trace
from macenv.traces import table

DB = np.array([[-56.5, -70.25], [-58.0, np.nan], [-61.125, -69.5], [-55.0, -72.0], [-57.5, -71.0]])
GAINS = 10 ** (DB / 10)
H = np.array([[3 + 4j, -1j], [-0.5 + 0j, 1 - 1j], [2j, 0.25 + 0j]])
POWERS = [[25, 1], [0.25, 2], [4, 0.0625]]


def save_matlab_73(**arrays):
    """As MATLAB does: HDF5 after a 512-byte header, columns first, complex numbers as pairs."""
    with h5py.File("t", "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "site" else "double")
    with Path("t").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("t")


def test_gzip_holds_any_other_format():
    text, array = io.BytesIO(), io.BytesIO()
    np.savetxt(text, DB)
    np.save(array, DB)
    for stream in (text, array):
        Path("t").write_bytes(gzip.compress(stream.getvalue()))
        np.testing.assert_allclose(load_trace("t").gains, GAINS)
    Path("t").write_bytes(gzip.compress(text.getvalue())[:-12])
    with pytest.raises(ValueError, match="damaged"):
        load_trace("t")


def test_a_sheet_is_read_as_a_text_table_is():
    rows = [
        [datetime(2024, 1, 1, 10, slot), a, None if np.isnan(b) else b]
        for slot, (a, b) in enumerate(DB)
    ]
    rows = [["Site 4, run 2"], [], ["when", "Zoë", "b"], *rows]
    save_workbook(gains=rows)
    trace = load_trace("t", time_column="when")
    assert trace.users == ("Zoë", "b")
    np.testing.assert_allclose(trace.gains, GAINS)
    save_workbook(up=rows[:5], down=rows)
    with pytest.raises(ValueError, match=r"'up', 'down'.*variable"):
        load_trace("t")
    np.testing.assert_allclose(load_trace("t", variable="down").gains, GAINS)


def test_hdf5_datasets_are_named_by_their_paths():
    with h5py.File("t", "w") as file:
        file["run/rssi"], file["run/time"], file["rate"] = DB, np.arange(5), 3
    np.testing.assert_allclose(load_trace("t").gains, GAINS)
    with h5py.File("t", "a") as file:
        file["other"] = DB - 1
    np.testing.assert_allclose(load_trace("t", variable="run/rssi").gains, GAINS)


def test_matlab_73_keeps_matlabs_orientation():
    save_matlab_73(**{"run/rssi": DB, "site": np.frombuffer(b"y\0a\0r\0d\0", np.uint16)})
    np.testing.assert_allclose(load_trace("t").gains, GAINS)
    np.testing.assert_allclose(load_trace("t", variable="run.rssi").gains, GAINS)
    save_matlab_73(a=DB[:, 0], b=DB[:, 1], time=np.array([0, 1, 2, 3, 5]))
    np.testing.assert_allclose(load_trace("t").gains, GAINS)
    assert load_trace("t", time_column="time").gains.shape == (6, 2)


@pytest.mark.parametrize(
    "save",
    [
        lambda: savemat("t", {"H": H}, appendmat=False),
        lambda: save_matlab_73(H=H),
        lambda: np.savetxt("t", H, delimiter=","),
        lambda: Path("t").write_text("a,b\n3+4i,-0-1i\n-0.5+0i,1-1i\n0+2i,0.25\n"),
    ],
)
def test_complex_coefficients_give_their_squared_magnitudes(save):
    save()
    trace = load_trace("t")
    np.testing.assert_allclose(trace.gains, POWERS)
    assert "squared magnitudes" in trace.caveats[0]
    with pytest.raises(ValueError, match="complex"):
        load_trace("t", "db")


def save_zip():
    with zipfile.ZipFile("t", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(200_000))


def save_unwritten_dataset():
    with h5py.File("t", "w") as file:
        file.create_dataset("gains", (10**9, 8), float, chunks=True)


@pytest.mark.parametrize(
    "save",
    [
        lambda: Path("t").write_bytes(gzip.compress(b"-60\n" * 50_000)),
        lambda: savemat("t", {"s": {"a": np.ones(50_000)}}, appendmat=False, do_compression=True),
        lambda: save_workbook(sparse=[[1]] * 50 + [{16_000: 1}]),
        save_zip,
        save_unwritten_dataset,
    ],
)
def test_the_limit_holds_for_the_unpacked_size(save, monkeypatch):
    monkeypatch.setattr(table, "MAX_BYTES", 100_000)
    save()
    assert Path("t").stat().st_size < 100_000
    with pytest.raises(ValueError, match="limit"):
        load_trace("t")


@pytest.mark.parametrize(
    ("save", "extra"),
    [(lambda: save_workbook(a=[[1]]), "excel"), (lambda: save_matlab_73(a=DB), "hdf5")],
)
def test_a_missing_extra_gets_its_install_line(save, extra, monkeypatch):
    save()
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(ImportError, match=rf"macenv\[{extra}\]"):
        load_trace("t")


def test_pandas_is_not_imported_with_the_package(python):
    assert python("import sys, macenv; print('pandas' in sys.modules)") == "False\n"
