"""Learning curves as a plot of regret against steps."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from macenv.scoring.intervals import Interval
from macenv_agents.reports import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Curve: TypeAlias = Mapping[int, tuple[float, Interval]]
"""The share of the optimum, with its interval, by environment steps."""

_LEAST_REGRET = 0.01  # in percent; a log axis has no room for an estimate of 0 or less
_FEATURED_COLOURS = ("#000000", "#0072B2", "#009E73", "#8C510A", "#56B4E9", "#666666")


def plot_regret(tasks: Mapping[str, Mapping[str, Curve]], featured: Collection[str]) -> "Figure":
    """A panel for each task, with a curve for each method. The `featured` ones stand out."""
    across = 2 if len(tasks) == 4 else min(len(tasks), 3)
    down = -(-len(tasks) // across)
    figure = figures.new_figure(max(2.2 + 3 * across, 7), max(0.5 + 2.7 * down, 4))
    styles, lines = _styles(dict.fromkeys(itertools.chain(*tasks.values())), featured), {}
    for axes, task in zip(figures.panels(figure, len(tasks), across), tasks, strict=True):
        for method, curve in tasks[task].items():
            lines[method] = _draw(axes, curve, styles[method])
        _label_axes(axes, task)
    labels = [figures.literal(method) for method in lines]
    figure.legend(list(lines.values()), labels, loc="outside right center", frameon=False)
    figure.supxlabel("environment steps; bands are 95% confidence intervals", fontsize="medium")
    figure.supylabel("regret (% of the optimum)", fontsize="medium")
    return figure


def _styles(methods: Iterable[str], featured: Collection[str]) -> dict[str, dict[str, Any]]:
    """A reference learner has its algorithm's colour, and is dashed with SB3's default settings."""
    colours = itertools.cycle(_FEATURED_COLOURS)
    styles: dict[str, dict[str, Any]] = {}
    for method in methods:
        if method in featured:
            styles[method] = {"color": next(colours), "linewidth": 2.2, "zorder": 3}
        else:
            algorithm = method.removeprefix("sb3-").removesuffix(" (reference)")
            dashes = "--" if method.startswith("sb3-") else "-"
            styles[method] = {"color": figures.colour(algorithm), "linestyle": dashes}
    return styles


def _draw(axes: "Axes", curve: Curve, style: dict[str, Any]) -> Any:
    shares = {steps: (value, *ends) for steps, (value, ends) in curve.items() if steps}
    regret, most, least = 100 * (1 - np.reshape(list(shares.values()), (-1, 3)).T)
    (line,) = axes.plot(list(shares), regret.clip(_LEAST_REGRET), marker=".", **style)
    band = least.clip(_LEAST_REGRET / 10), most.clip(_LEAST_REGRET, 100)
    axes.fill_between(list(shares), *band, color=style["color"], alpha=0.15, linewidth=0)
    return line


def _label_axes(axes: "Axes", title: str) -> None:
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
