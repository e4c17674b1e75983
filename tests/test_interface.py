"""Nothing that a release offered is lost: names, their modules, signatures, flags and ids."""

import importlib
import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("data/interface-*.json"))


@pytest.fixture(scope="module")
def present():
    return runpy.run_path(str(HERE / "interface.py"))["interface"]()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def losses(before, now):
    """Why a call that fitted the parameters `before` might not fit those of `now`."""
    now_by_name = {name: (index, kind, default) for index, (name, kind, default) in enumerate(now)}
    for index, (name, kind, default) in enumerate(before):
        if name not in now_by_name:
            yield f"{name} is gone"
            continue
        new_index, new_kind, new_default = now_by_name.pop(name)
        if kind.startswith("POSITIONAL") and (new_index, new_kind) != (index, kind):
            yield f"{name} has moved"
        if default not in (None, new_default):
            yield f"{name} has another default"
    for name, (_, kind, default) in now_by_name.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{name} is newly required"


def test_losses_are_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(losses([a], [a, b]))
    assert list(losses([a, b], [a])) == ["b is gone"]
    assert list(losses([a, b], [b, a])) == ["a has moved", "b has moved"]
    assert list(losses([b], [[*b[:2], "2"], a])) == ["b has another default", "a is newly required"]


def test_names_keep_their_signatures_and_members(released, present):
    for name, before in released["names"].items():
        now = present["names"][name]
        assert not list(losses(before.get("parameters", []), now.get("parameters", []))), name
        for member, parameters in before.get("members", {}).items():
            assert member in now["members"], name
            assert not list(losses(parameters or [], now["members"][member] or [])), (name, member)


def test_names_import_from_the_modules_that_defined_them(released):
    for path, entry in released["names"].items():
        package, name = path.split(".")
        module = importlib.import_module(entry.get("module", package))
        assert getattr(module, name) is getattr(importlib.import_module(package), name)


def test_flags_and_ids_remain(released, present):
    for command, flags in released["flags"].items():
        assert set(flags) <= set(present["flags"][command]), command
    assert released["ids"].items() <= present["ids"].items()
