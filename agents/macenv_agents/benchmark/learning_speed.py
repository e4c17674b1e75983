"""Methods' learning curves side by side: means over training seeds, and steps to reach a share."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from macenv.support import checks
from macenv.tasks import ALL_TASKS
from macenv_agents.benchmark import aggregates, teams
from macenv_agents.benchmark.aggregates import ENOUGH_RUNS, Estimate, Shares
from macenv_agents.benchmark.curve_files import CurvesLike as CurvesLike
from macenv_agents.benchmark.curve_files import load_curves
from macenv_agents.benchmark.labels import unused
from macenv_agents.benchmark.learning_curve import BUDGETS, LearningCurve
from macenv_agents.benchmark.results import flat_intervals
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.reports import figures, tables, told
from macenv_agents.reports.curves import plot_regret
from macenv_agents.reports.notes import by_method, grouped
from macenv_agents.reports.report import SUFFIXES as SUFFIXES
from macenv_agents.reports.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REFERENCE_FOLDER = Path(__file__).parent / "curves"
_NEAR = 0.05  # rollouts seldom end on a budget, so a point this close to it stands for it
_TEAM_STEPS = "One step is one slot of the whole team."


@dataclass(frozen=True)
class MeanCurve:
    """One method on one task. Intervals allow for both the training seeds and the episodes."""

    runs: Sequence[LearningCurve]

    @property
    def of_oracle(self) -> bool:
        """Whether no optimum is known, so that shares are of the oracle."""
        return "oracle" in self.stand_ins

    @property
    def stand_ins(self) -> set[str]:
        """What shares are of in place of the optimum: "oracle", "baseline" or usually neither."""
        unknown = [run for run in self.runs if run.optimum and not run.optimum.known]
        return {run.stand_in or "oracle" for run in unknown}

    @property
    def told(self) -> str | None:
        """What the learner is given besides sampled transitions, if its curves say."""
        return told.of_runs(run.told for run in self.runs)

    @property
    def shares(self) -> dict[int, Estimate]:
        """The mean share at each count of steps that some run recorded and all runs span."""
        recorded = sorted({point.steps for run in self.runs for point in run.points})
        return {steps: share for steps in recorded if (share := self.share_at(steps))}

    def share_at(self, steps: int) -> Estimate | None:
        """The mean share after `steps`, or None unless every run spans them."""
        found = [share for run in self.runs if (share := _share_at(run, steps))]
        return aggregates.mean(Shares.of([found])) if len(found) == len(self.runs) else None

    def steps_to(self, share: float) -> int | None:
        """The first recorded count at which the mean share is at least `share`, if any."""
        return next((steps for steps, (value, _) in self.shares.items() if value >= share), None)

    @property
    def caveats(self) -> list[str]:
        """What must be said of these runs, each as a sentence."""
        runs = self.runs
        found = [note for run in runs for note in run.notes]
        found += [caveat for run in runs for caveat in teams.central_caveats(run.central)]
        found += [f"{point.caveat}." for run in runs for point in run.points if point.caveat]
        found += [f"No optimum is known, so shares are of the {x}." for x in sorted(self.stand_ins)]
        if any(not run.usual for run in runs):
            found.append("It was not scored on the protocol's number of episodes.")
        if any(run.recipe != runs[0].recipe for run in runs):
            found.append("Its runs do not all record the same recipe.")
        ours = [run.recipe for run in runs if run.recipe and run.method in ALGORITHMS]
        if any(recipe.get("steps", BUDGETS[-1]) != BUDGETS[-1] for recipe in ours):
            found.append(
                f"Its recipe is not for the protocol's {BUDGETS[-1]:,} steps, and so it may learn "
                "at another pace."
            )
        if len(runs) == 1:
            found.append("With one run, the confidence interval allows for the episodes alone.")
        elif len(runs) < ENOUGH_RUNS:
            found.append(
                f"With under {ENOUGH_RUNS} runs, the spread between seeds is poorly known."
            )
        return list(dict.fromkeys(found))


def _share_at(run: LearningCurve, steps: int) -> Estimate | None:
    """That of a point near `steps`, or else a straight line in log steps between two points."""
    nearest = min(run.points, key=lambda point: abs(point.steps - steps))
    if abs(nearest.steps - steps) <= _NEAR * steps:
        return nearest.share, nearest.share_ci
    if not run.points[0].steps < steps < run.points[-1].steps:
        return None
    at = np.log1p([point.steps for point in run.points])
    columns = zip(*((point.share, *point.share_ci) for point in run.points), strict=True)
    share, low, high = (float(np.interp(math.log1p(steps), at, column)) for column in columns)
    return share, (low, high)


@dataclass(frozen=True, repr=False)
class CurveComparison(Report):
    """Methods' learning curves by task, to print, plot or save."""

    tasks: Mapping[str, Mapping[str, MeanCurve]]
    """By task (or the scenario's description), and then by method."""
    featured: Sequence[str] = ()
    """The user's methods, which the plot stresses."""
    notes: Sequence[str] = ()
    """What the table and the plot say besides the curves' own caveats."""

    budget = BUDGETS[-1]
    levels = (0.9, 0.99)

    def __post_init__(self) -> None:
        _ = self.team  # which refuses a mix

    @property
    def team(self) -> bool:
        """Whether shares are of the team optimum."""
        return _are_teams({f"{m} on {task}": curve.runs for task, m, curve in self._curves()})

    def _bound(self, task: str) -> Estimate | None:
        """The central optimum as a share of the team's."""
        run = next(iter(self.tasks[task].values())).runs[0]
        return teams.central_share(run.optimum, run.central)

    def _curves(self) -> list[tuple[str, str, MeanCurve]]:
        return [(task, *each) for task, methods in self.tasks.items() for each in methods.items()]

    def _caveats(self) -> list[str]:
        found: dict[str, dict[str, list[str]]] = {}
        for task, method, curve in self._curves():
            found.setdefault(method, {})[task] = curve.caveats
        return [*by_method(found), *self.notes]

    def _tables(self) -> list[tables.Table]:
        rows, entries = [], []
        for task, methods in self.tasks.items():
            finals = {method: curve.share_at(self.budget) for method, curve in methods.items()}
            for method in sorted(methods, key=lambda method: -(finals[method] or (-1.0,))[0]):
                curve, final = methods[method], finals[method]
                entries.append(curve.told)
                rows.append(
                    [task, method, str(len(curve.runs))]
                    + [tables.percent_plus_minus(*final) if final else "-"]
                    + ["-" if n is None else f"{n:,}" for n in map(curve.steps_to, self.levels)]
                )
            if bound := self._bound(task):
                entries.append(None)
                share = tables.percent_plus_minus(*bound)
                rows.append([task, teams.BOUND, "-", share, *["-"] * len(self.levels)])
        headers = ["task", "method", "runs", f"share at {self.budget:,} steps (%)"]
        headers += [f"steps to {level:.0%}" for level in self.levels]
        notes = [
            "Shares are means over runs, with 95% confidence intervals over seeds and episodes.",
            "Steps are those of the first recorded point, if any, whose mean reaches the share.",
            *[_TEAM_STEPS, teams.BOUND_LEGEND] * self.team,
        ]
        title = f"Share of the {teams.optimum_name(self.team)}, and environment steps to reach it"
        table = tables.Table(title, headers, rows, [*notes, *self._caveats()], 2)
        return [told.with_column(table, entries)]

    def plot(self) -> "Figure":
        """Regret against steps on log axes, with a panel for each task."""
        panels = {}
        for task, methods in self.tasks.items():
            stand_ins = {each for curve in methods.values() for each in curve.stand_ins}
            title = " ".join([task, *(f"(of the {each})" for each in sorted(stand_ins))])
            panels[title] = {method: curve.shares for method, curve in methods.items()}
        notes = [
            f"Regret is 100% less the share of the {teams.optimum_name(self.team)}. Bands, and "
            "bars at the last points, are 95% confidence intervals.",
            *[_TEAM_STEPS] * self.team,
        ]
        if bounds := [f"{b[0]:.1%} on {task}" for task in self.tasks if (b := self._bound(task))]:
            notes.append(f"{teams.BOUND_LEGEND} Its share is {', '.join(bounds)}.")
        known = defaultdict[str, list[str]](list)
        for _, method, curve in self._curves():
            known[method] += filter(None, [curve.told])
        if groups := [f"{key}: {', '.join(each)}" for key, each in grouped(known).items()]:
            notes.append(f"Told {'. Told '.join(groups)}.")
        figure = plot_regret(panels, self.featured, "team regret" if self.team else "regret")
        return figures.with_notes(figure, [*notes, *self._caveats()])

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each point of each method's mean curve."""
        return [
            _record(task, method, curve, steps) | {"notes": " ".join(curve.caveats) or None}
            for task, method, curve in self._curves()
            for steps in curve.shares
        ]

    def to_dict(self) -> dict[str, Any]:
        """The content of its JSON file."""
        summary = [
            _record(task, method, curve, self.budget)
            | {f"steps_to_{100 * level:.0f}": curve.steps_to(level) for level in self.levels}
            for task, method, curve in self._curves()
        ]
        header = teams.header("curves", self.team)
        return header | {"summary": summary, "points": self.records()}


