"""Shares of the optimum, paired on common episodes.

An agent's mean return over that of the optimum's own policy is a `ratio` from which most of the
channel's luck has cancelled. That policy earns from `least` of the optimum to all of it, so the
agent's share lies from `least * ratio` to `ratio`, give or take the ratio's own interval.
"""

from functools import cached_property
from typing import NamedTuple

from macenv import Agent, Evaluation, Scenario, evaluate
from macenv.scoring import intervals
from macenv.scoring.intervals import Interval
from macenv.support import caveats, progress
from macenv_agents.loading.policy import Policy
from macenv_baselines import Optimum, Oracle, optimum

_BEYOND_LUCK = 3  # half-widths of an interval, or about six standard errors
_TOO_GOOD = (
    "The agent scores above the optimum by more than luck explains. Check that it sees no future "
    "gains, and remembers no episodes."
)


class Share(NamedTuple):
    value: float
    ci: Interval


def timed(agent: Agent, scenario: Scenario, episodes: int, seed: int) -> Evaluation:
    """`evaluate`. Only our own agents, which remember nothing, first play to be compiled."""
    if type(agent) is Policy or type(agent).__module__.startswith("macenv_baselines."):
        evaluate(agent, scenario, 1, seed)
    return evaluate(agent, scenario, episodes, seed)


class Yardstick:
    """Scores agents against the optimum's own policy, or the oracle where no optimum is known."""

    def __init__(self, scenario: Scenario, best: Optimum, episodes: int, seed: int) -> None:
        self.best, self._scenario, self._trial = best, scenario, (episodes, seed)
        self.against = "optimum" if best.known else "oracle"
        self._policy = policy = best.policy if best.known else None
        self._reference = timed(policy, scenario, episodes, seed) if policy else self._oracle
        mean, (_, high) = self._reference.mean, self._reference.ci
        if best.known and mean + _BEYOND_LUCK * (high - mean) < 0.9 * best.lower:
            caveats.warn(intervals.FEW_EPISODES)  # so few that these episodes hold none of them

    @cached_property
    def _oracle(self) -> Evaluation:
        return timed(Oracle(self._scenario), self._scenario, *self._trial)

    def play(self, agent: Agent) -> Evaluation:
        """The agent's returns on the common episodes. The two references play them only once."""
        if agent is self._policy:
            return self._reference
        if type(agent) is Oracle and agent.scenario is self._scenario:
            return self._oracle
        return timed(agent, self._scenario, *self._trial)

    def share_of_oracle(self, result: Evaluation) -> Share:
        return _ratio(result, self._oracle)

    def share(self, result: Evaluation, agent: Agent | None = None) -> Share:
        """The share of what `against` names. Name the `agent` if it may see the future."""
        ratio, (low, high) = found = _ratio(result, self._reference)
        if not self.best.known:
            return found
        likely, (least, most) = self.best.policy_share
        if isinstance(agent, Oracle):  # whatever the bracket's top, the optimum is not above it
            floor = max(least, 1 / max(ratio, 1))
            value = ratio * max(likely, (floor + most) / 2)
            return Share(max(value, 1.0), (max(low * least, 1.0), max(high * most, 1.0)))
        if low > 1 and not hasattr(agent, "foreseeing"):
            # It beats the optimum's policy, which so earns less of the optimum than it might have.
            most = max(least, 1 / low)
            likely = min(likely, (least + most) / 2)
            if (ratio - _BEYOND_LUCK * (ratio - low)) * least > 1 + 1e-6:
                caveats.warn(_TOO_GOOD)
        return Share(ratio * likely, (low * least, high * most))


def measured(
    scenario: Scenario, episodes: int, seed: int, effort: float = 1.0
) -> tuple[Yardstick, tuple[str, ...]]:
    """A scenario's yardstick, and the doubts that concern every share taken with it."""
    with caveats.collected() as doubts:
        with progress.task("finding the optimum"):
            best = optimum(scenario, effort)
        with progress.task("playing the best policy"):
            yardstick = Yardstick(scenario, best, episodes, seed)
    return yardstick, tuple(dict.fromkeys([*scenario.notes, *best.caveats, *doubts]))


def _ratio(result: Evaluation, reference: Evaluation) -> Share:
    ratio, interval = intervals.paired_ratio(result.returns, reference.returns, result.blocks)
    deviations = result.returns - ratio * reference.returns
    intervals.warn_if_few_carry(reference.returns, result.blocks, deviations)
    return Share(ratio, interval)
