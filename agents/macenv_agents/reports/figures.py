"""What every figure shares. No figure touches pyplot, so none needs a screen."""

import itertools
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from macenv.scoring.intervals import Interval
from macenv.support import files
from macenv_agents.reports.tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")
Shares: TypeAlias = Mapping[str, tuple[float, Interval] | None]

# Mostly Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {
    "oracle": "#999999",
    "optimum": "#000000",
    "dp": "#000000",
    "adp": "#56B4E9",
    "cec": "#0072B2",
    "one-shot": "#E69F00",
    "equal": "#009E73",
    "ppo": "#D55E00",
    "sac": "#CC79A7",
    "pathwise": "#882255",
    "greedy": "#8C510A",
    "fixed-fraction": "#808000",
    "team-dp": "#444444",
    "local-dp": "#44AA99",
    "local-cec": "#332288",
    "ippo": "#CC6677",
    "mappo": "#117733",
    "team optimum": "#000000",
}
_SPARE_COLOURS = ("#6A3D9A", "#0072B2", "#009E73", "#56B4E9", "#E69F00", "#8C510A", "#666666")


def colours(agents: Iterable[str]) -> dict[str, str]:
    """Each agent's usual colour, or else a spare one that none of the others has."""
    usual = {agent: _COLOURS.get(agent) for agent in agents}
    free = [each for each in _SPARE_COLOURS if each not in usual.values()]
    spare = itertools.cycle(free)
    return {agent: own or next(spare) for agent, own in usual.items()}


def colour(agent: str) -> str:
    return colours([agent])[agent]


def literal(text: str) -> str:
    """`text`, kept from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def new_figure(width: float, height: float) -> "Figure":
    from macenv_agents.reports.notebook_figure import NotebookFigure

    return NotebookFigure((width, height), dpi=130, layout="constrained")


def panels(figure: "Figure", count: int, across: int, **options: Any) -> list["Axes"]:
    """`count` panels, in rows of `across`."""
    grid = figure.subplots(-(-count // across), across, squeeze=False, **options).ravel()
    for axes in grid[count:]:
        axes.remove()
    return list(grid[:count])


def with_notes(figure: "Figure", notes: Sequence[str]) -> "Figure":
    """`figure`, grown to hold `notes` at its foot, so that a picture keeps its caveats."""
    width, height = figure.get_size_inches()
    lines = [line for note in notes for line in textwrap.wrap(printable(note), int(15 * width))]
    if lines:
        added = 0.15 * len(lines) + 0.1
        figure.set_size_inches(width, height + added)
        foot = added / (height + added)
        figure.set_layout_engine("constrained", rect=(0, foot, 1, 1 - foot))
        text = "\n".join(map(literal, lines))
        figure.text(0.01, 0.05 / (height + added), text, fontsize=8, color="0.25", va="bottom")
    return figure


def check_suffix(path: files.PathLike, allowed: tuple[str, ...] = FORMATS) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"cannot write {path}: the name must end in {', '.join(allowed)}")
    if Path(path).is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    return suffix


def check_output(path: files.PathLike, allowed: tuple[str, ...] = FORMATS) -> None:
    """Call before the work whose result goes to `path`."""
    check_suffix(path, allowed)
    files.check_writable(path)


def save_figure(figure: "Figure", path: files.PathLike) -> None:
    suffix = check_suffix(path)
    with files.atomic_write(path) as stream:
        figure.savefig(stream, format=suffix[1:])


def plot_shares(axes: "Axes", shares: Shares, bounds: Shares | None = None) -> None:
    """A row for each agent: its share in percent, with its interval. `bounds` follow, shaded."""
    rows = [*shares.items(), *(bounds or {}).items()]
    if bounds:
        axes.axhspan(len(shares) - 0.5, len(rows), color="0.93", zorder=0)
    axes.axvline(100, color="0.3", linewidth=0.8, linestyle="--")
    for row, (name, found) in enumerate(rows):
        if found:
            share, interval = found
            shade, marker = (colour(name), "o") if row < len(shares) else ("0.45", "D")
            axes.plot([100 * end for end in interval], [row, row], color=shade, marker="|")
            axes.plot(100 * share, row, marker, color=shade, markersize=4)
            side = 1 if share > 1.001 else -1  # away from the line at 100
            end = 100 * min(max(share + 0.05 * side, interval[0]), interval[1])
            axes.annotate(
                f"{100 * share:.1f}", (end, row), (6 * side, 0), textcoords="offset points",
                ha="left" if side > 0 else "right", va="center", fontsize="small",
            )  # fmt: skip
    axes.set_yticks(range(len(rows)), [literal(name) for name, _ in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.margins(x=0.25)
    axes.grid(axis="y", alpha=0.2)
