"""Which recipe each cell of a sweep trains with.

Settings that a plan leaves out are fitted, and another release may fit them otherwise. So a cell
that a folder has begun is recognised by what the plan states, and keeps the recipe that it was
begun with. `sweep.json` records both. Where it lacks the stated settings, as up to macenv 0.2.0, a
cell is recognised if its recipe agrees with every setting that is stated now.
"""

import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from macenv import __version__
from macenv.support import files
from macenv_agents.sweep.cells import Cell
from macenv_agents.training.recipes import make_recipe

_MALFORMED = (AttributeError, LookupError, TypeError, ValueError)


def run_of(path: Path) -> dict[str, Any]:
    """What a policy file or a checkpoint says of its run; nothing if it is missing or damaged."""
    with suppress(Exception):  # zipfile, zlib and NumPy each have their own
        files.check_unpacked_size(path)
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
        return dict(about.get("run", about))
    return {}


def stated_settings(algorithm: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` in one spelling, so that `steps = 1e4` and `steps = 10_000` are equal."""
    whole = json.loads(json.dumps(asdict(make_recipe(algorithm, settings))))
    return {name: whole[name] for name in settings}


class StoredRecipes:
    """The recipes of the cells that are finished, or have a checkpoint, in a folder of cells."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self.records: dict[str, dict[str, Any]] = {}
        """By key: the `algorithm`, its `recipe`, and what each plan that used the cell `stated`."""
        self._listed: set[str] = set()
        self._recipes = defaultdict[str, dict[str, tuple[Any, Any]]](dict)
        self._begun = {p.name.split(".")[0] for p in folder.glob("*") if p.suffix != ".error"}
        with suppress(*_MALFORMED):
            for key, record in manifest["trained"].items():
                self._add(key, record)
        with suppress(*_MALFORMED):
            for entry in manifest["cells"]:
                with suppress(*_MALFORMED):
                    self._add(entry["key"], {"algorithm": entry["agent"], **entry})
                    self._listed.add(entry["key"])
        for path in sorted(folder.glob("*.npz")):  # cells of the folder's earlier plans
            if (key := path.name.split(".")[0]) not in self.records:
                self._add(key, run_of(path))

    def _add(self, key: str, about: Mapping[str, Any]) -> None:
        if key in self._begun and key not in self.records:
            with suppress(*_MALFORMED):
                algorithm, recipe = about["algorithm"], dict(about["recipe"])
                whole = json.loads(json.dumps(asdict(make_recipe(algorithm, recipe))))
                stated = list(about.get("stated", []))
                self._recipes[algorithm][json.dumps(recipe)] = recipe, whole
                self.records[key] = {"algorithm": algorithm, "recipe": recipe, "stated": stated}

    def resolve(self, planned: Cell) -> Cell:
        """The stored cell that `planned` stands for, or else itself. Either is then recorded."""
        if planned.stored_recipe is None:
            return planned
        stated = planned.stated
        agreeing = [
            replace(planned, stored_recipe=recipe)
            for recipe, whole in self._recipes[planned.agent].values()
            if stated.items() <= whole.items()
        ]

        def plans(cell: Cell) -> Any:
            return self.records[cell.key]["stated"]

        def distance(cell: Cell) -> tuple[bool, bool, bool, int]:
            changes = len(_changes(cell, planned))
            return stated not in plans(cell), changes > 0, cell.key not in self._listed, changes

        stored = [cell for cell in agreeing if cell.key in self.records]
        matches = [cell for cell in stored if stated in plans(cell) or not plans(cell)]
        cell = min(matches, key=distance, default=planned)
        fresh: Any = {"algorithm": cell.agent, "recipe": cell.stored_recipe, "stated": []}
        if stated not in self.records.setdefault(cell.key, fresh)["stated"]:
            plans(cell).append(stated)
        if not (changes := _changes(cell, planned)):
            return cell
        return replace(
            cell,
            caveat=f"It keeps the recipe that it was begun with, where macenv {__version__} would "
            f"choose another: {', '.join(changes)}. To train it anew, choose another --out.",
        )


def _changes(begun: Cell, planned: Cell) -> list[str]:
    """The settings in which the two cells' recipes differ, as text."""
    assert begun.recipe
    was, now = asdict(begun.recipe), planned.recipe
    return [f"{k}={v} (now {getattr(now, k)})" for k, v in was.items() if v != getattr(now, k)]
