import errno
import io
import json
import os
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

from macenv.support import files


@pytest.fixture
def held(monkeypatch):
    """As on Windows: each name here cannot be replaced, for that many attempts."""
    attempts, replace = {}, os.replace

    def refusing(source, target):
        if attempts.get(name := Path(target).name, 0):
            attempts[name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    return attempts


def test_a_file_held_for_a_moment_is_replaced(held):
    held["curve.csv"] = 2
    files.write_text("curve.csv", "new")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"curve.csv": "new"}


def test_a_file_that_stays_open_loses_neither_content(held, capsys):
    files.write_text("curve.csv", "old")
    held["curve.csv"] = 100
    with files.unless_held():
        files.write_text("curve.csv", "new")
    assert "curve.unsaved.csv" in capsys.readouterr().err
    contents = {path.name: path.read_text() for path in Path().iterdir()}
    assert contents == {"curve.csv": "old", "curve.unsaved.csv": "new"}
    held.clear()
    files.write_text("curve.csv", "newer")
    assert [path.name for path in Path().iterdir()] == ["curve.csv"]


@pytest.mark.parametrize("name", ["file/result.csv", "file/deeper/result.csv", "x" * 300, "folder"])
@pytest.mark.parametrize("use", [files.check_writable, lambda path: files.write_text(path, "")])
def test_an_unwritable_file_is_named(name, use):
    Path("file").touch()
    Path("folder").mkdir()
    with pytest.raises(OSError, match=name) as caught:
        use(name)
    assert "partial" not in str(caught.value)


def test_checking_a_writable_file_changes_nothing():
    Path("old.csv").write_text("kept")
    for name in ("old.csv", "new/deep/result.csv", "x" * 250, os.devnull):
        files.check_writable(name)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.csv": "kept"}


def test_a_full_disk_names_the_file_and_keeps_the_old_one(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("result.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*'result\.csv'"):
        files.write_text("result.csv", "new")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"result.csv": "old"}


def test_an_archive_that_unpacks_past_the_limit_is_refused():
    with (
        zipfile.ZipFile("big.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("weight.npy", "w") as entry,
    ):
        for _ in range(257):
            entry.write(bytes(2**20))
    with pytest.raises(ValueError, match=r"big\.npz would unpack to 257 MB"):
        files.read_arrays("big.npz", "damaged")


def test_an_uncompressed_archive_passes_any_limit():
    np.savez(stream := io.BytesIO(), weight=np.arange(1000))
    files.check_unpacked_size(stream.getvalue(), limit=1)
    assert files.read_arrays(stream.getvalue(), "damaged")["weight"][-1] == 999


@pytest.mark.parametrize("depth", [33, 200, 100_000])
@pytest.mark.parametrize(("parse", "start"), [(json.loads, ""), (tomllib.loads, "a = ")])
def test_deep_nesting_is_refused(parse, start, depth):
    assert files.parse_nested(parse, start + "[" * 31 + "1" + "]" * 31)
    with pytest.raises(ValueError, match="at most 32 deep"):
        files.parse_nested(parse, start + "[" * depth + "]" * depth)
