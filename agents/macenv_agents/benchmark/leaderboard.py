"""The result of the suite, and the forms that it is shown and stored in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from macenv.scoring.intervals import Interval, mean_interval
from macenv.support import files
from macenv.support.arrays import Floats
from macenv_agents.benchmark import aggregates
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.reports import figures, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SUFFIXES = (".json", ".csv", ".md", *figures.FORMATS)
_ENOUGH_RUNS = 5


@dataclass(frozen=True, repr=False)
class Leaderboard:
    """Methods on the benchmark's tasks, as shares of the optimum or else of the oracle."""

    tasks: Mapping[str, Comparison]
    runs: Mapping[str, Mapping[str, Sequence[str]]]
    """For each method and task, the names of its runs in that task's comparison."""
    featured: Sequence[str]
    """The methods whose chances against the others the table shows."""
    notes: Sequence[str] = ()

    def _scores(self, method: str, task: str) -> list[Score]:
        return [self.tasks[task][name] for name in self.runs[method][task]]

    def _shares(self, method: str) -> Floats:
        """(3, tasks, runs): the shares, and the two ends of their intervals."""
        rows = [[score.share for score in self._scores(method, task)] for task in self.tasks]
        return np.array([[(share, *ends) for share, ends in row] for row in rows]).transpose(
            2, 0, 1
        )

    def cell(self, method: str, task: str) -> tuple[float, Interval]:
        """The mean share. Its interval is over training seeds if there are several."""
        shares = [score.share for score in self._scores(method, task)]
        values = np.array([share for share, _ in shares])
        return shares[0] if len(shares) == 1 else (float(values.mean()), mean_interval(values))

    @cached_property
    def iqm(self) -> dict[str, tuple[float, Interval]]:
        """The interquartile mean of each method that played every task, with its 95% interval."""
        result = {}
        for method in [method for method in self.runs if len(self.runs[method]) == len(self.tasks)]:
            shares, lows, highs = self._shares(method)
            value, interval = aggregates.interquartile_mean(shares)
            if shares.shape[1] == 1:  # then only the episodes are uncertain
                low, high = (aggregates.interquartile_mean(ends)[0] for ends in (lows, highs))
                interval = low, high
            result[method] = value, interval
        return result

    def beats(self, first: str, second: str) -> tuple[float, Interval | None]:
        """The probability that a run of `first` beats one of `second` on a random task."""
        return aggregates.probability_of_improvement(
            self._shares(first)[0], self._shares(second)[0]
        )

    def _ranked(self) -> list[str]:
        return sorted(self.runs, key=lambda method: -self.iqm.get(method, (-1.0,))[0])

    def _pairs(self) -> list[tuple[str, str]]:
        return list(combinations([m for m in self._ranked() if m in self.iqm and m != "oracle"], 2))

    def _caveats(self) -> list[str]:
        """A note for each caveat, naming the methods and tasks that it applies to."""
        grouped: dict[tuple[str, str], list[str]] = {}
        for method in self._ranked():
            caveats = {task: self._scores(method, task)[0].caveat for task in self.runs[method]}
            for caveat in filter(None, dict.fromkeys(caveats.values())):
                tasks = [task for task in caveats if caveats[task] == caveat]
                where = "" if len(tasks) == len(self.tasks) else f" on {', '.join(tasks)}"
                grouped.setdefault((where, caveat), []).append(method)
        return [f"{', '.join(names)}{where}: {text}." for (where, text), names in grouped.items()]

    def _tables(self) -> list[tables.Table]:
        def text(share: float, interval: Interval) -> str:
            return f"{100 * share:.1f} ± {max(share - interval[0], interval[1] - share) * 100:.1f}"

        rows = [
            [method, text(*self.iqm[method]) if method in self.iqm else "-"]
            + [text(*self.cell(method, t)) if t in self.runs[method] else "-" for t in self.tasks]
            for method in self._ranked()
        ]
        headers = [
            name if each.optimum.known else f"{name} [1]" for name, each in self.tasks.items()
        ]
        notes = ["IQM: the interquartile mean over tasks and runs. Intervals are 95%."]
        if few := [name for name in self.iqm if 1 < self._shares(name).shape[2] < _ENOUGH_RUNS]:
            notes += [
                f"{', '.join(few)}: with under {_ENOUGH_RUNS} runs a task, the IQM's interval is "
                "too narrow."
            ]
        notes += self._caveats()
        if headers != list(self.tasks):
            notes += ["[1] No optimum is known, so this is a share of the oracle's bound."]
        first = next(iter(self.tasks.values()))
        title = f"Share of the optimum (%); {first.episodes:,} episodes a task, seed {first.seed}"
        chances = []
        for pair in [pair for pair in self._pairs() if set(pair) & set(self.featured)]:
            chance, ends = self.beats(*pair)
            chances.append([*pair, tables.percent_span(chance, ends) if ends else f"{chance:.0%}"])
        shown = [tables.Table(title, ["method", "IQM", *headers], rows, [*notes, *self.notes])]
        if chances:
            title = "The probability that a run of one method beats the other's, on a random task"
            shown.append(tables.Table(title, ["method", "beats", "probability"], chances, (), 2))
        return shown

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())

    def to_dict(self) -> dict[str, Any]:
        chances = [(pair, *self.beats(*pair)) for pair in self._pairs()]
        return files.header("suite", FORMAT_VERSION) | {
            "iqm": {name: {"value": value, "ci": ends} for name, (value, ends) in self.iqm.items()},
            "probability_of_improvement": [
                {"method": pair[0], "beats": pair[1], "value": value, "ci": ends}
                for pair, value, ends in chances
            ],
            "runs": self.runs,
            "featured": self.featured,
            "notes": self.notes,
            "tasks": {name: comparison.to_dict() for name, comparison in self.tasks.items()},
        }

    def to_json(self) -> str:
        return files.to_json(self.to_dict())

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each run on each task."""
        return [
            {"task": task, "method": method} | score.record()
            for method, played in self.runs.items()
            for task in played
            for score in self._scores(method, task)
        ]

    def plot(self) -> "Figure":
        methods, count = self._ranked(), len(self.tasks) + 1
        across = min(count, 3)
        down = -(-count // across)
        figure = figures.new_figure(1 + 3 * across, 0.4 + down * (0.6 + 0.2 * len(methods)))
        panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for axes, task in zip(panels, [None, *self.tasks], strict=False):
            known = task is None or self.tasks[task].optimum.known
            axes.set_title((task or "interquartile mean") + ("" if known else " (of the oracle)"))
            figures.plot_shares(
                axes,
                {
                    method: self.iqm.get(method) if task is None
                    else self.cell(method, task) if task in self.runs[method] else None
                    for method in methods
                },
            )  # fmt: skip
        for axes in panels[count:]:
            axes.remove()
        figure.supxlabel("share of the optimum (%), with its 95% interval", fontsize="medium")
        return figure

    def save(self, path: files.PathLike) -> None:
        """Write JSON, CSV, Markdown or a plot (PNG, PDF or SVG), as the name's ending says."""
        suffix = figures.check_suffix(path, SUFFIXES)
        if suffix in figures.FORMATS:
            figures.save_figure(self.plot(), path)
        elif suffix == ".md":
            files.write_text(path, "\n".join(table.markdown() for table in self._tables()))
        else:
            files.write_text(
                path, self.to_json() if suffix == ".json" else tables.to_csv(self.records())
            )

    @classmethod
    def load(cls, path: files.PathLike) -> "Leaderboard":
        """Read a leaderboard that was saved as JSON."""

        def build(stored: dict[str, Any]) -> Leaderboard:
            tasks = {name: Comparison.from_dict(each) for name, each in stored["tasks"].items()}
            return cls(tasks, stored["runs"], stored["featured"], stored["notes"])

        return files.read_document(path, "suite", FORMAT_VERSION, build)