def _record(task: str, method: str, curve: MeanCurve, steps: int) -> dict[str, Any]:
    share, ends = curve.share_at(steps) or (None, None)
    about = {"task": task, "method": method, "runs": len(curve.runs), "steps": steps}
    scored = flat_intervals(about | {"share": share, "share_ci": ends, "told": curve.told})
    return scored | teams.columns(curve.runs[0].team, curve.runs[0].central)


def compare_curves(
    methods: Mapping[str, CurvesLike] | None = None,
    tasks: Iterable[str] | None = None,
    *,
    with_reference: bool = True,
    team: bool | None = None,
) -> CurveComparison:
    """Set methods' learning curves beside those of the reference learners.

    Args:
        methods: Each method's curves by its name, one for each task and training seed. Give
            curves, or their files, a run's folder, or a pattern with `*`.
        tasks: The tasks to show. By default those of `methods`, or else all with reference curves.
        with_reference: Whether to show the reference learners.
        team: Whether to show teams' curves, or else central ones. The two never mix. By default
            it is the kind of `methods`, and without any it is central.
    """
    if not (methods is None or isinstance(methods, Mapping)):
        raise ValueError(f'methods must be a dict, as in {{"mine": "curves/*.json"}}: {methods!r}')
    own: dict[str, list[LearningCurve]] = {}
    for name, source in (methods or {}).items():
        for label, runs in _by_learner(str(name), load_curves(source)).items():
            own[unused(label, own)] = runs
    given = _are_teams(own)
    team = given if team is None else teams.checked(team)
    if own and team != given:
        mend = "leave out team" if given else "record them with LearningCurve(task, team=True)"
        raise ValueError(
            f"the curves of {next(iter(own))} have shares of the {'team' if given else 'central'} "
            f"optimum, which is not the kind that was asked for; {mend}"
        )
    reference = {
        f"{name} (reference)" if name in own else name: runs
        for name, runs in (_reference(team) if with_reference else {}).items()
    }
    found = _by_task(own | reference)
    chosen = list(_by_task(own or reference))
    if tasks := [tasks] if isinstance(tasks, str) else list(tasks or ()):
        checks.known_keys("task", tasks, {**ALL_TASKS, **found})
        chosen = tasks
    if (missing := [task for task in chosen if task not in found]) or not chosen:
        where = "".join(f" on {task}" for task in missing[:1])
        raise ValueError(
            f"there are no learning curves{' of teams' * team}{where}; record some with "
            "LearningCurve"
        )
    shipped, notes = _by_task(reference), []
    if reference and any(task not in shipped for task in chosen):
        notes.append(f"Reference curves ship only for these tasks: {', '.join(shipped)}.")
    return CurveComparison({task: found[task] for task in chosen}, list(own), notes)


