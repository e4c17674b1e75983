"""Where an agent loses return, as a table, a picture and JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from macenv.scoring.intervals import Interval
from macenv.support import files
from macenv.support.arrays import Floats
from macenv_agents.reports import figures, tables
from macenv_agents.reports.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SUFFIXES = (".json", *figures.FORMATS)
_NEGLIGIBLE = 1e-6  # of the optimum
_FAULTS = (("too much", "#D55E00"), ("too little", "#0072B2"))


class Part(NamedTuple):
    """The regret of an episode, in bit/s/Hz, that falls in some slots or at some gains."""

    label: str
    regret: float
    ci: Interval
    too_much: float
    """The part of `regret` that users lose by spending more than the optimal policy would."""
    too_little: float
    spends: float | None
    """The mean share of its energy that a user spends here. None if no decision falls here."""
    should_spend: float | None
    """The same for the optimal policy, in the same states."""


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Report):
    """How much return an agent loses against the optimal policy, and where."""

    name: str
    scenario: Mapping[str, Any]
    """The scenario's arguments."""
    description: str
    episodes: int
    seed: int
    regret: float
    """The optimum less the agent's expected return, in bit/s/Hz."""
    ci: Interval
    """The 95% confidence interval of `regret`."""
    by_slot: Floats
    """The mean regret of each of the T slots. These sum to `regret`."""
    by_stage: tuple[Part, ...]
    """The regret in up to ten runs of slots."""
    by_gain: tuple[Part, ...]
    """The regret by the observed gain, over its mean, of the user who erred."""
    optimum: float
    error: float
    """The ground truth's own error, which `ci` leaves out."""
    notes: tuple[str, ...]

    _suffixes = SUFFIXES

    def _share(self, regret: float) -> float:
        return 1 - regret / self.optimum if self.optimum else 1.0

    @property
    def share_of_optimum(self) -> float:
        """The agent's expected return over the optimum."""
        return self._share(self.regret)

    def _summary(self) -> str:
        interval = self._share(self.ci[1]), self._share(self.ci[0])
        share = tables.percent_span(self.share_of_optimum, interval)
        lost = self._amount(self.regret, self.ci)
        return f"{self.name} loses {lost} bit/s/Hz an episode, and earns {share} of the optimum"

    def _amount(self, regret: float, interval: Interval) -> str:
        scale = max(self.regret, _NEGLIGIBLE * self.optimum) or 1
        if interval[1] < _NEGLIGIBLE * scale:  # or rounding's leavings would get a hundred digits
            regret, interval = 0.0, (0.0, 0.0)
        return tables.plus_minus(regret, interval, max(2 - int(np.floor(np.log10(scale))), 0))

    def _verdict(self) -> str:
        if self.regret <= _NEGLIGIBLE * self.optimum:
            return "The agent is optimal, as nearly as the ground truth can tell."
        lost, fault, label = max(
            (lost, fault, part.label)
            for part in self.by_gain
            for lost, (fault, _) in zip((part.too_much, part.too_little), _FAULTS, strict=True)
        )
        return (
            f"The largest loss, {lost / self.regret:.0%} of all, is from spending {fault} where "
            f"the gain is {label} times its mean."
        )

    def _most_spent(self) -> float:
        """The scale for shares of the remaining energy, which a peak can keep far below 1."""
        if self.scenario.get("peak") is None:
            return 1.0
        shares = [share for part in self.by_gain for share in (part.spends, part.should_spend)]
        return max(filter(None, shares), default=1.0)

    def _tables(self) -> list[tables.Table]:
        decimals = max(int(np.ceil(-np.log10(self._most_spent()))) - 1, 0)
        rows = [
            [
                f"{kind} {part.label}",
                self._amount(part.regret, part.ci),
                *(f"{lost / (self.regret or 1):.0%}" for lost in (part.too_much, part.too_little)),
                *(f"{share:.{decimals}%}" for share in (part.spends, part.should_spend)),
            ]
            for kind, parts in (("slot", self.by_stage), ("gain", self.by_gain))
            for part in parts
            if part.spends is not None
        ]
        notes = [
            self._verdict(),
            "Too much, too little: the share of all regret that is lost by spending so.",
            "Spends, optimal: the mean share of its remaining energy that a user spends, and "
            "should spend.",
            f"{self.description}; {self.episodes:,} episodes, seed {self.seed}; 95% confidence "
            f"intervals. The ground truth's own error is up to {self.error:.2g}.",
            *self.notes,
        ]
        headers = ["where", "regret", "too much", "too little", "spends", "optimal"]
        return [tables.Table(f"{self._summary()}.", headers, rows, notes)]

    def plot(self) -> "Figure":
        """The regret by slot and by gain, and what is spent at each gain."""
        figure = figures.new_figure(12, 3.9)
        slots, gains, spending = figure.subplots(1, 3)
        gains.sharey(slots)
        for axes, parts in ((slots, self.by_stage), (gains, self.by_gain)):
            labels, below = [part.label for part in parts], np.zeros(len(parts))
            amounts = np.array([(part.too_much, part.too_little) for part in parts])
            for lost, (fault, colour) in zip(amounts.T, _FAULTS, strict=True):
                axes.bar(labels, lost, bottom=below, color=colour, label=f"spends {fault}")
                below = below + lost
            axes.vlines(labels, *np.transpose([part.ci for part in parts]), color="black")
            axes.set_ylabel("regret an episode (bit/s/Hz)")
        slots.set(xlabel="slot", title="When it loses", ylim=(0, 1.2 * slots.get_ylim()[1]))
        slots.tick_params("x", rotation=45 * (len(self.by_stage[-1].label) > 2))
        slots.legend(
            frameon=False, ncols=2, fontsize="small", loc="upper center", handlelength=1,
            handletextpad=0.4, columnspacing=1,
        )  # fmt: skip
        gains.set(xlabel="the user's gain / mean", title="At which gains it loses")
        shares = np.array([(part.spends, part.should_spend) for part in self.by_gain], np.float64)
        name = figures.literal(self.name)
        lines = spending.plot(labels, 100 * shares[:, 0], "o-", color=figures.colour(""))
        lines += spending.plot(labels, 100 * shares[:, 1], "o--", color=figures.colour("optimum"))
        spending.legend(lines, [name, "optimal"], frameon=False)
        spending.set(xlabel="the user's gain / mean", ylabel="remaining energy spent (%)")
        most = self._most_spent()
        spending.set(title="What it spends, in its own states", ylim=(-3 * most, 103 * most))
        for axes in (gains, spending):
            axes.tick_params("x", labelsize="small")
        title = f"{figures.literal(self._summary())}\n{figures.literal(self.description)}"
        figure.suptitle(title, fontsize="medium", wrap=True)
        return figures.with_notes(figure, self.notes)

    def to_dict(self) -> dict[str, Any]:
        """The content of its JSON file."""
        parts = {
            key: [part._asdict() for part in vars(self)[key]] for key in ("by_stage", "by_gain")
        }
        plain = {"by_slot": self.by_slot.tolist(), "share_of_optimum": self.share_of_optimum}
        return files.header("diagnosis", FORMAT_VERSION) | vars(self) | parts | plain
