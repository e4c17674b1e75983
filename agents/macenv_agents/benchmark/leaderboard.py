"""The result of a suite: its tables, its plot and its files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

from macenv.scoring.intervals import Interval
from macenv.support import checks, files
from macenv_agents.benchmark import aggregates, teams
from macenv_agents.benchmark.aggregates import ENOUGH_RUNS, Estimate, Shares
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.reports import figures, tables, told
from macenv_agents.reports.notes import by_method, grouped
from macenv_agents.reports.report import SUFFIXES as SUFFIXES
from macenv_agents.reports.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Leaderboard(Report):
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

    def __post_init__(self) -> None:
        _ = self.team  # which refuses a mix

    @property
    def team(self) -> bool:
        """Whether shares are of the team optimum."""
        return teams.one_kind((task, result.team) for task, result in self.tasks.items())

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

    def _columns(self) -> dict[str, dict[str, Estimate]]:
        """Each task's shares by method, under a heading that says if they are not exact."""
        columns = {}
        for task, result in self.tasks.items():
            best = result.optimum
            kind = " (of the oracle)" if not best.known else " (rough)" if best.rough else ""
            columns[task + kind] = {
                m: self.cell(m, task) for m in self.runs if task in self.runs[m]
            }
        return columns

    @property
    def _quantity(self) -> str:
        return f"Share of the {teams.optimum_name(self.team)} (%)"

    def _tables(self) -> list[tables.Table]:
        def shown(share: Estimate | None) -> str:
            return tables.percent_plus_minus(*share) if share else "-"

        summaries = {"mean": self.mean, "worst": self.worst, "IQM": self.iqm}
        columns = summaries | self._columns()
        rows = [[m, *(shown(column.get(m)) for column in columns.values())] for m in self.ranked]
        entries = [self._told(method) for method in self.ranked]
        if self.team:
            bounds = [None] * len(summaries) + [each.central_share for each in self.tasks.values()]
            rows.append([teams.BOUND, *map(shown, bounds)])
            entries.append(None)
        first = next(iter(self.tasks.values()))
        title = f"{self._quantity}; {first.episodes:,} episodes a task, seed {first.seed}"
        notes = [*self._explanations(), *self._caveats()]
        shares, chances = tables.Table(title, ["method", *columns], rows, notes), self._chances()
        shares = told.with_column(shares, entries)
        return [shares, chances] if chances.rows else [shares]

    def _told(self, method: str) -> str | None:
        played = self.runs[method].items()
        return told.of_runs(self.tasks[task].told.get(run) for task, runs in played for run in runs)

    def _chances(self) -> tables.Table:
        rows = []
        for pair in [pair for pair in self.rivals if set(pair) & set(self.featured)]:
            chance, ends = self.beats(*pair)
            span = f" ({100 * ends[0]:.0f} to {100 * ends[1]:.0f})" if ends else ""
            rows.append([*pair, f"{chance:.0%}{span}"])
        title = "The probability that a run of one method beats the other's, on a random task"
        return tables.Table(title, ["method", "beats", "probability"], rows, (), 2)

    def _explanations(self) -> Iterator[str]:
        yield (
            "Methods are ranked by their mean over tasks. Worst is a method's lowest task, and IQM "
            "the mean of the middle half of its scores."
        )
        if self.team:
            yield teams.BOUND_LEGEND
        yield (
            "Confidence intervals are 95%. They allow for the episodes, and for the spread between "
            "runs where a method has several."
        )
        if len(self.mean) < len(self.runs):
            yield "A method that did not play every task is not ranked."
        counts = {method: len(next(iter(runs.values()))) for method, runs in self.runs.items()}
        if few := [method for method, count in counts.items() if 1 < count < ENOUGH_RUNS]:
            yield (
                f"{', '.join(few)}: with under {ENOUGH_RUNS} runs a task, the spread between "
                "training seeds is poorly known."
            )
        if unknown := [name for name, each in self.tasks.items() if not each.optimum.known]:
            yield f"No optimum is known on {', '.join(unknown)}: shares are of the oracle."

    def _caveats(self) -> list[str]:
        def own(method: str, task: str) -> list[str]:
            scores = self.scores(method, task) if task in self.runs[method] else []
            return [f"{score.caveat}." for score in scores if score.caveat]

        shared = grouped({task: result.shared_caveats for task, result in self.tasks.items()})
        return [
            *(f"On {', '.join(tasks)}: {caveat}" for caveat, tasks in shared.items()),
            *by_method({m: {task: own(m, task) for task in self.tasks} for m in self.ranked}),
            *self.notes,
        ]

    def plot(self) -> "Figure":
        """A panel of shares for the mean, and one for each task."""
        columns = {"mean over tasks": self.mean} | self._columns()
        across = min(len(columns), 3)
        down = -(-len(columns) // across)
        rows, bounds = len(self.runs) + self.team, [t.central_share for t in self.tasks.values()]
        figure = figures.new_figure(1 + self.team + 3 * across, 0.4 + down * (0.6 + 0.2 * rows))
        panels = figures.panels(figure, len(columns), across, sharey=True)
        for axes, title, bound in zip(panels, columns, [None, *bounds], strict=True):
            axes.set_title(title)
            shares = {method: columns[title].get(method) for method in self.ranked}
            figures.plot_shares(axes, shares, {teams.BOUND: bound} if self.team else None)
        figure.suptitle(f"{self._quantity}, with its 95% confidence interval")
        return figures.with_notes(figure, [teams.BOUND_LEGEND] * self.team + self._caveats())

    def to_dict(self) -> dict[str, Any]:
        """The content of its JSON file."""

        def stored(value: float, ends: Interval | None) -> dict[str, Any]:
            return {"value": value, "ci": ends}

        summaries = {"mean": self.mean, "worst": self.worst, "iqm": self.iqm}
        return teams.header("suite", self.team) | {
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

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each run on each task."""
        return [
            {"task": task, "method": method}
            | score.record()
            | teams.columns(self.team, self.tasks[task].central)
            | ({"notes": " ".join(notes)} if (notes := self.tasks[task].shared_caveats) else {})
            | {"told": self.tasks[task].told.get(score.name)}
            for method, played in self.runs.items()
            for task in played
            for score in self.scores(method, task)
        ]

    @classmethod
    def load(cls, path: files.PathLike) -> "Leaderboard":
        """Read a leaderboard that was saved as JSON."""

        def build(stored: dict[str, Any]) -> Leaderboard:
            tasks = {name: Comparison.from_dict(each) for name, each in stored["tasks"].items()}
            return cls(tasks, stored["runs"], stored["featured"], stored["notes"])

        return files.read_document(path, "suite", teams.FORMAT_VERSION, build)
