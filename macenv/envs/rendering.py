"""An episode so far, in each of the render modes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from macenv.envs.story import Story, as_text, story_of
from macenv.episodes import Episodes
from macenv.support import checks
from macenv.support.arrays import AnyArray, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 2}
_SIZE_INCHES, _DPI = (8.0, 5.6), 100
_MOST_COLOURS, _MOST_BARS = 8, 20  # users, and slots
_MOST_CELLS = 60  # along an axis; more slots or users than that are averaged in runs
_TITLES = {
    "spent": "Energy spent (J)",
    "left": "Energy left (J)",
    "arrived": "Energy arrived (J)",
    "lost": "Lost to overflow (J)",
}


def _has_colours(n_users: int, horizon: int) -> bool:
    return n_users <= (_MOST_COLOURS if horizon <= _MOST_BARS else _MOST_COLOURS // 2)


def _pooled(table: Floats, size: int, axis: int) -> Floats:
    """The means of runs of `size` rows or columns."""
    starts = np.arange(0, table.shape[axis], size)
    counts = np.diff(starts, append=table.shape[axis])
    return np.asarray(np.add.reduceat(table, starts, axis) / np.expand_dims(counts, 1 - axis))


def _draw_users(panel: "Axes", table: Floats, horizon: int, run: int, top: float | None) -> None:
    """Bars for a short episode, a line for each user for a long one, and a heat map for many."""
    from matplotlib.ticker import MaxNLocator

    slots, n_users = table.shape
    edges = np.append(np.arange(0, slots, run), slots) + 0.5
    if _has_colours(n_users, horizon):
        for user, values in enumerate(_pooled(table, run, 0).T if slots else []):
            if horizon <= _MOST_BARS:
                centres = np.arange(slots) + 0.6 + (user + 0.5) * 0.8 / n_users
                panel.bar(centres, values, 0.8 / n_users, color=f"C{user}")
            else:
                panel.stairs(values, edges, baseline=None, color=f"C{user}")
        panel.set_ylim(0, top)
    elif slots:
        group = -(-n_users // _MOST_CELLS)
        cells = _pooled(_pooled(table, run, 0), group, 1)
        users = np.append(np.arange(0, n_users, group), n_users) + 0.5
        mesh = panel.pcolormesh(edges, users, cells.T, vmin=0, vmax=top or cells.max() or 1)
        panel.figure.colorbar(mesh)
        panel.set_ylabel("user" if group == 1 else f"user (means of {group})")
        panel.set_ylim(n_users + 0.5, 0.5)
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))


def _draw(story: Story, figure: "Figure") -> None:
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    figure.clear()
    tables = {"Gain": story.gains} | {_TITLES[name]: each for name, each in story.joules.items()}
    panels = figure.subplots((len(tables) + 1) // 2, 2, sharex=True)
    figure.subplots_adjust(0.09, 0.09, 0.94, 0.84, wspace=0.3, hspace=0.12 * len(panels) + 0.05)
    n_users, run = story.gains.shape[1], -(-story.horizon // _MOST_CELLS)
    for panel, (title, table) in zip(panels.flat, tables.items(), strict=False):
        # Over many slots, one slot's energy is a sliver of the budget.
        to_scale = title == _TITLES["left"] or (title != "Gain" and story.horizon <= _MOST_BARS)
        top = 1.03 * max(story.most_energy, table.max(initial=0)) if to_scale else None
        _draw_users(panel, table, story.horizon, run, top)
        panel.set_title(title)
    if played := len(story.rates):
        edges = np.append(np.arange(0, played, run), played) + 0.5
        rates = _pooled(story.rates[:, np.newaxis], run, 0)[:, 0]
        panels[-1, -1].stairs(rates, edges, fill=True, color="0.45")
    panels[-1, -1].set(title="Sum rate (bit/s/Hz)", xlim=(0.5, story.horizon + 0.5), ylim=(0, None))
    for panel in panels[-1]:
        panel.set_xlabel("slot" if run == 1 else f"slot (means of {run})")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if _has_colours(n_users, story.horizon):
        keys = [Patch(color=f"C{user}", label=f"user {user + 1}") for user in range(n_users)]
        figure.legend(
            handles=keys, loc="center", bbox_to_anchor=(0.5, 0.92), ncols=n_users, frameon=False,
            handlelength=1, columnspacing=1,
        )  # fmt: skip
    figure.suptitle(story.title)


class Renderer:
    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            checks.one_of("render_mode", mode, METADATA["render_modes"])
        self._mode = mode
        self._window: Figure | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}

    def render(self, episodes: Episodes, row: int) -> AnyArray | str | None:
        if self._mode is None:
            return None
        story = story_of(episodes, row)
        if self._mode == "ansi":
            return as_text(story)
        if self._mode == "human":
            self._show(story)
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas = FigureCanvasAgg(Figure(_SIZE_INCHES, _DPI))
        _draw(story, canvas.figure)
        pixels, (width, height) = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
        return np.frombuffer(pixels, np.uint8).reshape(height, width, 4)[..., :3].copy()

    def _show(self, story: Story) -> None:
        """Draw in a window; where there is no screen, print the text instead."""
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=_SIZE_INCHES, dpi=_DPI)
        if self._window.canvas.required_interactive_framework is None:
            print(as_text(story))
            return
        _draw(story, self._window)
        pyplot.pause(1 / METADATA["render_fps"])

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None
