"""Tables from gzip, Excel, NumPy, MATLAB and HDF5 files. Nothing in them is unpickled."""

import csv
import gzip
import io
import pickle
import re
import subprocess
import sys
import textwrap
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from macenv.support import checks
from macenv.support.arrays import AnyArray
from macenv.traces import headings, netcdf
from macenv.traces.options import UnclearError
from macenv.traces.table import MAX_BYTES, Column, Table, TooLargeError, check_size
from macenv.traces.text import read_text

_MOST_COLUMNS = 100_000
_MOST_ADVISED = 3
_MATLAB_NUMBERS = re.compile(rb"double|single|u?int\d+|logical")  # not text, tables or dates
_LOADMAT = """import io, pickle, sys, scipy.io
variables = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True)
pickle.dump(variables, sys.stdout.buffer)"""


def read_table(table: Table) -> None:
    """Fills in the content and the columns of `table`."""
    file = Path(table.options.path).expanduser()
    check_size(file.stat().st_size)
    table.content = content = table.content or file.read_bytes()
    members = []
    with _errors_as_damage():
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
            check_size(len(content))
        if content.startswith(b"PK\x03\x04"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_size(sum(member.file_size for member in members))
    if any(member.filename == "xl/workbook.xml" for member in members):
        as_csv = table.options.updated({"encoding": "utf-8", "delimiter": ","})
        read_text(_sheet_as_csv(content, table), table, as_csv)
    elif content.startswith(b"\xd0\xcf") or any(m.filename[-4:] != ".npy" for m in members):
        raise ValueError("save a spreadsheet as .xlsx or CSV, and unpack any other archive")
    elif (variables := _variables(content, file.name)) is not None:
        for position, (heading, values) in enumerate(_vectors(variables, table)):
            kept = values[table.options.skip_rows :][: table.options.rows]
            if not len(kept):
                raise ValueError(f"it has only {len(values)} rows; lower skip_rows")
            table.columns.append(_column(position, heading, kept))
    else:
        read_text(content, table, table.options)


@contextmanager
def _errors_as_damage() -> Iterator[None]:
    """Report any error of a file format's library as damage to the file."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, objects and the like
            yield
    except (TooLargeError, ImportError):
        raise
    except Exception as error:  # each reader has errors of its own
        detail = textwrap.shorten(str(error), 120) or type(error).__name__
        raise ValueError(f"it is damaged or unsupported ({detail}); save it again") from error


def _sheet_as_csv(content: bytes, table: Table) -> bytes:
    """As CSV, so that the text reader finds the sheet's title, header and units."""
    checks.require_extra("excel", "Reading an .xlsx file", "openpyxl")
    from openpyxl import load_workbook

    with _errors_as_damage():
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        filled = [name for name, sheet in sheets.items() if any(map(any, _rows(sheet)))]
    sheet = sheets[_chosen_variable(sheets, filled, table)]
    with _errors_as_damage():
        rows = list(_rows(sheet))
    if table.options.decimal == ",":  # for its cells of text: a stored 1.234 is not 1234
        rows = [[str(c).replace(".", ",") if type(c) is float else c for c in row] for row in rows]
    width = max(map(len, rows), default=0)
    csv.writer(text := io.StringIO()).writerows([*row, *[""] * (width - len(row))] for row in rows)
    return text.getvalue().encode()


def _rows(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    width = 11  # counted as at least this, so the size limit also stops rows past Excel's last
    for count, row in enumerate(sheet.values, 1):
        check_size(8 * count * (width := max(width, len(row))))
        yield row


@_errors_as_damage()
def _variables(content: bytes, name: str) -> dict[str, Any] | None:
    """The arrays by name, or None for a text file. Those of HDF5 are not yet read."""
    stream: Any = io.BytesIO(content)
    if content.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        stored = np.load(stream, allow_pickle=False)
        found = {"array": stored} if isinstance(stored, np.ndarray) else stored
        return {key: np.asarray(value) for key, value in found.items()}
    if content.startswith(b"MATLAB 7.3") or b"\x89HDF" in (content[:4], content[512:516]):
        checks.require_extra("hdf5", "Reading an HDF5 or MATLAB 7.3 file", "h5py")
        import h5py

        h5py.File(stream).visititems((found := {}).__setitem__)
        return {
            path.replace("/", ".") if "MATLAB_class" in each.attrs else str(path): each
            for path, each in found.items()
            if isinstance(each, h5py.Dataset) and not (each.external or each.is_virtual)
            if path[0] != "#" and each.shape and "MATLAB_empty" not in each.attrs
            if not netcdf.is_bare_dimension(each)
            if _MATLAB_NUMBERS.fullmatch(np.bytes_(each.attrs.get("MATLAB_class", "double")))
        }
    if content.startswith(b"MATLAB 5") or (".mat" in name.lower() and 0 in content[:4]):
        return dict(_flattened(_loadmat(content)))
    return None


@lru_cache(maxsize=1)
def _loadmat(content: bytes) -> Any:
    """In a process of its own, since SciPy crashes the interpreter on some damaged files."""
    start, size, order = 128, 0, "<u4" if content[126:128] == b"IM" else ">u4"
    while content[0] == ord("M") and start + 8 <= len(content):  # each variable is packed alone
        kind, length = np.frombuffer(content, order, 2, start).tolist()
        part, start = content[start + 8 : start + 8 + length], start + 8 + length
        part = zlib.decompressobj().decompress(part, MAX_BYTES + 1) if kind == 15 else part
        check_size(size := size + len(part))
    child = subprocess.run([sys.executable, "-Pc", _LOADMAT], input=content, capture_output=True)
    if child.returncode:
        raise ValueError(child.stderr.decode(errors="replace").strip().split("\n")[-1] or "a crash")
    return pickle.loads(child.stdout)  # SciPy's arrays, never a pickle from the file


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, AnyArray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif name[:2] != "__" and name != "None":  # SciPy's name for a MATLAB object
            yield prefix + name, np.asarray(value)


def _chosen_variable(found: dict[str, Any], likely: list[str], table: Table) -> str:
    if not found:
        raise ValueError("it holds no array of numbers; save the readings as a plain matrix")
    if (variable := table.options.variable) is None and len(likely) != 1:
        fixes = ({"variable": name} for name in likely[:_MOST_ADVISED])
        raise UnclearError(f"it holds {list(found)}, and variable must name one", *fixes)
    variable = checks.one_of("variable", likely[0] if variable is None else str(variable), found)
    table.notes += [f"Read {variable!r}."] * (len(found) > 1)
    return variable


def _vectors(variables: dict[str, Any], table: Table) -> list[tuple[str, AnyArray]]:
    """The name and the values of each column."""
    with _errors_as_damage():
        arrays = [name for name, a in variables.items() if a.size > 1 and a.dtype.kind not in "OSU"]
    leaves, options = {name: re.split("[./]", name)[-1] for name in variables}, table.options
    likely = [name for name in arrays if not headings.TIME.fullmatch(leaves[name])] or arrays
    shapes = {tuple(size for size in variables[name].shape if size > 1) for name in likely}
    if len(shapes) == 1 and len(shape := min(shapes)) == 1 and options.variable is None:
        beside = [n for n in variables if n not in likely and variables[n].size == shape[0]]
        ids = [n for n in beside if n not in arrays and headings.kind(leaves[n]) == "user"]
        if len(likely + ids) > 1 or options.time_column is not None:
            table.notes.append("Read each vector as a column.")
            names = likely + [name for name in beside if name in arrays] + ids
            check_size(sum(variables[name].nbytes for name in names))
            return [(name, _loaded(variables[name]).ravel()) for name in names]
    name = _chosen_variable(variables, likely or list(variables), table)
    array = _loaded(variables[name])
    if array.dtype == object and not all(map(np.isscalar, array.flat)):
        raise ValueError(
            f"{name!r} is a cell array or a struct array; save it as one matrix of slots by users, "
            f"as cell2mat({name}) does for cells of equal length"
        )
    flat = array.ndim == 1 or (array.ndim == 2 and not array.dtype.names)
    if not (flat and array.size and array[0].size <= _MOST_COLUMNS):
        raise ValueError(f"{name!r} has shape {array.shape}; save it as slots by users")
    fields = [(field, array[field]) for field in array.dtype.names or ()]
    return fields or [("", column) for column in array.reshape(len(array), -1).T]


@_errors_as_damage()
def _loaded(stored: Any) -> AnyArray:
    check_size(stored.size * stored.dtype.itemsize)
    if len(getattr(stored, "chunks", None) or stored.shape) != stored.ndim:
        raise ValueError("its chunks do not fit its shape")  # HDF5 would fill the memory
    array: AnyArray = np.asarray(stored)
    attributes = getattr(stored, "attrs", {})
    if array.dtype.names in (("real", "imag"), ("re", "im")):
        array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
    if hasattr(stored, "attrs") and array.dtype.kind in "fiuc":
        array = netcdf.decode(array, stored)
    if "MATLAB_class" in attributes:  # which stores columns first
        return array.T.squeeze()
    return array.squeeze() if array.ndim > 2 else array


def _column(position: int, name: str, values: AnyArray) -> Column:
    if values.ndim != 1:
        raise ValueError(f"{name!r} has shape {values.shape}; save it as slots by users")
    if values.dtype.kind == "c":
        sizes = np.where(values.imag, np.abs(values.astype(complex)), values.real)
        return Column(position, name, sizes, "complex")  # a real marker keeps its sign
    if values.dtype.kind in "fiu":
        return Column(position, name, values.astype(float))
    with _errors_as_damage():
        return Column(position, name, values.astype(str).astype(object))
