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


def save_with_a_wrong_type():
    """SciPy looks the type up in a table, unchecked, and so crashes the interpreter."""
    savemat(stream := io.BytesIO(), {"H": DB})
    doubles = np.array([9, DB.nbytes], np.uint32).tobytes()
    Path("t").write_bytes(stream.getvalue().replace(doubles, b"\0" + doubles[1:]))


def save_with_a_wrong_header():
    np.save(stream := io.BytesIO(), DB)
    Path("t").write_bytes(stream.getvalue().replace(b"'descr'", b" descr "))


def save_with_a_wrong_rank():
    with h5py.File("t", "w") as file:
        file.create_dataset("gains", data=DB, chunks=DB.shape)
    shape = bytes(5) + np.array(DB.shape * 2, np.uint64).tobytes()
    Path("t").write_bytes(Path("t").read_bytes().replace(b"\2\1" + shape, b"\1\1" + shape))


def save_sheet_with(old, new):
    save_workbook(gains=[[-61.5], [-62.5]])
    with (
        zipfile.ZipFile(io.BytesIO(Path("t").read_bytes())) as book,
        zipfile.ZipFile("t", "w") as to,
    ):
        for name in book.namelist():
            to.writestr(name, book.read(name).replace(old, new))


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (save_with_a_wrong_type, "damaged"),
        (save_with_a_wrong_header, "damaged"),
        (save_with_a_wrong_rank, "damaged"),
        (lambda: save_sheet_with(b"-62.5", b"-6s.5"), "damaged"),
        (lambda: save_sheet_with(b'<row r="1"', b'<row r="999999999"'), "limit"),
    ],
)
def test_a_damaged_file_is_refused(save, message):
    save()
    with pytest.raises(ValueError, match=message):
        load_trace("t")


def test_a_decimal_comma_leaves_a_sheets_stored_numbers_alone():
    save_workbook(gains=[["a", "b"], [1.234, "2,5"], [3.125, "1,5"]])
    assert load_trace("t", "linear", decimal=",").gains.tolist() == [[1.234, 2.5], [3.125, 1.5]]


def test_packed_integers_are_scaled_as_their_attributes_say():
    with h5py.File("t", "w") as file:
        file["rssi"] = np.nan_to_num((DB + 60) * 8, nan=-99).astype(np.int8)
        file["rssi"].attrs.update(scale_factor=0.125, add_offset=-60, _FillValue=np.int8(-99))
    np.testing.assert_allclose(load_trace("t").gains, GAINS)


def test_the_handle_of_a_matlab_object_is_not_readings():
    save_matlab_73(log=np.array([3707764736, 2, 1, 1, 1, 1], np.uint32))
    with h5py.File("t", "a") as file:
        file["log"].attrs["MATLAB_class"] = np.bytes_("table")
    with pytest.raises(ValueError, match="no array"):
        load_trace("t", "linear", check_markers=False)


def test_vectors_of_users_and_times_go_with_one_of_readings():
    np.savez("t", rssi=DB[2:].ravel(), user=list("ababab"), time=[0, 0, 1, 1, 2, 2])
    with pytest.raises(ValueError, match="user_column='user'"):
        load_trace("t.npz")
    np.testing.assert_allclose(load_trace("t.npz", user_column="user").gains, GAINS[2:])
    np.savez("t", gain=[1.5, 2.5, 0.5], time=[0, 1, 3])
    gains = load_trace("t.npz", "linear", time_column="time").gains
    np.testing.assert_equal(gains[:, 0], [1.5, 2.5, np.nan, 0.5])


def test_markers_are_found_in_single_precision_and_among_complex_numbers():
    np.save("t", np.nan_to_num(DB, nan=-99.9).astype(np.float32))
    np.testing.assert_allclose(load_trace("t.npy", missing=-99.9).gains, GAINS)
    np.save("t", marked := np.vstack([H, [-9, 1j]]))
    np.savetxt("t", marked, delimiter=",")
    for name in ("t", "t.npy"):
        np.testing.assert_allclose(load_trace(name, missing=-9).gains, [*POWERS, [np.nan, 1]])


def test_a_name_that_is_not_utf8_spoils_no_dataset():
    with h5py.File("t", "w") as file:
        file[b"Zo\xeb"] = DB
    np.testing.assert_allclose(load_trace("t").gains, GAINS)


def test_bounds_count_a_sheets_own_rows():
    save_workbook(gains=[[], [7, 8, 9], [], ["a", "b"], *DB[2:].tolist(), [1, 2]])
    np.testing.assert_allclose(load_trace("t", skip_rows=3, rows=3).gains, GAINS[2:])
