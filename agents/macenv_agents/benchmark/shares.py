"""Shares of the optimum, paired on common episodes.

An agent's mean return over that of the optimum's own policy is a `ratio` from which most of the
channel's luck has cancelled. That policy earns from `least` of the optimum to all of it, so the
agent's share lies from `least * ratio` to `ratio`, give or take the ratio's own interval.
"""

from dataclasses import replace
from functools import cached_property

from macenv import Agent, Evaluation, Scenario, evaluate
from macenv.scoring import intervals
from macenv.support import caveats, progress
from macenv_agents.benchmark.aggregates import Estimate
from macenv_agents.loading.policy import Policy
from macenv_baselines import Optimum, Oracle, optimum

BEYOND_LUCK = 3  # half-widths of an interval, or about six standard errors
_TOO_GOOD = (
    "The agent scores above the optimum by more than luck explains. Check that it sees no future "
    "gains, and remembers no episodes."
)
_TOO_GOOD_FOR_A_TEAM = (
    "The team scores above the team optimum by more than luck explains. Check that no member sees "
    "another user, a reward or a future gain, or remembers episodes."
)


def evaluate_warm(agent: Agent, scenario: Scenario, episodes: int, seed: int) -> Evaluation:
    """`evaluate`, after one episode that keeps compilation out of the time of a decision.

    A user's agent gets no such episode, since it might remember it.
    """
    if type(agent) is Policy or type(agent).__module__.startswith("macenv_baselines."):
        evaluate(agent, scenario, 1, seed)
    return evaluate(agent, scenario, episodes, seed)


class PairedScorer:
    """Scores agents `against` the optimum, or else the oracle, or with neither a baseline.

    With `team`, the optimum is the team's, and the caller sees to it that the agents are teams.
    """

    def __init__(
        self, scenario: Scenario, episodes: int, seed: int, effort: float = 1.0, team: bool = False
    ) -> None:
        self._effort, self.team = effort, team
        self._scenario, self._episodes, self._seed = scenario, episodes, seed
        with caveats.collected() as raised:
            with progress.task("finding the optimum"):
                self.best = best = optimum(scenario, effort, team=team)
            stand_in = "baseline" if Oracle.declines(scenario) else "oracle"
            self.against = "optimum" if best.known else stand_in
            self._policy = policy = None if self.against == "oracle" else best.policy
            with progress.task("playing the best policy"):
                self._reference = self._evaluate(policy) if policy else self._oracle
            # If the best policy earns far less here than it is known to, then rare large gains
            # make up much of the optimum, and these episodes have missed them.
            mean, (_, high) = self._reference.mean, self._reference.ci
            if best.known and mean + BEYOND_LUCK * (high - mean) < 0.9 * best.lower:
                caveats.warn(intervals.FEW_EPISODES)
        self.caveats = tuple(dict.fromkeys([*scenario.notes, *best.caveats, *raised]))
        """Those that concern every agent's share."""

    @cached_property
    def central(self) -> Optimum | None:
        """The central optimum, which stands beside teams as a bound; None without `team`."""
        if not self.team:
            return None
        with progress.task("finding the central optimum"):
            return replace(optimum(self._scenario, self._effort), policy=None)

    def _evaluate(self, agent: Agent) -> Evaluation:
        return evaluate_warm(agent, self._scenario, self._episodes, self._seed)

    @cached_property
    def _oracle(self) -> Evaluation:
        return self._evaluate(Oracle(self._scenario))

    def play(self, agent: Agent) -> Evaluation:
        """The agent's returns on the common episodes. The two references play them only once."""
        if agent is self._policy:
            return self._reference
        if type(agent) is Oracle and agent.scenario is self._scenario:
            return self._oracle
        return self._evaluate(agent)

    def share_of_oracle(self, result: Evaluation) -> Estimate:
        return _ratio(result, self._oracle)

    def share(self, result: Evaluation, agent: Agent | None = None) -> Estimate:
        """The share of what `against` names. Name the `agent` if it may see the future."""
        ratio, (low, high) = found = _ratio(result, self._reference)
        if not self.best.known:
            return found
        likely, (least, most) = self.best.policy_share
        if isinstance(agent, Oracle):  # no online policy beats it, so its share is at least 1
            floor = max(least, 1 / max(ratio, 1))
            value = ratio * max(likely, (floor + most) / 2)
            return max(value, 1.0), (max(low * least, 1.0), max(high * most, 1.0))
        if low > 1 and not hasattr(agent, "foreseeing"):
            # No agent beats the optimum, so the policy that this one beats earns at most 1 / low.
            most = max(least, 1 / low)
            likely = min(likely, (least + most) / 2)
            if (ratio - BEYOND_LUCK * (ratio - low)) * least > 1 + 1e-6:
                caveats.warn(_TOO_GOOD_FOR_A_TEAM if self.team else _TOO_GOOD)
        return ratio * likely, (low * least, high * most)


def _ratio(result: Evaluation, reference: Evaluation) -> Estimate:
    ratio, interval = intervals.paired_ratio(result.returns, reference.returns, result.blocks)
    deviations = result.returns - ratio * reference.returns
    intervals.warn_if_few_carry(reference.returns, result.blocks, deviations)
    return ratio, interval
