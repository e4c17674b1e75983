"""A sweep's table: a row for each cell, finished or not."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from macenv import __version__
from macenv_agents.benchmark import teams
from macenv_agents.benchmark.results import Comparison
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.reports import tables, told
from macenv_agents.reports.notes import Footnotes
from macenv_agents.reports.report import Printed

TABLE_FILE = "results.csv"
_MOST_NAMED = 20
_TEAM_AMONG_CENTRAL = (
    "It is a team, but this share is of the central optimum. For its share of the team optimum, "
    "and its learning curve, run the plan with --team."
)


class Row(NamedTuple):
    record: Mapping[str, Any]
    shown: tuple[str, str, str] = ("", "", "")
    """The return, the share and, for a team, the share of the central bound, as text."""
    notes: Sequence[str] = ()


def make_row(
    entry: Mapping[str, Any], result: Comparison | None, error: str | None, kept: Mapping[str, Any]
) -> Row:
    """`entry` is the cell as `sweep.json` lists it, and `kept` describes its training."""
    record = {key: entry[key] for key in ("scenario", "agent", "trained", "seed", "episodes")}
    for key, value in entry["arguments"].items():
        record[key] = json.dumps(value) if isinstance(value, list | dict) else value
    if result is None:
        return Row(record | {"status": "waiting" if error is None else "failed", "error": error})
    (score,), best = result.agents, result.optimum
    record |= {"status": "done", "error": None} | score.record()
    del record["name"], record["seconds_per_decision"]  # timing would differ between machines
    record |= {f"optimum_{key}": best.to_dict()[key] for key in ("lower", "upper", "method")}
    record |= teams.columns(result.team, result.central)
    notes = [*result.shared_caveats, *entry.get("notes", ())]
    if entry["trained"] and ALGORITHMS[entry["agent"]].team and not result.team:
        notes += [_TEAM_AMONG_CENTRAL]
    if kept["trained_by"] not in (None, __version__):
        notes += [f"Trained by macenv {kept['trained_by']}."]
    if result.version != __version__:
        notes += [
            f"Scored by macenv {result.version}, without any later correction. To score it "
            "again, with no new training, run the plan with --rescore."
        ]
    record |= {**kept, "notes": " ".join(notes) or None, "version": result.version}
    record["told"] = result.told.get(score.name)
    share = "-"
    if best.known or score.share_of_oracle_ci:
        share = tables.percent_span(*score.share) + ("" if score.share_ci else " of oracle")
    bound = tables.percent_span(*result.central_share) if result.central_share else "-"
    shown = tables.plus_minus(score.mean, score.ci), share, bound
    return Row(record, shown, [score.caveat, *notes] if score.caveat else notes)


@dataclass(frozen=True, repr=False)
class Sweep(Printed):
    """A sweep's results. Print it, or give its `records` to pandas."""

    folder: Path
    _rows: Sequence[Row]
    team: bool = False
    """Whether shares are of the team optimum."""

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each cell: the rows of `results.csv`."""
        columns = dict.fromkeys(key for row in self._rows for key in row.record)
        return [{**columns, **row.record} for row in self._rows]

    def to_csv(self) -> str:
        """Its `records` as CSV text."""
        return tables.to_csv(self.records())

    def _tables(self) -> list[tables.Table]:
        footnotes, rows, failures = Footnotes(), [], []
        for record, shown, notes in self._rows:
            agent = f"{record['agent']}{' (trained)' * bool(record['trained'])}"
            start = [str(record["scenario"]), agent, str(record["seed"])]
            if record["error"] is not None:
                failures.append(f"Failed: {', '.join(start)}: {record['error']}")
            start[1] = footnotes.marked(agent, notes)
            rows.append([*start, shown[0] or record["status"], *shown[1 : 2 + self.team]])
        if len(failures) > _MOST_NAMED:
            failures[_MOST_NAMED:] = [f"And {len(failures) - _MOST_NAMED:,} more have failed."]
        notes = [*footnotes.lines(), *failures, *[teams.BOUND_LEGEND] * self.team]
        notes += [f"Intervals are 95%. The whole table is {self.folder / TABLE_FILE}"]
        headers = ["scenario", "agent", "seed", "return (bit/s/Hz)"]
        headers += [f"share of {teams.optimum_name(self.team)}", *[teams.BOUND] * self.team]
        table = tables.Table("", headers, rows, notes, 2)
        return [told.with_column(table, [row.record.get("told") for row in self._rows])]
