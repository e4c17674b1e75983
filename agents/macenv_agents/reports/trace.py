"""What was read from a trace, in words and as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from macenv import Trace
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


def trace_figure(trace: Trace, name: str, train_fraction: float = TRAIN_FRACTION) -> "Figure":
    """Each user's gain over time, with the stretch for evaluation shaded."""
    from matplotlib.colors import TABLEAU_COLORS

    cut, _ = stretches(trace.complete, 1, train_fraction)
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


def trace_table(
    trace: Trace, name: str, horizon: int = 5, train_fraction: float = TRAIN_FRACTION
) -> Table:
    """Each user's readings, how the file was read, and how many episodes it gives."""
    (slots, users), complete = trace.gains.shape, int(trace.complete.sum())
    cut, starts = stretches(trace.complete, horizon, train_fraction)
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
        notes.append(f"Replay needs {horizon} complete slots in a row in each of the two parts.")
    rows = [_row(user, gains) for user, gains in zip(trace.users, trace.gains.T, strict=True)]
    title = f"{name}: {slots:,} slots by {users} users, {complete:,} complete; unit {trace.unit}"
    headers = ["user", "readings", "missing", "mean (dB)", "least (dB)", "most (dB)"]
    return Table(title, headers, rows, [*notes, f"SHA-256 {trace.sha256}"])
