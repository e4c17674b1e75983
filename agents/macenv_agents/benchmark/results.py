"""The result of a comparison: its table, its plot and its files."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from macenv import Evaluation
from macenv.scoring.intervals import Interval, mean_interval, warn_if_few_carry
from macenv.support import checks, files
from macenv_agents.benchmark import teams
from macenv_agents.benchmark.aggregates import Estimate
from macenv_agents.reports import figures, tables, told
from macenv_agents.reports.notes import Footnotes
from macenv_agents.reports.report import SUFFIXES as SUFFIXES
from macenv_agents.reports.report import Report
from macenv_baselines import Optimum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INTERVALS = ("ci", "share_ci", "share_of_oracle_ci")


def stored_intervals(row: Mapping[str, Any]) -> dict[str, Any]:
    """`row` as JSON types, in which an infinite end of an interval is null."""
    return {**row, **{key: list(map(files.finite, row[key])) for key in _INTERVALS if row.get(key)}}


def restored_intervals(row: Mapping[str, Any]) -> dict[str, Any]:
    def restored(low: float | None, high: float | None) -> Interval:
        return -math.inf if low is None else low, math.inf if high is None else high

    return {**row, **{key: restored(*row[key]) for key in _INTERVALS if row.get(key)}}


def flat_intervals(row: Mapping[str, Any]) -> dict[str, Any]:
    """`row` with one number a column."""
    flat: dict[str, Any] = {}
    for key, value in stored_intervals(row).items():
        if key in _INTERVALS:
            flat[f"{key}_low"], flat[f"{key}_high"] = value or (None, None)
        else:
            flat[key] = value
    return flat


@dataclass(frozen=True)
class Score:
    """One agent's mean return and share of the optimum, with 95% confidence intervals."""

    name: str
    mean: float
    ci: Interval
    share_of_optimum: float | None
    share_ci: Interval | None
    share_of_oracle: float | None
    """Given where the optimum is unknown, and under a delay."""
    share_of_oracle_ci: Interval | None
    seconds_per_decision: float
    caveat: str | None
    """What the agent assumes, and every caveat raised while it was made or played."""

    @property
    def share(self) -> tuple[float, Interval]:
        """The share of the optimum, or else of the oracle, with its interval."""
        value = self.share_of_optimum if self.share_ci else self.share_of_oracle
        interval = self.share_ci or self.share_of_oracle_ci
        if value is None or interval is None:
            raise ValueError(f"{self.name} has no share, since no bound is known; use its mean")
        return value, interval

    def to_dict(self) -> dict[str, Any]:
        return stored_intervals(asdict(self))

    @classmethod
    def from_dict(cls, row: Mapping[str, Any]) -> "Score":
        return cls(**restored_intervals(row))

    def record(self) -> dict[str, Any]:
        """The row with one number a column."""
        return flat_intervals(asdict(self))


