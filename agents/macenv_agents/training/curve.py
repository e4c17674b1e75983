"""The learning curve: a policy's share of the optimum as it trains."""

from typing import Any

from matplotlib.ticker import EngFormatter

from macenv import Agent, Scenario
from macenv_agents.benchmark.yardstick import Yardstick
from macenv_agents.loading.registry import make_agent
from macenv_agents.reports import figures
from macenv_baselines import optimum

_SEED = 2**30  # apart from the seeds of training, and from the small ones that people report on
_LEVELS = ("equal", "one-shot", "cec")


class Curve:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        episodes = min(max(500_000 // (scenario.n_users * scenario.horizon), 10), 10_000)
        self._yardstick = yardstick = Yardstick(scenario, optimum(scenario), episodes, _SEED)
        self.against = yardstick.against
        self.points: list[dict[str, Any]] = []
        self._levels = {
            name: yardstick.share(yardstick.play(make_agent(name, scenario))).value
            for name in _LEVELS
        }

    def add(self, steps: int, seconds: float, policy: Agent) -> None:
        result = self._yardstick.play(policy)
        share = self._yardstick.share(result)
        self.points.append(
            {
                "steps": steps,
                "seconds": round(seconds, 2),
                "mean": result.mean,
                "ci_low": result.ci[0],
                "ci_high": result.ci[1],
                f"share_of_{self.against}": share.value,
                "share_ci_low": share.ci[0],
                "share_ci_high": share.ci[1],
            }
        )

    @property
    def latest(self) -> float:
        return float(self.points[-1][f"share_of_{self.against}"])

    def plot(self, algorithm: str) -> Any:
        figure = figures.new_figure(7.5, 4.2)
        axes = figure.subplots()
        steps = [point["steps"] for point in self.points]
        share, low, high = (
            [100 * point[key] for point in self.points]
            for key in (f"share_of_{self.against}", "share_ci_low", "share_ci_high")
        )
        axes.plot(steps, share, ".-", color=figures.colour(algorithm), label=algorithm)
        axes.fill_between(steps, low, high, color=figures.colour(algorithm), alpha=0.2)
        for name, level in {self.against: 1.0, **self._levels}.items():
            style: dict[str, Any] = {"color": figures.colour(name), "linestyle": "--"}
            axes.axhline(100 * level, linewidth=1, label=f"{name} ({level:.1%})", **style)
        axes.set(xlabel="environment steps", ylabel=f"share of the {self.against} (%)", xlim=0)
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.set_title(figures.literal(str(self._scenario)), wrap=True)
        figure.legend(loc="outside right center", frameon=False)
        return figure
