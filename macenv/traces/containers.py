"""Tables from gzip, Excel, NumPy, MATLAB and HDF5 files. Nothing in them is unpickled."""

import csv
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from macenv.support import checks
from macenv.support.arrays import AnyArray
from macenv.traces import headings
from macenv.traces.table import MAX_BYTES, Column, Table, check_size
from macenv.traces.text import read_text

_MOST_COLUMNS = 100_000


def read_table(content: bytes, name: str, table: Table) -> None:
    """Fills in the columns of `table`."""
    options, members = table.options, []
    with _library():
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
            check_size(len(content))
        if content.startswith(b"PK\x03\x04"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_size(sum(member.file_size for member in members))
        if any(member.filename == "xl/workbook.xml" for member in members):
            content = _sheet_as_text(content, table)
            options = replace(options, encoding="utf-8", delimiter=",")
        elif content.startswith(b"\xd0\xcf") or any(m.filename[-4:] != ".npy" for m in members):
            raise ValueError("save a spreadsheet as .xlsx or CSV, and unpack any other archive")
        elif (variables := _variables(content, name)) is not None:
            table.columns = _columns(variables, table)
            return
    read_text(content, table, options)


@contextmanager
def _library() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, objects and the like
            yield
    except (ValueError, ImportError):
        raise
    except Exception as error:  # each reader has errors of its own
        raise ValueError(f"it is damaged ({error})") from error


def _sheet_as_text(content: bytes, table: Table) -> bytes:
    """As CSV, since a sheet has titles, units and markers just as a text table has."""
    checks.require_extra("excel", "Reading an .xlsx file", "openpyxl")
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs state them wrongly
        filled = [name for name, sheet in sheets.items() if any(map(any, sheet.values))]
        rows, width = [], 0
        for row in sheets[_one_of(sheets, filled, table)].values:
            rows.append(row)
            check_size(8 * len(rows) * (width := max(width, len(row))))
    csv.writer(text := io.StringIO()).writerows([*row, *[""] * (width - len(row))] for row in rows)
    return text.getvalue().encode()


def _variables(content: bytes, name: str) -> dict[str, Any] | None:
    stream: Any = io.BytesIO(content)
    if content.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        stored = np.load(stream, allow_pickle=False)
        return {"array": stored} if isinstance(stored, np.ndarray) else dict(stored)
    if content.startswith(b"MATLAB 7.3") or b"\x89HDF" in (content[:4], content[512:516]):
        checks.require_extra("hdf5", "Reading an HDF5 or MATLAB 7.3 file", "h5py")
        import h5py

        found: dict[str, Any] = {}
        h5py.File(stream).visititems(found.__setitem__)
        return {  # not yet read
            path.replace("/", ".") if "MATLAB_class" in each.attrs else path: each
            for path, each in found.items()
            if isinstance(each, h5py.Dataset) and not (each.external or each.is_virtual)
            if path[0] != "#" and each.attrs.get("MATLAB_class") != b"char" and each.shape
        }
    if not (content.startswith(b"MATLAB 5") or (".mat" in name.lower() and 0 in content[:4])):
        return None
    from scipy.io import loadmat

    start, size, order = 128, 0, "<u4" if content[126:128] == b"IM" else ">u4"
    while content[0] == ord("M") and start + 8 <= len(content):  # each variable is packed alone
        kind, length = np.frombuffer(content, order, 2, start).tolist()
        part, start = content[start + 8 : start + 8 + length], start + 8 + length
        size += len(zlib.decompressobj().decompress(part, MAX_BYTES + 1)) if kind == 15 else length
        check_size(size)
    return dict(_flattened(loadmat(stream, simplify_cells=True)))


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, AnyArray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif name[:2] != "__" and name != "None":  # SciPy's name for a MATLAB object
            yield prefix + name, np.asarray(value)


def _one_of(found: dict[str, Any], likely: list[str], table: Table) -> str:
    if (variable := table.options.variable) is None and len(likely) != 1:
        raise ValueError(f"it holds {list(found)}; name the one with the gains with variable")
    variable = checks.one_of("variable", likely[0] if variable is None else variable, found)
    table.notes += [f"Read {variable!r}."] * (len(found) > 1)
    return variable


def _columns(variables: dict[str, Any], table: Table) -> list[Column]:
    arrays = [name for name, a in variables.items() if a.size > 1 and a.dtype.kind not in "OSU"]
    leaves = {name: name.replace("/", ".").split(".")[-1] for name in arrays}
    likely = [name for name in arrays if not headings.TIME.fullmatch(leaves[name])] or arrays
    shapes = {tuple(size for size in variables[name].shape if size > 1) for name in likely}
    vectors = len(likely) > 1 and len(shapes) == 1 and len(min(shapes)) == 1
    if vectors and table.options.variable is None:
        table.notes.append("Read each vector as a column.")
        times = [n for n in arrays if n not in likely and variables[n].size == min(shapes)[0]]
        check_size(min(shapes)[0] * sum(variables[name].dtype.itemsize for name in likely + times))
        parts = [(name, _loaded(variables[name], name).ravel()) for name in likely + times]
        return [_column(position, *part) for position, part in enumerate(parts)]
    variable = _one_of(variables, likely or list(variables), table)
    array = _loaded(variables[variable], variable)
    flat = array.ndim == 1 or (array.ndim == 2 and not array.dtype.names)
    if not (flat and array.size and array[0].size <= _MOST_COLUMNS):
        raise ValueError(f"{variable!r} has shape {array.shape}; save it as slots by users")
    parts = [(name, array[name]) for name in array.dtype.names or ()]
    parts = parts or [("", column) for column in array.reshape(len(array), -1).T]
    return [_column(position, *part) for position, part in enumerate(parts)]


def _loaded(stored: Any, name: str) -> AnyArray:
    check_size(stored.size * stored.dtype.itemsize)
    array: AnyArray = np.asarray(stored)
    if array.dtype == object and not all(map(np.isscalar, array.flat)):
        raise ValueError(
            f"{name!r} is a cell array or a struct array; save it as one matrix of slots by users, "
            f"as cell2mat({name}) does for cells of equal length"
        )
    if array.dtype.names in (("real", "imag"), ("re", "im")):
        array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
    from_matlab = "MATLAB_class" in getattr(stored, "attrs", ())  # which stores columns first
    return array.T.squeeze() if from_matlab else array.squeeze() if array.ndim > 2 else array


def _column(position: int, name: str, values: AnyArray) -> Column:
    if values.ndim != 1:
        raise ValueError(f"{name!r} has shape {values.shape}; save it as slots by users")
    if values.dtype.kind == "c":
        return Column(position, name, np.abs(values.astype(complex)), "complex")
    data = values.astype(float) if values.dtype.kind in "fiu" else values.astype(str).astype(object)
    return Column(position, name, data)
