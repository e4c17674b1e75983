"""A run's `curve.csv` and `curve.png`: its share of the optimum at each checkpoint."""

import math
from typing import Any

from matplotlib.ticker import EngFormatter

from macenv import Agent, Scenario
from macenv_agents.benchmark.shares import PairedScorer
from macenv_agents.benchmark.teams import optimum_name
from macenv_agents.reports import figures
from macenv_baselines.registry import BASELINES

_SEED = 2**30  # apart from the seeds of training, and from the small ones that people report on


class Curve:
    def __init__(self, scenario: Scenario, team: bool = False) -> None:
        self._scenario = scenario
        episodes = min(max(500_000 // (scenario.n_users * scenario.horizon), 10), 10_000)
        self._scorer = scorer = PairedScorer(scenario, episodes, _SEED, team=team)
        self.notes = scorer.caveats
        self.against = optimum_name(team) if scorer.best.known else scorer.against
        self.column = f"share_of_{self.against.replace(' ', '_')}"
        self.points: list[dict[str, Any]] = []
        rules = ("greedy", "fixed-fraction") if scenario.harvest else ("equal", "one-shot")
        self._baseline_shares = {
            name: scorer.share(scorer.play(BASELINES[name](scenario)))[0]
            for name in (*rules, "local-cec" if team else "cec")
            if not BASELINES[name].declines(scenario)
        }

    def add(self, steps: int, seconds: float, policy: Agent) -> None:
        """Score `policy`, which took `seconds` more than the one before."""
        seconds += self.points[-1]["seconds"] if self.points else 0.0
        result = self._scorer.play(policy)
        share, (low, high) = self._scorer.share(result)
        self.points.append(
            {
                "steps": steps,
                "seconds": round(seconds, 2),
                "mean": result.mean,
                "ci_low": result.ci[0],
                "ci_high": result.ci[1],
                self.column: share,
                "share_ci_low": low,
                "share_ci_high": high,
            }
        )

    def restore(self, points: list[dict[str, Any]]) -> None:
        """Take up stored points. A share of the oracle is NaN where the optimum is now known."""
        shares = [self.column, "share_ci_low", "share_ci_high"]
        for point in points:
            kept = {key: point[key] for key in ("steps", "seconds", "mean", "ci_low", "ci_high")}
            self.points.append(
                kept | {key: point[key] if shares[0] in point else math.nan for key in shares}
            )

    @property
    def summary(self) -> str:
        return f"{self.latest:.2%} of the {self.against}"

    @property
    def latest(self) -> float:
        return float(self.points[-1][self.column])

    def plot(self, algorithm: str) -> Any:
        figure = figures.new_figure(7.5, 4.2)
        axes = figure.subplots()
        steps = [point["steps"] for point in self.points]
        share, low, high = (
            [100 * point[key] for point in self.points]
            for key in (self.column, "share_ci_low", "share_ci_high")
        )
        axes.plot(steps, share, ".-", color=figures.colour(algorithm), label=algorithm)
        axes.fill_between(steps, low, high, color=figures.colour(algorithm), alpha=0.2)
        for name, level in {self.against: 1.0, **self._baseline_shares}.items():
            style: dict[str, Any] = {"color": figures.colour(name), "linestyle": "--"}
            axes.axhline(100 * level, linewidth=1, label=f"{name} ({level:.1%})", **style)
        axes.set(xlabel="environment steps", ylabel=f"share of the {self.against} (%)", xlim=0)
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.set_title(figures.literal(str(self._scenario)), wrap=True)
        figure.legend(loc="outside right center", frameon=False)
        return figures.with_notes(figure, self.notes)
