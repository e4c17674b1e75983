"""A sweep's folder.

`sweep.json` lists the present cells. `cells/KEY.json` is a finished cell's comparison, and
`cells/KEY.npz` its trained policy. `results.csv` is the table made from those.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from macenv.support import files
from macenv_agents.benchmark.results import Comparison
from macenv_agents.reports import tables
from macenv_agents.sweep.cells import Cell, Outcome

FORMAT_VERSION = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest, self._table = folder / "sweep.json", folder / "results.csv"

    def _file(self, key: str, suffix: str) -> Path:
        return self.folder / "cells" / f"{key}{suffix}"

    def start(self, cells: Sequence[Cell]) -> None:
        if self._manifest.exists():
            self._entries()  # refuses a newer format before anything is replaced
        elif self._table.exists():
            raise FileExistsError(f"{self._table} is not from a sweep; choose another --out")
        entries = [
            {
                "key": cell.key,
                "scenario": cell.name,
                "arguments": cell.scenario.to_dict(),
                "agent": cell.agent,
                "trained": cell.recipe is not None,
                "recipe": cell.recipe and vars(cell.recipe),
                "seed": cell.seed,
                "episodes": cell.episodes,
            }
            for cell in cells
        ]
        document = files.header("sweep", FORMAT_VERSION) | {"cells": entries}
        files.write_text(self._manifest, files.to_json(document))
        self.write_table()

    def result(self, key: str) -> Comparison | None:
        try:
            return Comparison.load(self._file(key, ".json"))
        except (FileNotFoundError, ValueError):  # a damaged cell is simply run again
            return None

    def save(self, key: str, outcome: Outcome) -> None:
        if outcome.error is not None:
            files.write_text(self._file(key, ".error"), outcome.error)
            return
        if outcome.policy:
            with files.atomic_write(self._file(key, ".npz")) as stream:
                stream.write(outcome.policy)
        files.write_text(self._file(key, ".json"), files.to_json(outcome.result))
        self._file(key, ".error").unlink(missing_ok=True)

    def _entries(self) -> list[dict[str, Any]]:
        if not self._manifest.exists():
            raise FileNotFoundError(f"{self.folder} holds no sweep; give a TOML file to start one")
        return files.read_document(
            self._manifest, "sweep", FORMAT_VERSION, lambda d: list(d["cells"])
        )

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each cell, finished or not."""
        return [self._record(entry) for entry in self._entries()]

    def _record(self, entry: dict[str, Any]) -> dict[str, Any]:
        record = {key: entry[key] for key in ("scenario", "agent", "trained", "seed", "episodes")}
        for key, value in entry["arguments"].items():
            record[key] = json.dumps(value) if isinstance(value, list | dict) else value
        if (result := self.result(entry["key"])) is None:
            failure = self._file(entry["key"], ".error")
            error = failure.read_text("utf-8") if failure.exists() else None
            return record | {"status": "waiting" if error is None else "failed", "error": error}
        record |= {"status": "done", "error": None} | result.agents[0].record()
        del record["name"], record["seconds_per_decision"]  # timing would differ between machines
        record |= {f"optimum_{key}": value for key, value in result.optimum.to_dict().items()}
        return record | {"policy": f"cells/{entry['key']}.npz" if entry["trained"] else None}

    def write_table(self) -> None:
        files.write_text(self._table, tables.to_csv(self.records()))

    def table(self) -> tables.Table:
        rows, notes = [], []
        for entry in self._entries():
            agent = entry["agent"] + " (trained)" * entry["trained"]
            start = [entry["scenario"], agent, str(entry["seed"])]
            if result := self.result(entry["key"]):
                score, mark = result.agents[0], "" if result.optimum.known else " of oracle"
                share = tables.percent_span(*score.share) + mark
                rows.append([*start, tables.plus_minus(score.mean, score.ci), share])
                continue
            record = self._record(entry)
            rows.append([*start, record["status"], ""])
            if record["error"] is not None:
                notes.append(f"Failed: {', '.join(start)}: {record['error']}")
        headers = ["scenario", "agent", "seed", "return (bit/s/Hz)", "share of optimum"]
        return tables.Table("", headers, rows, [*notes, f"The whole table is {self._table}"], 2)
