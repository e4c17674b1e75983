"""Files that are written whole or not at all, and read within limits."""

import errno
import io
import json
import math
import os
import secrets
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, TypeVar

import numpy as np

from macenv.support.arrays import AnyArray
from macenv.support.messages import say

PathLike: TypeAlias = str | os.PathLike[str]
Stored = TypeVar("Stored")

MAX_UNPACKED_BYTES = 2**28
MAX_NESTING = 32
_PAUSES = (0.01, 0.05, 0.2, 0.5)  # a virus scanner or another reader lets go within this time


class FileHeldError(PermissionError):
    """Windows cannot replace a file that another program has open."""


@contextmanager
def naming_errors(path: PathLike) -> Iterator[None]:
    """Makes the system's errors name `path`, where they would name a temporary file or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        reason = error.strerror
        if error.errno in (errno.EEXIST, errno.ENOTDIR):
            reason = "one of its folders is a file"
        raise OSError(error.errno, f"cannot be written ({reason})", os.fspath(path)) from error


def _target(path: PathLike) -> Path:
    """The file itself, so that a link to it stays a link."""
    target = Path(path)
    with suppress(FileNotFoundError):
        target.stat()  # from Python 3.14, `exists` hides every error, such as too long a name
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    return target.resolve() if target.is_file() or not target.exists() else target


def check_writable(path: PathLike) -> None:
    """Refuse before the work a file that could not be written after it. Nothing is created."""
    with naming_errors(path):
        target = _target(path)
        if target.is_file():
            target.open("r+b").close()
        elif target.exists():
            return
        tempfile.TemporaryFile(dir=next(up for up in target.parents if up.exists())).close()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` at the end, so that no reader sees a part."""
    with naming_errors(path):
        target = _target(path)
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            with target.open("wb") as stream:
                yield stream
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
        try:
            with partial.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            _replace(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()


def _replace(partial: Path, target: Path) -> None:
    spare = target.with_suffix(f".unsaved{target.suffix}")
    for pause in _PAUSES:
        try:
            partial.replace(target)
        except PermissionError:
            time.sleep(pause)
        else:
            with suppress(OSError):
                spare.unlink()
            return
    with suppress(PermissionError):
        partial.replace(spare)
    kept = "" if partial.exists() else f"; its new content is in {spare.name}"
    raise FileHeldError(f"{target} is open in another program, or is protected{kept}")


@contextmanager
def unless_held() -> Iterator[None]:
    """Around the writing of a table or plot that must not stop a job by being open elsewhere."""
    try:
        yield
    except FileHeldError as error:
        say(f"warning: {error}")


def remove_partials(folder: Path) -> None:
    """What killed writers left in `folder`, which the caller has locked."""
    for partial in folder.glob(f".*.{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def _opened(source: PathLike | bytes) -> BinaryIO:
    return io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb")


def check_unpacked_size(source: PathLike | bytes, limit: int = MAX_UNPACKED_BYTES) -> None:
    """Refuse a zip or `.npz` file that would unpack to more than both `limit` and its own size."""
    with _opened(source) as stream:
        try:
            with zipfile.ZipFile(stream) as archive:  # it never gives more than an entry declares
                size = sum(entry.file_size for entry in archive.infolist())
        except Exception:  # its reader says what is wrong with it
            return
        if size > max(limit, stream.seek(0, os.SEEK_END)):
            name = "the file" if isinstance(source, bytes) else source
            raise ValueError(
                f"{name} would unpack to {size / 2**20:,.0f} MB, and the limit is "
                f"{limit / 2**20:,.0f} MB; if you trust it, save it again without compression"
            )


def read_arrays(source: PathLike | bytes, if_damaged: str) -> dict[str, AnyArray]:
    """Every array of an `.npz` file, or of its content, without pickle."""
    check_unpacked_size(source)
    with _opened(source) as stream:
        try:
            with np.load(stream, allow_pickle=False) as archive:
                return {name: np.asarray(archive[name]) for name in archive.files}
        except Exception as error:  # zipfile, zlib and NumPy each have their own
            raise ValueError(if_damaged) from error


def parse_nested(parse: Callable[[Any], Stored], text: str | bytes) -> Stored:
    """`parse(text)`, as by `json.loads` or `tomllib.loads`. Deep nesting is a `ValueError`."""
    with suppress(RecursionError):
        level: list[Any] = [parsed := parse(text)]
        for _ in range(MAX_NESTING + 1):
            groups = [each.values() if isinstance(each, dict) else each for each in level
                      if isinstance(each, dict | list)]  # fmt: skip
            if not groups:
                return parsed
            level = [member for group in groups for member in group]
    raise ValueError(f"lists and tables may be nested at most {MAX_NESTING} deep")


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
        document = parse_nested(json.loads, text)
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
    except (AttributeError, LookupError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from error
