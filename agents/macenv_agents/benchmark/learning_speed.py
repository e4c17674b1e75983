"""Methods' learning curves side by side: means over training seeds, and steps to reach a share."""

import glob
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from macenv.support import checks, files
from macenv.tasks import ALL_TASKS
from macenv_agents.benchmark import aggregates
from macenv_agents.benchmark.aggregates import Estimate, Shares
from macenv_agents.benchmark.entrants import unused
from macenv_agents.benchmark.learning_curve import BUDGETS, RUN_FILE, LearningCurve
from macenv_agents.benchmark.results import flat_intervals
from macenv_agents.reports import figures, regret, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SUFFIXES = (".json", ".csv", ".md", *figures.FORMATS)
REFERENCE_FOLDER = Path(__file__).parent / "curves"
_NEAR = 0.05  # rollouts seldom end on a budget, so a point this close to it stands for it

CurvesLike: TypeAlias = LearningCurve | files.PathLike | Sequence[LearningCurve | files.PathLike]
"""Curves, or their files, folders or patterns with `*`."""


@dataclass(frozen=True)
class MeanCurve:
    """One method on one task. Intervals allow for both the training seeds and the episodes."""

    runs: Sequence[LearningCurve]

    @property
    def of_oracle(self) -> bool:
        """Whether no optimum is known, so that shares are of the oracle."""
        return any(run.optimum and not run.optimum.known for run in self.runs)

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
class CurveComparison:
    """Methods' learning curves by task, to print, plot or save."""

    tasks: Mapping[str, Mapping[str, MeanCurve]]
    """By task (or the scenario's description), and then by method."""
    featured: Sequence[str] = ()
    """The user's methods, which the plot stresses."""

    budget = BUDGETS[-1]
    levels = (0.9, 0.99)

    def __repr__(self) -> str:
        return str(regret.table(self))

    def _repr_html_(self) -> str:
        return regret.table(self).html()

    def plot(self) -> "Figure":
        """Regret against steps on log axes, with a panel for each task."""
        return regret.plot(self)

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each point of each method's mean curve."""
        return [
            {"task": task, "method": method, "runs": len(curve.runs), "steps": steps}
            | flat_intervals({"share": share, "share_ci": ends})
            | {"notes": " ".join(regret.doubts(curve)) or None}
            for task, methods in self.tasks.items()
            for method, curve in methods.items()
            for steps, (share, ends) in curve.shares.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        summary = []
        for task, methods in self.tasks.items():
            for method, curve in methods.items():
                share, ends = curve.share_at(self.budget) or (None, None)
                summary.append(
                    {"task": task, "method": method, "runs": len(curve.runs), "steps": self.budget}
                    | flat_intervals({"share": share, "share_ci": ends})
                    | {f"steps_to_{100 * each:.0f}": curve.steps_to(each) for each in self.levels}
                )
        return files.header("curves", FORMAT_VERSION) | {
            "summary": summary,
            "points": self.records(),
        }

    def to_json(self) -> str:
        return files.to_json(self.to_dict())

    def save(self, path: files.PathLike) -> None:
        """Write JSON, CSV, Markdown or a plot (PNG, PDF or SVG), as the name's ending says."""
        suffix = figures.check_suffix(path, SUFFIXES)
        if suffix in figures.FORMATS:
            figures.save_figure(self.plot(), path)
        elif suffix == ".md":
            files.write_text(path, regret.table(self).markdown())
        else:
            files.write_text(
                path, self.to_json() if suffix == ".json" else tables.to_csv(self.records())
            )


def compare_curves(
    methods: Mapping[str, CurvesLike] | None = None,
    tasks: Iterable[str] | None = None,
    *,
    with_reference: bool = True,
) -> CurveComparison:
    """Set methods' learning curves beside those of the reference learners.

    Args:
        methods: Each method's curves by its name, one for each task and training seed. Give
            curves, or their files, a run's folder, or a pattern with `*`.
        tasks: The tasks to show. By default those of `methods`, or else all with reference curves.
        with_reference: Whether to show the reference learners.
    """
    if not (methods is None or isinstance(methods, Mapping)):
        raise ValueError(f'methods must be a dict, as in {{"mine": "curves/*.json"}}: {methods!r}')
    own: dict[str, list[LearningCurve]] = {}
    for name, source in (methods or {}).items():
        for label, runs in _by_learner(str(name), _curves(source)).items():
            own[unused(label, own)] = runs
    reference = {
        f"{name} (reference)" if name in own else name: runs
        for name, runs in (_reference() if with_reference else {}).items()
    }
    found = _by_task(own | reference)
    chosen = list(_by_task(own or reference))
    if tasks := [tasks] if isinstance(tasks, str) else list(tasks or ()):
        checks.known_keys("task", tasks, {**ALL_TASKS, **found})
        chosen = tasks
    if (missing := [task for task in chosen if task not in found]) or not chosen:
        where = "".join(f" on {task}" for task in missing[:1])
        raise ValueError(f"there are no learning curves{where}; record some with LearningCurve")
    return CurveComparison({task: found[task] for task in chosen}, list(own))


def _reference() -> dict[str, list[LearningCurve]]:
    folders = sorted({path.parent for path in REFERENCE_FOLDER.glob("*/*.json")})
    return {folder.name: _curves(folder) for folder in folders}


def _curves(source: CurvesLike) -> list[LearningCurve]:
    one = isinstance(source, LearningCurve | str | os.PathLike)
    sources: Any = [source] if one else source
    distinct: dict[LearningCurve | Path, None] = {}
    for each in sources:
        distinct |= dict.fromkeys([each] if isinstance(each, LearningCurve) else _files(each))
    curves = []
    for each in distinct:
        curves.append(each if isinstance(each, LearningCurve) else LearningCurve.load(each))
        if not curves[-1].points:
            raise ValueError(f"{each} has no points; call record before using or saving a curve")
    if not curves:
        raise ValueError("a method has no curves; give at least one")
    return curves


def _files(pattern: files.PathLike) -> list[Path]:
    whole = Path(pattern).expanduser()
    matches = [whole] if whole.exists() else sorted(map(Path, glob.glob(str(whole))))  # noqa: PTH207
    found = [file.resolve() for match in matches for file in _within(match)]
    if not found:
        raise FileNotFoundError(f"there is no learning curve at {pattern}")
    return found


def _within(path: Path) -> list[Path]:
    """A file itself, or the curves of a run's folder, a sweep's folder or a folder of curves."""
    if not path.is_dir():
        return [path]
    if (path / "run.json").exists() or (path / "sweep.json").exists():
        return sorted([*path.glob(RUN_FILE), *path.glob("cells/*.curve.json")])
    return sorted(path.glob("*.json"))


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
