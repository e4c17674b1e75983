"""Learning curves as a plot of regret against steps, which can be read at the width of a page."""

import itertools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from macenv.scoring.intervals import Interval
from macenv_agents.reports import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

Curve: TypeAlias = Mapping[int, tuple[float, Interval]]
"""The share of the optimum, with its interval, by environment steps."""

_LEAST_REGRET = 0.01  # in percent; a log axis has no room for an estimate of 0 or less
_LABEL_INCHES = 0.175  # the height of a curve's name


def plot_regret(
    tasks: Mapping[str, Mapping[str, Curve]], featured: Collection[str], quantity: str = "regret"
) -> "Figure":
    """A panel for each task, two abreast, with each method's name at the end of its curve.

    Bands for all methods would hide each other, so only the `featured` ones have one. The others
    show the interval of their last point.
    """
    styles = _styles(dict.fromkeys(itertools.chain(*tasks.values())), featured)
    across = min(len(tasks), 2)
    width = max(across * (3 + 0.075 * max(map(len, styles))), 6.5)
    height = max(2.9 if across > 1 else 4, 0.8 + _LABEL_INCHES * max(map(len, tasks.values())))
    figure = figures.new_figure(width, height * -(-len(tasks) // across))
    for axes, task in zip(figures.panels(figure, len(tasks), across), tasks, strict=True):
        lines = {m: _draw(axes, c, styles[m], m in featured) for m, c in tasks[task].items()}
        _label_axes(axes, task, quantity)
        _name_lines(axes, lines, featured, _LABEL_INCHES / (height - 0.8))
    return figure


def _styles(methods: Collection[str], featured: Collection[str]) -> dict[str, dict[str, Any]]:
    """The first featured method is black. `sb3-ppo` is dashed, in the colour of `ppo`."""
    families = {method: method.removeprefix("sb3-") for method in methods if method not in featured}
    families |= {m: f"featured {n}" if n else "optimum" for n, m in enumerate(featured)}
    colours = figures.colours(families.values())
    dashed = {method for method in methods if method.startswith("sb3-") and method not in featured}
    return {
        method: {
            "color": colours[families[method]],
            "linestyle": "--" if method in dashed else "-",
            "linewidth": 2.4 if method in featured else 1.1 if method in dashed else 1.7,
            "zorder": 3 if method in featured else 2,
        }
        for method in methods
    }


def _draw(axes: "Axes", curve: Curve, style: dict[str, Any], banded: bool) -> "Line2D":
    shares = {steps: (value, *ends) for steps, (value, ends) in curve.items() if steps}
    regret, most, least = 100 * (1 - np.reshape(list(shares.values()), (-1, 3)).T)
    steps, colour = list(shares), style["color"]
    (line,) = axes.plot(steps, regret.clip(_LEAST_REGRET), marker=".", markersize=4, **style)
    least, most = least.clip(_LEAST_REGRET / 10), most.clip(_LEAST_REGRET, 100)
    if banded:
        axes.fill_between(steps, least, most, color=colour, alpha=0.15, linewidth=0)
    elif steps:
        aside = 1.05 ** len(axes.lines)  # so that one bar does not cover another
        axes.vlines(steps[-1] * aside, least[-1], most[-1], colour, linewidth=1.1)
    return line


def _label_axes(axes: "Axes", title: str, quantity: str) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator, NullLocator

    drawn = np.concatenate([[10], *(np.asarray(line.get_ydata()) for line in axes.lines)])
    axes.set(xscale="log", yscale="log", ylim=(drawn.min() / 1.5, 1.15 * max(drawn.max(), 100)))
    axes.set(xlabel="environment steps", ylabel=f"{quantity} (%)")
    axes.set_title(figures.literal(title), loc="left", fontweight="bold", wrap=True)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter("{x:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_minor_locator(NullLocator())
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)


def _name_lines(
    axes: "Axes", lines: Mapping[str, "Line2D"], featured: Collection[str], gap: float
) -> None:
    """Names to the right, as level with their lines' ends as `gap`, a share of the axis, allows."""
    ends = {m: np.asarray(line.get_xydata())[-1:] for m, line in lines.items()}
    names = sorted((m for m in ends if ends[m].size), key=lambda method: ends[method][0, 1])
    low, high = np.log(axes.get_ylim())
    levels = (np.log([ends[name][0, 1] for name in names]) - low) / (high - low)
    # Halfway between pushing crowded names up and pushing them down, and then within the axis.
    stack = gap * np.arange(len(names))
    up, down = np.maximum.accumulate(levels - stack), np.minimum.accumulate((levels - stack)[::-1])
    levels = stack + np.clip((up + down[::-1]) / 2, 0, 1 - gap * (len(names) - 1))
    for name, level in zip(names, levels, strict=True):
        colour = lines[name].get_color()
        axes.annotate(
            figures.literal(name), ends[name][0], (1.04, level), textcoords="axes fraction",
            color=colour, va="center", fontweight="bold" if name in featured else "normal",
            arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (0, 0.5)},
        )  # fmt: skip
