"""What was read from a trace, in words and as a picture."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from macenv import Trace, load_trace
from macenv.channels.replay import TRAIN_FRACTION, stretches
from macenv.support.arrays import Floats
from macenv_agents.reports import figures
from macenv_agents.reports.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 12


def _db(gains: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(gains)


def _row(user: str, gains: Floats) -> list[str]:
    known = gains[~np.isnan(gains)]
    levels = _db(np.array([known.mean(), known.min(), known.max()] if len(known) else [np.nan] * 3))
    return [
        user,
        str(len(known)),
        str(len(gains) - len(known)),
        *(f"{each:.3f}" for each in levels),
    ]


def _draw(trace: Trace, name: str, cut: int) -> "Figure":
    from matplotlib.colors import TABLEAU_COLORS

    figure = figures.new_figure(9, 4.6)
    axes = figure.subplots()
    axes.set_prop_cycle(color=[*TABLEAU_COLORS, "black", "gold"])
    lines = axes.plot(_db(trace.gains[:, :_MOST_DRAWN]), linewidth=0.7)
    keys = [*lines, axes.axvspan(cut, len(trace.gains), color="0.9", zorder=0)]
    labels = [f" {figures.literal(user)}" for user in trace.users[:_MOST_DRAWN]] + [" evaluation"]
    figure.legend(keys, labels, loc="outside right center", frameon=False)
    some = f" (the first {_MOST_DRAWN} users)" if len(trace.users) > _MOST_DRAWN else ""
    axes.set(xlabel="slot", ylabel="gain (dB)", title=figures.literal(name) + some)
    axes.margins(x=0)
    return figure


def report(file: Path, options: dict[str, Any], horizon: int, picture: Path) -> None:
    figures.check_suffix(picture)
    fraction = options.pop("train_fraction", TRAIN_FRACTION)
    trace = load_trace(file, **options)
    (slots, users), complete = trace.gains.shape, int(trace.complete.sum())
    cut, starts = stretches(trace.complete, horizon, fraction)
    notes = list(trace.notes)
    if complete < slots:
        notes.append(
            f"Episodes skip the {slots - complete:,} slots where some user has no reading."
        )
    notes.append(
        f"At T={horizon}: {len(starts['train']):,} windows for training in the first {cut:,} "
        f"slots, and {len(starts['test']):,} for evaluation in the rest."
    )
    if not all(map(len, starts.values())):
        notes.append("A stretch with no window is shorter than the horizon, so replay is refused.")
    rows = [_row(user, gains) for user, gains in zip(trace.users, trace.gains.T, strict=True)]
    title = f"{file}: {slots:,} slots by {users} users, {complete:,} complete; unit {trace.unit}"
    headers = ["user", "readings", "missing", "mean (dB)", "least (dB)", "most (dB)"]
    print(Table(title, headers, rows, [*notes, f"SHA-256 {trace.sha256}"]))
    figures.save_figure(_draw(trace, file.name, cut), picture)
    print(f"Saved {picture}")
