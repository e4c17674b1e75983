"""A leaderboard as tables and as a plot."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from macenv_agents.reports import figures, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from macenv_agents.benchmark.leaderboard import Leaderboard

ENOUGH_RUNS = 5


def all_tables(board: "Leaderboard") -> list[tables.Table]:
    chances = _chances(board)
    return [_shares(board), *([chances] if chances.rows else [])]


def _shares(board: "Leaderboard") -> tables.Table:
    rows = []
    for method in board.ranked:
        found = [each.get(method) for each in (board.mean, board.worst, board.iqm)]
        found += [board.cell(method, t) if t in board.runs[method] else None for t in board.tasks]
        rows.append([method, *(tables.percent_plus_minus(*f) if f else "-" for f in found)])
    tasks = [name + _qualifier(board, name) for name in board.tasks]
    first = next(iter(board.tasks.values()))
    title = f"Share of the optimum (%); {first.episodes:,} episodes a task, seed {first.seed}"
    return tables.Table(title, ["method", "mean", "worst", "IQM", *tasks], rows, _notes(board))


def _qualifier(board: "Leaderboard", task: str) -> str:
    best = board.tasks[task].optimum
    return " (of the oracle)" if not best.known else " (rough)" if best.rough else ""


def _notes(board: "Leaderboard") -> list[str]:
    notes = [
        "Methods are ranked by their mean over tasks. Worst is a method's lowest task, and IQM the "
        "mean of the middle half of its scores.",
        "Confidence intervals are 95%. They allow for the episodes, and for the spread between "
        "runs where a method has several.",
    ]
    if len(board.mean) < len(board.runs):
        notes.append("A method that did not play every task is not ranked.")
    counts = {method: len(next(iter(runs.values()))) for method, runs in board.runs.items()}
    if few := [method for method, count in counts.items() if 1 < count < ENOUGH_RUNS]:
        notes.append(
            f"{', '.join(few)}: with under {ENOUGH_RUNS} runs a task, the spread between training "
            "seeds is poorly known."
        )
    if unknown := [name for name, each in board.tasks.items() if not each.optimum.known]:
        notes.append(f"No optimum is known on {', '.join(unknown)}: shares are of the oracle.")
    return [*notes, *_doubts(board)]


def _doubts(board: "Leaderboard") -> list[str]:
    shared = ((note, name) for name, each in board.tasks.items() for note in each.notes)
    notes = [f"On {', '.join(names)}: {note}" for note, names in grouped(shared).items()]
    return [*notes, *_caveats(board), *board.notes]


def _caveats(board: "Leaderboard") -> list[str]:
    """A note for each caveat of any run, naming the methods and tasks that it applies to."""
    found = []
    for method in board.ranked:
        played = board.runs[method]
        pairs = ((s.caveat, t) for t in played for s in board.scores(method, t) if s.caveat)
        for caveat, tasks in grouped(pairs).items():
            where = "" if len(tasks) == len(board.tasks) else f" on {', '.join(tasks)}"
            found.append((f"{where}: {caveat}.", method))
    return [", ".join(methods) + text for text, methods in grouped(found).items()]


def grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Each text of the (text, name) pairs, with the distinct names that it comes with."""
    groups: dict[str, list[str]] = {}
    for text, name in dict.fromkeys(pairs):
        groups.setdefault(text, []).append(name)
    return groups


def _chances(board: "Leaderboard") -> tables.Table:
    rows = []
    for pair in [pair for pair in board.rivals if set(pair) & set(board.featured)]:
        chance, ends = board.beats(*pair)
        span = f" ({100 * ends[0]:.0f} to {100 * ends[1]:.0f})" if ends else ""
        rows.append([*pair, f"{chance:.0%}{span}"])
    title = "The probability that a run of one method beats the other's, on a random task"
    return tables.Table(title, ["method", "beats", "probability"], rows, (), 2)


def plot(board: "Leaderboard") -> "Figure":
    methods = board.ranked
    shares = {"mean over tasks": {method: board.mean.get(method) for method in methods}}
    for task in board.tasks:
        shares[task + _qualifier(board, task)] = {
            method: board.cell(method, task) if task in board.runs[method] else None
            for method in methods
        }
    across = min(len(shares), 3)
    down = -(-len(shares) // across)
    figure = figures.new_figure(1 + 3 * across, 0.4 + down * (0.6 + 0.2 * len(methods)))
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, (title, rows) in zip(panels, shares.items(), strict=False):
        axes.set_title(title)
        figures.plot_shares(axes, rows)
    for axes in panels[len(shares) :]:
        axes.remove()
    figure.suptitle("Share of the optimum (%), with its 95% confidence interval")
    return figures.with_notes(figure, _doubts(board))
