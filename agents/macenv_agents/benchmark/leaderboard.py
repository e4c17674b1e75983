"""The result of a suite, and the files that it is stored in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

from macenv.scoring.intervals import Interval
from macenv.support import checks, files
from macenv_agents.benchmark import aggregates
from macenv_agents.benchmark.aggregates import Estimate, Shares
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.reports import figures, ranking, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SUFFIXES = (".json", ".csv", ".md", *figures.FORMATS)


@dataclass(frozen=True, repr=False)
class Leaderboard:
    """Methods on a suite's tasks, as shares of the optimum, ranked by their mean.

    `mean`, `worst` and `iqm` give each method that played every task a value and its 95% interval,
    which allows for both the training seeds and the episodes.
    """

    tasks: Mapping[str, Comparison]
    runs: Mapping[str, Mapping[str, Sequence[str]]]
    """For each method and task, the names of its runs in that task's comparison."""
    featured: Sequence[str]
    """The methods whose chances against the others the table shows."""
    notes: Sequence[str] = ()

    def scores(self, method: str, task: str) -> list[Score]:
        """The score of each of a method's runs on a task."""
        return [self.tasks[task][name] for name in self.runs[method][task]]

    def _shares(self, method: str, tasks: Sequence[str]) -> Shares:
        return Shares.of([[score.share for score in self.scores(method, task)] for task in tasks])

    def cell(self, method: str, task: str) -> Estimate:
        """A method's mean share on one task."""
        return aggregates.mean(self._shares(method, [task]))

    def _aggregate(self, statistic: Callable[[Shares], Estimate]) -> dict[str, Estimate]:
        complete = [method for method in self.runs if len(self.runs[method]) == len(self.tasks)]
        return {method: statistic(self._shares(method, list(self.tasks))) for method in complete}

    @cached_property
    def mean(self) -> dict[str, Estimate]:
        """Each method's mean share over tasks and runs."""
        return self._aggregate(aggregates.mean)

    @cached_property
    def worst(self) -> dict[str, Estimate]:
        """Each method's mean share on its worst task."""
        return self._aggregate(aggregates.worst)

    @cached_property
    def iqm(self) -> dict[str, Estimate]:
        """Each method's interquartile mean: that of the middle half of its shares."""
        return self._aggregate(aggregates.interquartile_mean)

    @property
    def ranked(self) -> list[str]:
        """The methods from the highest mean down, and then those that missed a task."""
        return sorted(self.runs, key=lambda method: -self.mean.get(method, (-1.0,))[0])

    @property
    def rivals(self) -> list[tuple[str, str]]:
        """Each pair of online methods that played every task, the higher ranked first."""
        return list(combinations([m for m in self.ranked if m in self.mean and m != "oracle"], 2))

    def beats(self, first: str, second: str) -> tuple[float, Interval | None]:
        """The probability that a run of `first` beats one of `second` on a random task."""
        pair = [checks.one_of("method with every task", m, self.mean) for m in (first, second)]
        return aggregates.probability_of_improvement(*map(self._relative_shares, pair))

    def _relative_shares(self, method: str) -> Shares:
        """Without the optimum's own uncertainty, which moves all methods alike."""
        values, lows, highs = self._shares(method, list(self.tasks))
        for row, best in enumerate(each.optimum for each in self.tasks.values()):
            bracket = values[row] * best.width if best.known else 0
            noise = (highs[row] - lows[row] - bracket).clip(0) / 2
            lows[row], highs[row] = values[row] - noise, values[row] + noise
        return Shares(values, lows, highs)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, ranking.all_tables(self)))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in ranking.all_tables(self))

    def plot(self) -> "Figure":
        """A panel of shares for the mean, and one for each task."""
        return ranking.plot(self)

    def to_dict(self) -> dict[str, Any]:
        def stored(value: float, ends: Interval | None) -> dict[str, Any]:
            return {"value": value, "ci": ends}

        summaries = {"mean": self.mean, "worst": self.worst, "iqm": self.iqm}
        return files.header("suite", FORMAT_VERSION) | {
            **{key: {m: stored(*each[m]) for m in each} for key, each in summaries.items()},
            "probability_of_improvement": [
                {"method": first, "beats": second} | stored(*self.beats(first, second))
                for first, second in self.rivals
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
            {"task": task, "method": method}
            | score.record()
            | ({"notes": " ".join(notes)} if (notes := self.tasks[task].notes) else {})
            for method, played in self.runs.items()
            for task in played
            for score in self.scores(method, task)
        ]

    def save(self, path: files.PathLike) -> None:
        """Write JSON, CSV, Markdown or a plot (PNG, PDF or SVG), as the name's ending says."""
        suffix = figures.check_suffix(path, SUFFIXES)
        if suffix in figures.FORMATS:
            figures.save_figure(self.plot(), path)
        elif suffix == ".md":
            files.write_text(path, "\n".join(each.markdown() for each in ranking.all_tables(self)))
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
