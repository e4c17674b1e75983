"""An episode so far, in each of the render modes."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from macenv import dynamics
from macenv.episodes import Episodes
from macenv.support import checks
from macenv.support.arrays import AnyArray, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 2}
_SIZE_INCHES, _DPI = (8.0, 5.6), 100
_MOST_COLOURS = 8  # more users than this get a heat map
_MOST_BARS = 20  # more slots than this get lines
_MOST_CELLS = 60  # along an axis; more slots or users than that are averaged in runs
_TITLES = {
    "spent": "Energy spent (J)",
    "left": "Energy left after the slot (J)",
    "arrived": "Energy arrived (J)",
    "lost": "Lost to overflow (J)",
}


class _Frame(NamedTuple):
    """What is shown: the slots played, by users, and never a gain or an arrival still to come."""

    title: str
    horizon: int
    gains: Floats
    """It has one more row than the others while the present gain is known."""
    joules: dict[str, Floats]
    """`spent` and `left`; with harvesting, `arrived` and `lost` too."""
    largest_budget: float
    peaks: dict[int, float]
    """In joules, by user, for those who have one."""
    rates: Floats


def _frame(episodes: Episodes, row: int) -> _Frame:
    scenario, played = episodes.scenario, int(episodes.slots[row])
    past = {name: values[row, :played] for name, values in episodes.history.items()}
    known = played if scenario.csi_delay else played + 1
    joules = {"spent": past["energy"], "left": past["left"] * scenario.budgets}
    if scenario.arrivals:
        joules |= {"arrived": past["harvested"], "lost": past["lost"]}
    rates = dynamics.rate(past["received"])
    title = f"{played} of {scenario.horizon} slots played, return {rates.sum():.4g} bit/s/Hz"
    gains = episodes.gains[row, scenario.csi_delay :][:known] * scenario.mean_gains
    budgets = scenario.budgets
    peaks = {user: peak * budgets[user] for user, peak in enumerate(scenario.peaks) if peak < 1}
    return _Frame(title, scenario.horizon, gains, joules, budgets.max() or 1.0, peaks, rates)


def _as_text(frame: _Frame) -> str:
    headers = ["gain", *(f"{name} (J)" for name in frame.joules), "rate"]
    lines = [frame.title, f"{'slot':>5}{'user':>6}" + "".join(f"{each:>12}" for each in headers)]
    for (slot, user), gain in np.ndenumerate(frame.gains):
        numbers: list[Any] = [gain]
        if slot < len(frame.rates):
            numbers += [table[slot, user] for table in frame.joules.values()]
            numbers += [] if user else [frame.rates[slot]]
        start = f"{'' if user else slot + 1:>5}{user + 1:>6}"
        lines.append(start + "".join(f"{number:>12.4g}" for number in numbers))
    return "\n".join(lines) + "\n"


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


def _draw(frame: _Frame, figure: "Figure") -> None:
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    figure.clear()
    tables = {"Gain": frame.gains} | {_TITLES[name]: each for name, each in frame.joules.items()}
    panels = figure.subplots((len(tables) + 1) // 2, 2, sharex=True)
    figure.subplots_adjust(0.09, 0.09, 0.94, 0.84, wspace=0.3, hspace=0.12 * len(panels) + 0.05)
    n_users, run = frame.gains.shape[1], -(-frame.horizon // _MOST_CELLS)
    for panel, (title, table) in zip(panels.flat, tables.items(), strict=False):
        # Over many slots, one slot's energy is a sliver of the budget.
        to_scale = title == _TITLES["left"] or (title != "Gain" and frame.horizon <= _MOST_BARS)
        top = 1.03 * max(frame.largest_budget, table.max(initial=0)) if to_scale else None
        if title == _TITLES["spent"] and frame.peaks:
            if len(frame.peaks) == n_users:
                top = 1.1 * max(frame.peaks.values()) or None
            if _has_colours(n_users, frame.horizon):
                title += ", and its peak"
                for user, peak in frame.peaks.items():
                    panel.axhline(peak, color=f"C{user}", linestyle="--", linewidth=1)
        _draw_users(panel, table, frame.horizon, run, top)
        panel.set_title(title)
    if played := len(frame.rates):
        edges = np.append(np.arange(0, played, run), played) + 0.5
        rates = _pooled(frame.rates[:, np.newaxis], run, 0)[:, 0]
        panels[-1, -1].stairs(rates, edges, fill=True, color="0.45")
    panels[-1, -1].set(title="Sum rate (bit/s/Hz)", xlim=(0.5, frame.horizon + 0.5), ylim=(0, None))
    for panel in panels[-1]:
        panel.set_xlabel("slot" if run == 1 else f"slot (means of {run})")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if _has_colours(n_users, frame.horizon):
        keys = [Patch(color=f"C{user}", label=f"user {user + 1}") for user in range(n_users)]
        figure.legend(
            handles=keys, loc="center", bbox_to_anchor=(0.5, 0.92), ncols=n_users, frameon=False,
            handlelength=1, columnspacing=1,
        )  # fmt: skip
    figure.suptitle(frame.title)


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
        frame = _frame(episodes, row)
        if self._mode == "ansi":
            return _as_text(frame)
        if self._mode == "human":
            self._show(frame)
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas = FigureCanvasAgg(Figure(_SIZE_INCHES, _DPI))
        _draw(frame, canvas.figure)
        pixels, (width, height) = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
        return np.frombuffer(pixels, np.uint8).reshape(height, width, 4)[..., :3].copy()

    def _show(self, frame: _Frame) -> None:
        """Draw in a window; where there is no screen, print the text instead."""
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=_SIZE_INCHES, dpi=_DPI)
        if self._window.canvas.required_interactive_framework is None:
            print(_as_text(frame))
            return
        _draw(frame, self._window)
        pyplot.pause(1 / METADATA["render_fps"])

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None
