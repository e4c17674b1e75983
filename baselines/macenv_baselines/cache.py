"""Solved problems, kept on disk.

An entry is written atomically and checked on reading, so the folder may be shared, damaged or
deleted at any time. The worst that can follow is a second solve.
"""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import macenv
from macenv import Scenario, __version__
from macenv.support import files
from macenv.support.arrays import AnyArray

Arrays = Mapping[str, AnyArray]


def cache_folder() -> Path | None:
    """Where entries are kept: `MACENV_CACHE_DIR` if set, and nowhere if `MACENV_NO_CACHE` is."""
    if os.environ.get("MACENV_NO_CACHE", "") not in ("", "0"):
        return None
    if chosen := os.environ.get("MACENV_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    try:
        return Path(base or Path.home() / ".cache") / "macenv"
    except RuntimeError:  # no home folder
        return None


def _digest(key: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(key.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


@cache
def _source_digest() -> str:
    """An install from git can change its solvers without changing its version."""
    packages = (Path(macenv.__file__).parent, Path(__file__).parent)
    sources = [path.read_bytes() for package in packages for path in sorted(package.rglob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()


def cached(
    kind: str, scenario: Scenario, settings: object, solve: Callable[[], Arrays], enabled: bool
) -> Arrays:
    folder = cache_folder() if enabled else None
    if folder is None:
        return solve()
    key = json.dumps([kind, scenario.task_key(), settings, __version__, _source_digest()])
    path = folder / f"{kind}-{_digest(key, {})[:32]}.npz"
    with suppress(OSError, ValueError):
        stored = files.read_arrays(path, "damaged")
        if str(stored.pop("digest", "")) == _digest(key, stored):
            return stored
    solved = solve()
    entry: dict[str, Any] = {"digest": _digest(key, solved), **solved}
    with suppress(OSError), files.atomic_write(path) as stream:
        np.savez(stream, **entry)
    return solved
