"""The four plots of Girgis, El-Keyi and Nafie, "Optimal Energy Allocation For Delay-Constrained
Traffic Over Fading Multiple Access Channels". At their settings, one bit/s/Hz is one Mbit."""

from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from macenv import Scenario
from macenv.scenario import MAX_USERS
from macenv.support import checks, files, progress
from macenv_agents.benchmark.compare import compare
from macenv_agents.loading.registry import AgentLike, default_policies
from macenv_agents.reports import figures, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVES = {
    "oracle": ("offline (oracle)", "s"),
    "optimum": ("online optimum", ""),
    "cec": ("CEC", "o"),
    "one-shot": ("one-shot", "^"),
    "equal": ("equal energy", "v"),
}
_LEARNERS_MARKERS = "+xDp*h"
_USERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
Records = list[dict[str, Any]]


class Plot(NamedTuple):
    name: str
    title: str
    varied: str
    scenarios: list[Scenario]


def _plots(max_users: int) -> list[Plot]:
    users = [count for count in _USERS if count < max_users] + [max_users]
    low, high = range(-30, 1, 5), range(0, 21, 4)
    return [
        Plot("low-snr", "N=2, T=5, low SNR", "snr_db", [Scenario(snr_db=snr) for snr in low]),
        Plot("high-snr", "N=2, T=5, high SNR", "snr_db", [Scenario(snr_db=snr) for snr in high]),
        Plot("users-low-snr", "T=5, -10 dB", "n_users", [Scenario(n, snr_db=-10) for n in users]),
        Plot("users-high-snr", "T=5, 10 dB", "n_users", [Scenario(n, snr_db=10) for n in users]),
    ]


def _measure(scenario: Scenario, episodes: int, seed: int) -> Records:
    analytic: dict[str, AgentLike] = {name: name for name in _CURVES if name != "optimum"}
    result = compare({**analytic, **default_policies(scenario)}, scenario, episodes, seed)
    best = result.optimum
    rows = [
        (score.name, score.mean, *score.ci, score.share[0], *score.share[1]) for score in result
    ]
    rows.append(("optimum", (best.lower + best.upper) / 2, best.lower, best.upper, 1.0, 1.0, 1.0))
    keys = ("agent", "mbit", "mbit_low", "mbit_high", "share", "share_low", "share_high")
    where = {"n_users": scenario.n_users, "horizon": scenario.horizon, "snr_db": scenario.snr_db}
    how = {"episodes": episodes, "seed": seed}
    return [where | dict(zip(keys, row, strict=True)) | how for row in rows]


def _draw(axes: "Axes", plot: Plot, records: Records, quantity: str) -> None:
    scale = 100 if quantity == "share" else 1
    for agent, (label, marker) in _CURVES.items():
        rows = [row for row in records if row["agent"] == agent]
        x = [row[plot.varied] for row in rows]
        y, low, high = (
            [scale * row[quantity + end] for row in rows] for end in ("", "_low", "_high")
        )
        colour = figures.colour(agent)
        axes.plot(x, y, marker=marker, markersize=4, linewidth=1.2, color=colour, label=label)
        axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    colours = figures.colours([*_CURVES, *(row["agent"] for row in records)])
    for agent, marker in zip(list(colours)[len(_CURVES) :], cycle(_LEARNERS_MARKERS)):
        rows = [row for row in records if row["agent"] == agent]
        axes.plot(
            [row[plot.varied] for row in rows], [scale * row[quantity] for row in rows], marker,
            markersize=9, fillstyle="none", color=colours[agent], label=f"{agent} (learned)",
        )  # fmt: skip
    axes.set(
        title=plot.title,
        xlabel="SNR (dB)" if plot.varied == "snr_db" else "number of users",
        ylabel="share of the optimum (%)" if quantity == "share" else "mean sum throughput (Mbit)",
    )
    if quantity == "share" and plot.varied == "n_users":
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
    elif plot.varied == "n_users":
        axes.locator_params("x", integer=True)
    axes.grid(alpha=0.3)


def draw_paper_plots(
    out: files.PathLike = "paper", episodes: int = 10_000, seed: int = 0, max_users: int = 64
) -> list[Path]:
    """Redraw the paper's four plots in the folder `out`, with their data, and list the files."""
    folder, plots = Path(out), _plots(checks.integer("max_users", max_users, 1, MAX_USERS))
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; give a folder for the plots")
    files.check_writable(folder / "shares.png")
    written = []
    shares = figures.new_figure(9, 6.5)
    for plot, panel in zip(plots, shares.subplots(2, 2).flat, strict=True):
        scenarios = progress.track(plot.scenarios, f"measuring {plot.title}")
        records = [row for each in scenarios for row in _measure(each, episodes, seed)]
        figure = figures.new_figure(6, 4.4)
        _draw(axes := figure.subplots(), plot, records, "mbit")
        axes.legend()
        _draw(panel, plot, records, "share")
        written += [folder / f"{plot.name}.png", folder / f"{plot.name}.csv"]
        figures.save_figure(figure, written[-2])
        files.write_text(written[-1], tables.to_csv(records))
    shares.legend(*shares.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figures.save_figure(shares, folder / "shares.png")
    return [*written, folder / "shares.png"]
