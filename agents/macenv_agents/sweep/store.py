"""A sweep's folder.

`sweep.json` lists the present cells and every trained cell's recipe, and `results.csv` is the
table. In `cells/`, `KEY.json` is a finished cell's comparison, and `KEY.error` a failed one's
message. A cell that trains has `KEY.checkpoint.npz` while it does, and then its policy `KEY.npz`
and its `KEY.curve.json`. A folder's cells are all of teams, or all central.
"""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from macenv.support import files
from macenv.support.messages import say
from macenv_agents.benchmark import teams
from macenv_agents.benchmark.results import Comparison
from macenv_agents.loading.policy import load_policy
from macenv_agents.sweep.cells import Cell
from macenv_agents.sweep.recipes import StoredRecipes, run_of
from macenv_agents.sweep.results import TABLE_FILE, Row, Sweep, make_row
from macenv_agents.sweep.steps import Failed, Outcome, Paused, Step, Trained

_POLICY, _CURVE, _CHECKPOINT = ".npz", ".curve.json", ".checkpoint.npz"
_UNREADABLE = {"scenario": "?", "agent": "?", "trained": False, "seed": None, "episodes": None}


def _entry(cell: Cell) -> dict[str, Any]:
    return {
        "key": cell.key,
        "scenario": cell.name,
        "arguments": cell.arguments,
        "agent": cell.agent,
        "trained": cell.stored_recipe is not None,
        "recipe": cell.stored_recipe,
        "seed": cell.seed,
        "episodes": cell.episodes,
        **({"notes": [cell.caveat]} if cell.caveat else {}),
    }


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self.scratch = folder, folder / ".macenv.scratch"
        self._manifest, self._cells = folder / "sweep.json", folder / "cells"
        self._entries: list[Any] | None = None
        self._team = False
        self._rows: dict[str, dict[int, Row]] = {}  # by key, then by place in the table

    def _file(self, key: str, suffix: str) -> Path:
        return self._cells / f"{key}{suffix}"

    def start(self, planned: Sequence[Cell]) -> list[Cell]:
        """List these cells in `sweep.json`. A cell that was begun is given its stored recipe."""
        manifest, self._team = self._own_manifest(), any(cell.team for cell in planned)
        if self._holds_teams(manifest) not in (None, self._team):
            kind, mend = ("central", "leave out") if self._team else ("team", "add")
            raise ValueError(
                f"{self.folder} holds shares of the {kind} optimum, and the two kinds never mix; "
                f"choose another --out, or {mend} --team (team = true in the plan)"
            )
        recipes = StoredRecipes(self._cells, manifest)
        files.remove_partials(self._cells)
        cells = [recipes.resolve(cell) for cell in planned]
        self._entries, self._rows = [_entry(cell) for cell in cells], {}
        content = {"cells": self._entries, "trained": recipes.records}
        document = teams.header("sweep", self._team) | content
        files.write_text(self._manifest, files.to_json(document))
        return cells

    def _holds_teams(self, manifest: Mapping[str, Any]) -> bool | None:
        """The folder's kind, which its cells tell if `sweep.json` is lost. None if it has none."""
        if manifest:
            return bool(manifest.get("team"))
        for path in self._cells.glob("*.json"):
            with suppress(OSError, ValueError):
                return Comparison.load(path).team
        return None

    def _own_manifest(self) -> dict[str, Any]:
        """What `sweep.json` holds, if anything. Refuses to replace files that are not ours."""
        if not self._manifest.exists():
            if (table := self.folder / TABLE_FILE).exists() and not self._cells.is_dir():
                raise FileExistsError(f"{table} is not from a sweep; choose another --out")
            return {}
        content = self._manifest.read_bytes()
        try:
            files.parse_nested(json.loads, content)
        except ValueError:
            self._manifest.replace(aside := self._manifest.with_suffix(".damaged.json"))
            say(f"{self._manifest} was damaged, and is made anew; the old one is {aside.name}")
            return {}
        try:
            return files.parse_document(content, "sweep", teams.FORMAT_VERSION, self._manifest)
        except ValueError as error:
            raise ValueError(f"{error}; or move that file away, or choose another --out") from None

    def next_step(self, cell: Cell) -> Step:
        if cell.recipe:
            with suppress(OSError, ValueError):  # a damaged policy is trained again
                load_policy(path := self._file(cell.key, _POLICY))
                return Step(cell, policy=path.read_bytes())
            with suppress(FileNotFoundError):
                return Step(cell, checkpoint=self._file(cell.key, _CHECKPOINT).read_bytes())
        return Step(cell)

    def save(self, key: str, outcome: Outcome) -> None:
        self._rows.pop(key, None)
        if isinstance(outcome, Failed):
            files.write_text(self._file(key, ".error"), outcome.error)
            return
        if isinstance(outcome, Paused):
            with files.atomic_write(self._file(key, _CHECKPOINT)) as stream:
                stream.write(outcome.checkpoint)
        elif isinstance(outcome, Trained):
            if outcome.curve:
                files.write_text(self._file(key, _CURVE), files.to_json(outcome.curve))
            with files.atomic_write(self._file(key, _POLICY)) as stream:
                stream.write(outcome.policy)
        else:
            files.write_text(self._file(key, ".json"), files.to_json(outcome.comparison))
        if not isinstance(outcome, Paused):
            self._file(key, _CHECKPOINT).unlink(missing_ok=True)
        self._file(key, ".error").unlink(missing_ok=True)

    def _read_entries(self) -> tuple[list[Any], bool]:
        def build(stored: dict[str, Any]) -> tuple[list[Any], bool]:
            return list(stored["cells"]), bool(stored.get("team"))

        if not self._manifest.exists():
            raise FileNotFoundError(f"{self.folder} holds no sweep; give a TOML file to start one")
        try:
            return files.read_document(self._manifest, "sweep", teams.FORMAT_VERSION, build)
        except ValueError as error:
            remedy = ". Run the plan again, which mends it and keeps the finished cells"
            raise ValueError(f"{error}{remedy * ('is damaged' in str(error))}") from None

    def _row(self, entry: Mapping[str, Any]) -> Row:
        key = entry["key"]
        if not re.fullmatch("[0-9a-f]+", key):
            raise ValueError(f"{key!r} is not a cell's key")
        kept = {
            column: f"cells/{key}{suffix}" if self._file(key, suffix).exists() else None
            for column, suffix in (("policy", _POLICY), ("curve", _CURVE))
        }
        kept["trained_by"] = run_of(self._file(key, _POLICY)).get("versions", {}).get("macenv")
        error = None
        with suppress(FileNotFoundError):
            error = self._file(key, ".error").read_text("utf-8", "replace")
        if error is None and (path := self._file(key, ".json")).exists():
            try:
                return make_row(entry, Comparison.load(path), None, kept)
            except Exception:  # a file can be wrong in any way, and spoils only its own row
                note = f"{path} cannot be read, so the plan's next run will redo that cell."
                return make_row(entry, None, None, kept)._replace(notes=[note])
        return make_row(entry, None, error, kept)

    def results(self) -> Sweep:
        if self._entries is None:
            self._entries, self._team = self._read_entries()
        rows = []
        for place, entry in enumerate(self._entries):
            try:
                known = self._rows.setdefault(entry["key"], {})
                known[place] = known.get(place) or self._row(entry)
                rows.append(known[place])
            except (AttributeError, KeyError, TypeError, ValueError):
                note = f"{self._manifest} is damaged here; run the plan again to mend it."
                rows.append(Row(_UNREADABLE | {"status": "waiting", "error": None}, notes=[note]))
        return Sweep(self.folder, rows, self._team)

    def write_table(self) -> None:
        with files.unless_held():
            files.write_text(self.folder / TABLE_FILE, self.results().to_csv())
