"""A comparison as a table and as a plot."""

import math
from typing import TYPE_CHECKING

from macenv_agents.reports import figures, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from macenv_agents.benchmark.results import Comparison, Score


def table(result: "Comparison") -> tables.Table:
    marks = _marks(result)
    both = any(score.share_ci and score.share_of_oracle_ci for score in result)
    rows = []
    for score in result:
        shares = [tables.percent_span(*score.share)]
        if both and score.share_of_oracle is not None and score.share_of_oracle_ci:
            shares.append(tables.percent_span(score.share_of_oracle, score.share_of_oracle_ci))
        mean, time = tables.plus_minus(score.mean, score.ci), score.seconds_per_decision
        rows.append([_label(score, marks), mean, *shares, tables.duration(time)])
    shown = [_share_label(result), *["share of oracle bound"] * both]
    notes = [str(result.optimum), *_explanations(result), *_doubts(result)]
    notes += [f"Left out {name}: {reason}" for name, reason in result.left_out.items()]
    headers = ["agent", "return (bit/s/Hz)", *shown, "a decision"]
    return tables.Table(_title(result), headers, rows, notes)


def plot(result: "Comparison") -> "Figure":
    figure = figures.new_figure(7.5, 1.3 + 0.34 * len(result.agents))
    axes = figure.subplots()
    figures.plot_shares(axes, {score.name: score.share for score in result})
    axes.set_xlabel(f"{_share_label(result)} (%), with its 95% confidence interval")
    axes.set_title(figures.literal(_title(result)), fontsize="medium", wrap=True)
    doubts = [f"{score.name}: {score.caveat}" for score in result if score.caveat]
    return figures.with_notes(figure, [*result.notes, *doubts])


def _title(result: "Comparison") -> str:
    return f"{result.description}; {result.episodes:,} episodes, seed {result.seed}"


def _share_label(result: "Comparison") -> str:
    if not result.optimum.known:
        return "share of oracle bound"
    return "rough share of optimum" if result.optimum.rough else "share of optimum"


def _marks(result: "Comparison") -> dict[str, str]:
    caveats = dict.fromkeys(score.caveat for score in result if score.caveat)
    return {caveat: f"[{number}]" for number, caveat in enumerate(caveats, 1)}


def _label(score: "Score", marks: dict[str, str]) -> str:
    return f"{score.name} {marks[score.caveat]}" if score.caveat else score.name


def _explanations(result: "Comparison") -> list[str]:
    best = result.optimum
    whose = "the best online policy's" if best.known else "the oracle's"
    notes = [
        f"A share is the agent's mean return over {whose} on the same episodes. "
        "Confidence intervals are 95%."
    ]
    if best.known and any(score.mean > best.upper and score.share[0] <= 1 for score in result):
        notes.append(
            "A return is above the optimum because these episodes had lucky channels. Shares "
            "allow for that."
        )
    if any(math.isinf(score.ci[1]) for score in result):
        notes.append("The trace's evaluation stretch is too short for a confidence interval.")
    return notes


def _doubts(result: "Comparison") -> list[str]:
    return [*result.notes, *(f"{mark} {caveat}" for caveat, mark in _marks(result).items())]
