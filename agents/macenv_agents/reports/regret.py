"""Learning curves as a table, and as a plot of regret against steps."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from macenv_agents.reports import figures, tables
from macenv_agents.reports.ranking import ENOUGH_RUNS, grouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from macenv_agents.benchmark.learning_speed import CurveComparison, MeanCurve

_LEAST_REGRET = 0.01  # in percent; a log axis has no room for an estimate of 0 or less
_FEATURED_COLOURS = ("#000000", "#0072B2", "#009E73", "#8C510A", "#56B4E9", "#666666")


def doubts(curve: "MeanCurve") -> list[str]:
    """What must be said of a method's curves on a task, each as a sentence."""
    found = [note for run in curve.runs for note in run.notes]
    found += [f"{point.caveat}." for run in curve.runs for point in run.points if point.caveat]
    if curve.of_oracle:
        found.append("No optimum is known, so shares are of the oracle.")
    if any(not run.usual for run in curve.runs):
        found.append("It was not scored on the protocol's number of episodes.")
    if len(curve.runs) == 1:
        found.append("With one run, the confidence interval allows for the episodes alone.")
    elif len(curve.runs) < ENOUGH_RUNS:
        found.append(f"With under {ENOUGH_RUNS} runs, the spread between seeds is poorly known.")
    return list(dict.fromkeys(found))


def table(result: "CurveComparison") -> tables.Table:
    rows = []
    for task, methods in result.tasks.items():
        finals = {method: curve.share_at(result.budget) for method, curve in methods.items()}
        for method in sorted(methods, key=lambda method: -(finals[method] or (-1.0,))[0]):
            curve, final = methods[method], finals[method]
            reached = [curve.steps_to(level) for level in result.levels]
            rows.append(
                [task, method, str(len(curve.runs))]
                + [tables.percent_plus_minus(*final) if final else "-"]
                + ["-" if steps is None else f"{steps:,}" for steps in reached]
            )
    headers = ["task", "method", "runs", f"share at {result.budget:,} steps (%)"]
    headers += [f"steps to {level:.0%}" for level in result.levels]
    notes = [
        "Shares are means over runs, with 95% confidence intervals over seeds and episodes.",
        "Steps are those of the first recorded point, if any, whose mean reaches the share.",
    ]
    title = "Share of the optimum, and environment steps to reach it"
    return tables.Table(title, headers, rows, [*notes, *_notes(result)], 2)


def _notes(result: "CurveComparison") -> list[str]:
    """Each doubt once, naming the methods and tasks that it applies to."""
    found = []
    for method in _methods(result):
        played = {task: each[method] for task, each in result.tasks.items() if method in each}
        pairs = ((doubt, task) for task, curve in played.items() for doubt in doubts(curve))
        for doubt, tasks in grouped(pairs).items():
            where = "" if len(tasks) == len(played) else f" on {', '.join(tasks)}"
            found.append((f"{where}: {doubt}", method))
    return [", ".join(methods) + text for text, methods in grouped(found).items()]


def _methods(result: "CurveComparison") -> list[str]:
    return list(dict.fromkeys(method for methods in result.tasks.values() for method in methods))


def plot(result: "CurveComparison") -> "Figure":
    across = 2 if len(result.tasks) == 4 else min(len(result.tasks), 3)
    down = -(-len(result.tasks) // across)
    figure = figures.new_figure(max(2.2 + 3 * across, 7), max(0.5 + 2.7 * down, 4))
    panels = figure.subplots(down, across, squeeze=False).ravel()
    styles, lines = _styles(result), {}
    for axes, (task, methods) in zip(panels, result.tasks.items(), strict=False):
        for method, curve in methods.items():
            lines[method] = _draw(axes, curve, styles[method])
        _dress(axes, task + " (of the oracle)" * any(c.of_oracle for c in methods.values()))
    for axes in panels[len(result.tasks) :]:
        axes.remove()
    labels = [figures.literal(method) for method in lines]
    figure.legend(list(lines.values()), labels, loc="outside right center", frameon=False)
    figure.supxlabel("environment steps; bands are 95% confidence intervals", fontsize="medium")
    figure.supylabel("regret (% of the optimum)", fontsize="medium")
    return figure


def _styles(result: "CurveComparison") -> dict[str, dict[str, Any]]:
    """A reference learner has its algorithm's colour, and is dashed with SB3's default settings."""
    colours = itertools.cycle(_FEATURED_COLOURS)
    styles: dict[str, dict[str, Any]] = {}
    for method in _methods(result):
        if method in result.featured:
            styles[method] = {"color": next(colours), "linewidth": 2.2, "zorder": 3}
        else:
            algorithm = method.removeprefix("sb3-").removesuffix(" (reference)")
            dashes = "--" if method.startswith("sb3-") else "-"
            styles[method] = {"color": figures.colour(algorithm), "linestyle": dashes}
    return styles


def _draw(axes: "Axes", curve: "MeanCurve", style: dict[str, Any]) -> Any:
    shares = {steps: (value, *ends) for steps, (value, ends) in curve.shares.items() if steps}
    regret, most, least = 100 * (1 - np.reshape(list(shares.values()), (-1, 3)).T)
    (line,) = axes.plot(list(shares), regret.clip(_LEAST_REGRET), marker=".", **style)
    band = least.clip(_LEAST_REGRET / 10), most.clip(_LEAST_REGRET, 100)
    axes.fill_between(list(shares), *band, color=style["color"], alpha=0.15, linewidth=0)
    return line


def _dress(axes: "Axes", title: str) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    drawn = np.concatenate([[10], *(np.asarray(line.get_ydata()) for line in axes.lines)])
    axes.set(xscale="log", yscale="log", ylim=(drawn.min() / 1.5, 100))
    axes.set_title(figures.literal(title), wrap=True)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter("{x:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.2)
