"""Tables from NumPy and MATLAB files. Nothing in them is unpickled."""

import io
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from macenv.support import checks
from macenv.support.arrays import AnyArray
from macenv.traces.roles import TIME_NAME
from macenv.traces.table import Column, Table

MAX_BYTES = 100_000_000
_MOST_COLUMNS = 100_000
_SPREADSHEET = "it is a spreadsheet; save it as CSV"


def is_binary(path: Path, content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(_SPREADSHEET)
    if content.startswith(b"\x1f\x8b"):
        raise ValueError("it is compressed with gzip; unpack it first")
    old_matlab = path.suffix.lower() == ".mat" and 0 in content[:4]
    return old_matlab or content.startswith((b"\x93NUMPY", b"PK\x03\x04", b"MATLAB 5", b"MATLAB 7"))


def check_size(size: float) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"it holds {size / 1e6:,.0f} MB, past the limit of {MAX_BYTES / 1e6:.0f} MB; "
            "keep fewer columns or a shorter stretch"
        )


def _variables(content: bytes) -> dict[str, AnyArray]:
    if content.startswith(b"\x93NUMPY"):
        return {"array": np.load(io.BytesIO(content), allow_pickle=False)}
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if not all(name.endswith(".npy") for name in archive.namelist()):
                raise ValueError(f"{_SPREADSHEET}, or if it is another archive, unpack it")
            check_size(sum(member.file_size for member in archive.infolist()))
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return dict(arrays)
    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("it is a MATLAB 7.3 file; save it with the option -v7")
    from scipy.io import loadmat, whosmat

    stream: Any = io.BytesIO(content)
    check_size(sum(8 * math.prod(shape) for _, shape, _ in whosmat(stream)))
    stored = loadmat(stream, simplify_cells=True)
    return _flattened({name: value for name, value in stored.items() if name[:2] != "__"})


def _flattened(struct: dict[str, Any], prefix: str = "") -> dict[str, AnyArray]:
    arrays: dict[str, AnyArray] = {}
    for name, value in struct.items():
        if isinstance(value, dict):
            arrays |= _flattened(value, f"{prefix}{name}.")
        else:
            arrays[prefix + name] = np.asarray(value)
    return arrays


def read_binary(content: bytes, variable: str | None) -> Table:
    try:
        variables = _variables(content)
    except ValueError:
        raise
    except Exception as error:  # each reader has errors of its own
        raise ValueError(f"it is damaged ({error})") from error
    if variable is None:
        tables = [name for name, array in variables.items() if array.size > 1]
        tables = [name for name in tables if not TIME_NAME.fullmatch(name.split(".")[-1])] or tables
        tables = [name for name in tables if variables[name].dtype.kind not in "OSU"]
        shapes = {variables[name].shape for name in tables}
        if len(tables) > 1 and len(shapes) == 1 and len(shapes.pop()) == 1:
            vectors = [_column(i, name, variables[name]) for i, name in enumerate(tables)]
            return Table(vectors, notes=["Read each vector as a column."])
        if len(tables) != 1:
            raise ValueError(
                f"it has {len(tables)} numeric arrays among {list(variables)}; "
                "name the one that holds the gains with variable"
            )
        variable = tables[0]
    array = variables[checks.one_of("variable", variable, variables)]
    if array.ndim not in (1, 2) or not array.size or (array.dtype.names and array.ndim == 2):
        raise ValueError(f"{variable!r} has shape {array.shape}, but must be slots by users")
    if array.dtype.names:
        parts = [(name, array[name]) for name in array.dtype.names]
    else:
        if array[0].size > _MOST_COLUMNS:
            raise ValueError(f"{variable!r} has shape {array.shape}; save it as slots by users")
        parts = [("", column) for column in array.reshape(len(array), -1).T]
    columns = [_column(position, *part) for position, part in enumerate(parts)]
    return Table(columns, notes=[f"Read the variable {variable!r}."] * (len(variables) > 1))


def _column(position: int, name: str, values: AnyArray) -> Column:
    if values.dtype.kind == "c":
        raise ValueError("it holds complex amplitudes; save the power gains, abs(h)**2")
    if values.dtype.kind in "fiu":
        return Column(position, name, values.astype(np.float64))
    return Column(position, name, values.astype(str).tolist())