def _are_teams(methods: Mapping[str, Sequence[LearningCurve]]) -> bool:
    return teams.one_kind(
        (f"a curve of {name}", run.team) for name, runs in methods.items() for run in runs
    )


def _reference(team: bool) -> dict[str, list[LearningCurve]]:
    folders = sorted({path.parent for path in REFERENCE_FOLDER.glob("*/*.json")})
    found = {folder.name: load_curves(folder) for folder in folders}
    return {name: runs for name, runs in found.items() if runs[0].team == team}


def _by_learner(name: str, curves: list[LearningCurve]) -> dict[str, list[LearningCurve]]:
    """Curves of different learners, as a sweep's folder holds, are never averaged together."""
    learners = dict.fromkeys(curve.method for curve in curves)
    if len(learners) == 1:
        return {name: curves}
    return {f"{name} ({m or 'unnamed'})": [c for c in curves if c.method == m] for m in learners}


def _by_task(methods: Mapping[str, list[LearningCurve]]) -> dict[str, dict[str, MeanCurve]]:
    """The benchmark's tasks in their usual order, and then other scenarios."""
    keys: dict[str, str] = {}
    runs: dict[str, dict[str, list[LearningCurve]]] = {name: {} for name in ALL_TASKS}
    for method, curves in methods.items():
        for curve in curves:
            # Two scenarios may share a description, which is brief.
            name = curve.task or keys.setdefault(curve.task_key, unused(curve.description, runs))
            runs.setdefault(name, {}).setdefault(method, []).append(curve)
    return {
        task: {method: MeanCurve(each) for method, each in played.items()}
        for task, played in runs.items()
        if played
    }
