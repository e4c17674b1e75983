"""Writing files so that a reader sees the old content or the new, never a part."""

import json
import math
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, TypeVar

import numpy as np

from macenv.support.arrays import AnyArray

PathLike: TypeAlias = str | os.PathLike[str]
Stored = TypeVar("Stored")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        with target.open("wb") as stream:
            yield stream
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def read_arrays(path: PathLike, if_damaged: str) -> dict[str, AnyArray]:
    """Every array of an `.npz` file, without pickle."""
    with Path(path).open("rb") as stream:
        try:
            with np.load(stream, allow_pickle=False) as archive:
                return {name: np.asarray(archive[name]) for name in archive.files}
        except Exception as error:  # zipfile, zlib and NumPy each have their own
            raise ValueError(if_damaged) from error


def to_json(document: object) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def finite(number: float) -> float | None:
    """JSON has no infinity, so an end of an interval that the data cannot give is null."""
    return number if math.isfinite(number) else None


def header(kind: str, version: int) -> dict[str, Any]:
    """The two keys that open every stored document."""
    return {"format": f"macenv-{kind}", "format_version": version}


def parse_document(text: str | bytes, kind: str, newest: int, source: PathLike) -> dict[str, Any]:
    """A stored JSON document, once its header says that this release can read it."""
    try:
        document = json.loads(text)
    except ValueError:
        document = None
    if not isinstance(document, dict) or not isinstance(document.get("format_version"), int):
        raise ValueError(f"{source} is damaged, or is not a macenv {kind} file")
    if (found := document.get("format")) != f"macenv-{kind}":
        raise ValueError(f"{source} is not a macenv {kind} file: its format is {found!r}")
    if document["format_version"] > newest:
        raise ValueError(
            f"{source} has {kind} format version {document['format_version']}, newer than this "
            f"macenv reads (up to {newest}); upgrade macenv"
        )
    return document


def read_document(
    path: PathLike, kind: str, newest: int, build: Callable[[dict[str, Any]], Stored]
) -> Stored:
    document = parse_document(Path(path).read_bytes(), kind, newest, path)
    try:
        return build(document)
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from error
