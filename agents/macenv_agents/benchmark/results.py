"""The result of a comparison, and the forms that it is shown and stored in."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from macenv import Evaluation
from macenv.scoring.intervals import Interval, mean_interval
from macenv.support import checks, files
from macenv_agents.reports import figures, tables
from macenv_baselines import Optimum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SUFFIXES = (".json", ".csv", *figures.FORMATS)
_INTERVALS = ("ci", "share_ci", "share_of_oracle_ci")


@dataclass(frozen=True)
class Score:
    """One agent's row. Intervals are 95%, and those of shares are paired."""

    name: str
    mean: float
    ci: Interval
    share_of_optimum: float | None
    share_ci: Interval | None
    share_of_oracle: float | None
    """Given in place of the share of the optimum, where that is unknown."""
    share_of_oracle_ci: Interval | None
    seconds_per_decision: float
    caveat: str | None

    @property
    def share(self) -> tuple[float, Interval]:
        """Whichever of the two shares there is, with its interval."""
        value = self.share_of_optimum if self.share_ci else self.share_of_oracle
        interval = self.share_ci or self.share_of_oracle_ci
        assert value is not None
        assert interval is not None
        return value, interval

    def to_dict(self) -> dict[str, Any]:
        row = asdict(self)
        return row | {key: list(map(files.finite, row[key])) for key in _INTERVALS if row[key]}

    @classmethod
    def from_dict(cls, row: Mapping[str, Any]) -> "Score":
        ends = {key: row[key] for key in _INTERVALS if row[key]}
        whole = {k: (-math.inf, math.inf) if None in v else tuple(v) for k, v in ends.items()}
        return cls(**{**row, **whole})

    def record(self) -> dict[str, Any]:
        """The row with one number a column."""
        flat: dict[str, Any] = {}
        for key, value in self.to_dict().items():
            if key in _INTERVALS:
                flat[f"{key}_low"], flat[f"{key}_high"] = value or (None, None)
            else:
                flat[key] = value
        return flat


@dataclass(frozen=True, repr=False)
class Comparison:
    """Agents on common episodes. Print it, index it by name, or `save` it."""

    scenario: Mapping[str, Any]
    """The scenario's arguments."""
    description: str
    seed: int
    episodes: int
    version: str
    optimum: Optimum
    agents: Sequence[Score]
    left_out: Mapping[str, str]
    """Why each default agent that is missing does not apply."""
    evaluations: Mapping[str, Evaluation] = field(default_factory=dict, compare=False)
    """Each agent's returns. They are not stored in files."""

    def __getitem__(self, name: str) -> Score:
        return {score.name: score for score in self.agents}[name]

    def __iter__(self) -> Iterator[Score]:
        return iter(self.agents)

    def difference(self, first: str, second: str) -> tuple[float, Interval]:
        """How much more `first` earns than `second`, with the paired 95% interval."""
        if not self.evaluations:
            raise ValueError("a stored comparison has no returns to pair; run compare again")
        a, b = (
            self.evaluations[checks.one_of("agent", n, self.evaluations)] for n in (first, second)
        )
        return a.mean - b.mean, mean_interval(a.returns - b.returns, a.blocks)

    @property
    def _share_label(self) -> str:
        return "share of optimum" if self.optimum.known else "share of oracle bound"

    @property
    def _title(self) -> str:
        return f"{self.description}; {self.episodes:,} episodes, seed {self.seed}"

    def _table(self) -> tables.Table:
        caveats = list(dict.fromkeys(score.caveat for score in self if score.caveat))
        marks = {caveat: f"[{number}]" for number, caveat in enumerate(caveats, 1)}
        rows = [
            [
                f"{score.name} {marks[score.caveat]}" if score.caveat else score.name,
                tables.plus_minus(score.mean, score.ci),
                tables.percent_span(*score.share),
                tables.duration(score.seconds_per_decision),
            ]
            for score in self
        ]
        notes = [str(self.optimum), "Intervals are 95%; those of the shares are paired."]
        lucky = any(score.mean > self.optimum.upper and score.share[0] <= 1 for score in self)
        if lucky and self.optimum.known:
            notes += ["A return above the optimum is these episodes' luck, which shares cancel."]
        if any(math.isinf(score.ci[1]) for score in self):
            notes += ["The trace's evaluation stretch is too short for any interval."]
        notes += [f"{mark} {caveat}" for caveat, mark in marks.items()]
        notes += [f"Left out {name}: {reason}" for name, reason in self.left_out.items()]
        headers = ["agent", "return (bit/s/Hz)", self._share_label, "a decision"]
        return tables.Table(self._title, headers, rows, notes)

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()

    def to_dict(self) -> dict[str, Any]:
        return files.header("comparison", FORMAT_VERSION) | {
            "scenario": dict(self.scenario),
            "description": self.description,
            "seed": self.seed,
            "episodes": self.episodes,
            "version": self.version,
            "optimum": self.optimum.to_dict(),
            "agents": [score.to_dict() for score in self],
            "left_out": dict(self.left_out),
        }

    def to_json(self) -> str:
        return files.to_json(self.to_dict())

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each agent, as `pandas.DataFrame` takes them."""
        fading = self.scenario["fading"]
        shared = {"scenario": self.description, "episodes": self.episodes, "seed": self.seed}
        if isinstance(fading, Mapping) and "sha256" in fading:
            shared["trace_sha256"] = fading["sha256"]
        return [score.record() | shared for score in self]

    def to_csv(self) -> str:
        return tables.to_csv(self.records())

    def plot(self) -> "Figure":
        figure = figures.new_figure(7.5, 1.3 + 0.34 * len(self.agents))
        axes = figure.subplots()
        figures.plot_shares(axes, {score.name: score.share for score in self})
        axes.set_xlabel(f"{self._share_label} (%), with its 95% interval")
        axes.set_title(figures.literal(self._title), fontsize="medium", wrap=True)
        return figure

    def save(self, path: files.PathLike) -> None:
        """Write JSON, CSV or a plot (PNG, PDF or SVG), as the name's ending says."""
        suffix = figures.check_suffix(path, SUFFIXES)
        if suffix in figures.FORMATS:
            figures.save_figure(self.plot(), path)
        else:
            files.write_text(path, self.to_json() if suffix == ".json" else self.to_csv())

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Comparison":
        best = stored["optimum"]
        upper = math.inf if best["upper"] is None else best["upper"]
        return cls(
            **{k: stored[k] for k in ("scenario", "description", "seed", "episodes", "version")},
            optimum=Optimum(best["lower"], upper, best["method"]),
            agents=[Score.from_dict(row) for row in stored["agents"]],
            left_out=stored["left_out"],
        )

    @classmethod
    def load(cls, path: files.PathLike) -> "Comparison":
        """Read a comparison that was saved as JSON."""
        return files.read_document(path, "comparison", FORMAT_VERSION, cls.from_dict)