@dataclass(frozen=True, repr=False)
class Comparison(Report):
    """The scores of agents on common episodes, to print, index by name or save."""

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
    notes: tuple[str, ...] = ()
    """Caveats that concern every agent, such as a rough optimum or readings lost from a trace."""
    told: Mapping[str, str] = field(default_factory=dict)
    """What each learner is told, where its agent says: "nothing", "structure" or "model"."""
    central: Optimum | None = None
    """In a comparison of teams, the central optimum. It bounds them, and is none of `agents`."""

    @property
    def team(self) -> bool:
        """Whether `optimum` is the team's, and all the agents are teams."""
        return self.optimum.team

    @property
    def central_share(self) -> Estimate | None:
        """In a comparison of teams, the central optimum over theirs, where both are known."""
        return teams.central_share(self.optimum, self.central)

    @property
    def shared_caveats(self) -> list[str]:
        """`notes`, and any caveats on the central bound."""
        return [*self.notes, *teams.central_caveats(self.central)]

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
        gaps = a.returns - b.returns
        warn_if_few_carry(a.returns + b.returns, a.blocks, gaps - gaps.mean())
        return a.mean - b.mean, mean_interval(gaps, a.blocks)

    @property
    def _title(self) -> str:
        played = f"{self.episodes:,} episodes, seed {self.seed}"
        return f"{'Teams on ' * self.team}{self.description}; {played}"

    @property
    def _share_label(self) -> str | None:
        if not self.optimum.known:
            return "share of oracle bound" if any(s.share_of_oracle_ci for s in self) else None
        return f"{'rough ' * self.optimum.rough}share of {teams.optimum_name(self.team)}"

    def _tables(self) -> list[tables.Table]:
        both = any(score.share_ci and score.share_of_oracle_ci for score in self)
        footnotes, rows = Footnotes(), []
        for score in self:
            shares = [tables.percent_span(*score.share)] if self._share_label else []
            if both and score.share_of_oracle is not None and score.share_of_oracle_ci:
                shares.append(tables.percent_span(score.share_of_oracle, score.share_of_oracle_ci))
            label = footnotes.marked(score.name, [score.caveat])
            mean, time = tables.plus_minus(score.mean, score.ci), score.seconds_per_decision
            rows.append([label, mean, *shares, tables.duration(time)])
        shown = filter(None, [self._share_label, *["share of oracle bound"] * both])
        notes = [str(self.optimum), *self._explanations(), *self.shared_caveats, *footnotes.lines()]
        notes += [f"Left out {name}: {reason}" for name, reason in self.left_out.items()]
        headers = ["agent", "return (bit/s/Hz)", *shown, "a decision"]
        entries = [self.told.get(score.name) for score in self]
        if self.central:
            bound = [teams.BOUND, *teams.central_cells(self.optimum, self.central)]
            rows.append((bound + ["-"] * len(headers))[: len(headers)])
            entries.append(None)
        return [told.with_column(tables.Table(self._title, headers, rows, notes), entries)]

    def _explanations(self) -> Iterator[str]:
        best = self.optimum
        whose = "the best team's" if self.team else "the best online policy's"
        whose = whose if best.known else "the oracle's"
        share = f"A share is the agent's mean return over {whose} on the same episodes. "
        yield f"{share if self._share_label else ''}Confidence intervals are 95%."
        if self.central:
            yield teams.BOUND_LEGEND
        if best.known and any(score.mean > best.upper and score.share[0] <= 1 for score in self):
            yield (
                f"A return is above the {teams.optimum_name(self.team)} because these episodes had "
                "lucky channels. Shares allow for that."
            )
        if any(math.isinf(score.ci[1]) for score in self):
            yield "The trace's evaluation stretch is too short for a confidence interval."

    def plot(self) -> "Figure":
        """Each agent's share, or its return if there are no shares, with its interval."""
        bounds = {teams.BOUND: self.central_share} if self.central_share else {}
        figure = figures.new_figure(7.5, 1.3 + 0.34 * (len(self.agents) + len(bounds)))
        axes = figure.subplots()
        if label := self._share_label:
            figures.plot_shares(axes, {score.name: score.share for score in self}, bounds)
        else:
            rows = range(len(self.agents))
            axes.barh(rows, [s.mean for s in self], xerr=[s.ci[1] - s.mean for s in self])
            axes.set_yticks(rows, [figures.literal(score.name) for score in self])
            axes.invert_yaxis()
        quantity = f"{label} (%)" if label else "return (bit/s/Hz)"
        axes.set_xlabel(f"{quantity}, with its 95% confidence interval")
        axes.set_title(figures.literal(self._title), fontsize="medium", wrap=True)
        own = [f"{score.name}: {score.caveat}" for score in self if score.caveat]
        legend = [teams.BOUND_LEGEND] * len(bounds)
        return figures.with_notes(figure, [*legend, *self.shared_caveats, *own])

    def to_dict(self) -> dict[str, Any]:
        """The content of its JSON file."""
        return teams.header("comparison", self.team) | {
            "scenario": dict(self.scenario),
            "description": self.description,
            "seed": self.seed,
            "episodes": self.episodes,
            "version": self.version,
            "optimum": self.optimum.to_dict(),
            **teams.central_entry(self.central),
            "agents": [score.to_dict() for score in self],
            "left_out": dict(self.left_out),
            **({"notes": list(self.notes)} if self.notes else {}),
            **({"told": dict(self.told)} if self.told else {}),
        }

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each agent, as `pandas.DataFrame` takes them."""
        shared = {"scenario": self.description, "episodes": self.episodes, "seed": self.seed}
        for argument, column in (("fading", "trace_sha256"), ("harvest", "harvest_sha256")):
            if isinstance(source := self.scenario.get(argument), Mapping) and "sha256" in source:
                shared[column] = source["sha256"]
        shared |= teams.columns(self.team, self.central)
        if notes := self.shared_caveats:
            shared["notes"] = " ".join(notes)
        return [s.record() | shared | {"told": self.told.get(s.name)} for s in self]

    def to_csv(self) -> str:
        """Its `records` as CSV text."""
        return tables.to_csv(self.records())

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Comparison":
        return cls(
            **{k: stored[k] for k in ("scenario", "description", "seed", "episodes", "version")},
            optimum=Optimum.from_dict(stored["optimum"]),
            agents=[Score.from_dict(row) for row in stored["agents"]],
            left_out=stored["left_out"],
            notes=tuple(stored.get("notes", ())),
            told=stored.get("told", {}),
            central=teams.stored_central(stored),
        )

    @classmethod
    def load(cls, path: files.PathLike) -> "Comparison":
        """Read a comparison that was saved as JSON."""
        return files.read_document(path, "comparison", teams.FORMAT_VERSION, cls.from_dict)
