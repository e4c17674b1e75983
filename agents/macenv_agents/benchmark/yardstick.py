"""Shares of the optimum, paired on common episodes."""

from typing import NamedTuple

from macenv import Agent, Evaluation, Scenario, evaluate
from macenv.scoring.intervals import Interval, paired_ratio
from macenv_baselines import Optimum, Oracle


class Share(NamedTuple):
    value: float
    ci: Interval


class Yardstick:
    """Scores agents against the optimum's own policy, or the oracle where no optimum is known.

    Both play the same episodes, so the luck of the channel cancels from their ratio.
    """

    def __init__(self, scenario: Scenario, best: Optimum, episodes: int, seed: int) -> None:
        self.best, self._trial = best, (scenario, episodes, seed)
        self.against = "optimum" if best.known else "oracle"
        self._reference = self.play(best.policy if best.known and best.policy else Oracle(scenario))

    def play(self, agent: Agent) -> Evaluation:
        return evaluate(agent, *self._trial)

    def share(self, result: Evaluation) -> Share:
        ratio, (low, high) = paired_ratio(result.returns, self._reference.returns, result.blocks)
        if not self.best.known:
            return Share(ratio, (low, high))
        # The reference policy earns between 1 - width of the optimum and all of it.
        width = self.best.width
        middle = 1 if self.best.method == "dp" else 1 - width / 2
        return Share(ratio * middle, (low * (1 - width), high))
