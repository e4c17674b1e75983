"""An episode so far, as text or as a picture. No frame shows a gain that is still to come."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from macenv import dynamics
from macenv.episodes import Episodes
from macenv.support import checks
from macenv.support.arrays import AnyArray, Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 2}
_SIZE_INCHES, _DPI = (8.0, 5.6), 100
_MOST_BARS = 8, 20  # users and slots; beyond that, heat maps are easier to read


class Story(NamedTuple):
    """The slots played, by users. `gains` has one more row while the present gain is known."""

    title: str
    horizon: int
    most_energy: float
    gains: Floats
    spent: Floats
    left: Floats
    rates: Floats


def _story(episodes: Episodes, row: int) -> Story:
    assert episodes.history is not None
    scenario, played = episodes.scenario, int(episodes.slots[row])
    known = played if scenario.csi_delay else played + 1
    spent = episodes.history.joules[row, :played]
    rates = dynamics.rate(episodes.history.received[row, :played])
    return Story(
        f"{played} of {scenario.horizon} slots played, return {rates.sum():.4g} bit/s/Hz",
        scenario.horizon,
        float(scenario.budgets.max()) or 1.0,
        episodes.gains[row, scenario.csi_delay :][:known] * scenario.mean_gains,
        spent,
        spent[::-1].cumsum(axis=0)[::-1] - spent + episodes.left[row] * scenario.budgets,
        rates,
    )


def _text(story: Story) -> str:
    lines = [story.title, f"{'slot':>5}{'user':>6}{'gain':>12}{'spent (J)':>12}{'left (J)':>12}"]
    lines[1] += f"{'rate':>12}"
    for slot, gains in enumerate(story.gains):
        for user, gain in enumerate(gains):
            numbers = [gain]
            if slot < len(story.rates):
                numbers += [story.spent[slot, user], story.left[slot, user]]
                numbers += [] if user else [story.rates[slot]]
            start = f"{'' if user else slot + 1:>5}{user + 1:>6}"
            lines.append(start + "".join(f"{number:>12.4g}" for number in numbers))
    return "\n".join(lines) + "\n"


def _draw(story: Story, figure: "Figure") -> None:
    from matplotlib.ticker import MaxNLocator

    figure.clear()
    panels = figure.subplots(2, 2, sharex=True).ravel()
    figure.subplots_adjust(0.08, 0.09, 0.96, 0.84, wspace=0.25, hspace=0.25)
    n_users = story.gains.shape[1]
    as_bars = n_users <= _MOST_BARS[0] and story.horizon <= _MOST_BARS[1]
    tables = {"Gain": story.gains, "Energy spent (J)": story.spent, "Energy left (J)": story.left}
    for panel, (title, table) in zip(panels, tables.items(), strict=False):
        panel.set_title(title)
        top = None if table is story.gains else story.most_energy
        if as_bars:
            width = 0.8 / n_users
            for user in range(n_users):
                centres = np.arange(len(table)) + 0.6 + (user + 0.5) * width
                panel.bar(centres, table[:, user], width, color=f"C{user}")
            panel.set_ylim(0, top)
        elif len(table):
            extent = (0.5, len(table) + 0.5, n_users + 0.5, 0.5)
            figure.colorbar(panel.imshow(table.T, aspect="auto", extent=extent, vmin=0, vmax=top))
            panel.set_ylabel("user")
            panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    panels[3].stairs(story.rates, np.arange(len(story.rates) + 1) + 0.5, fill=True, color="0.45")
    panels[3].set(title="Sum rate (bit/s/Hz)", xlim=(0.5, story.horizon + 0.5), ylim=(0, None))
    for panel in panels[2:]:
        panel.set_xlabel("slot")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    if as_bars:
        from matplotlib.patches import Patch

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
        story = _story(episodes, row)
        if self._mode == "ansi":
            return _text(story)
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
            print(_text(story))
            return
        _draw(story, self._window)
        pyplot.pause(1 / METADATA["render_fps"])

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None
