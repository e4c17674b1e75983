"""The optimal team as an agent."""

import numpy as np

from macenv.scenario import Scenario, ScenarioLike
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.scope import FADING, HARVESTING, why_not_markov
from macenv_baselines.team.problem import Problem
from macenv_baselines.team.solution import solve


def why_no_team(scenario: Scenario, effort: float) -> str | None:
    """Why `TeamDP` cannot be made at this effort, if it cannot."""
    if reason := TeamDP.declines(scenario):
        return reason
    if (problem := Problem(scenario, effort)).too_large:
        return (
            f"the team's DP is too large for an effort of {effort:g}, with {problem.horizon:,} "
            f"slots and {len(problem.kinds):,} kinds of user"
        )
    return None


class TeamDP(Baseline):
    """The optimal team: each user's policy is its best response to those of the others.

    Args:
        scenario: A scenario or an environment.
        effort: Roughly multiplies the number of states, and the most that are allowed.
        cache: Whether to use the cache on disk.

    Attributes:
        ends: The least that it earns and the most that any team does, in bit/s/Hz. They hold
            for the scenario itself only if there is no `caveat`.
    """

    name = "team-dp"
    decentralised = True
    _for_teams = True
    _handles = FADING | HARVESTING | {"peak"}

    def __init__(self, scenario: ScenarioLike, effort: float = 1.0, *, cache: bool = True) -> None:
        super().__init__(scenario)
        effort = checks.number("effort", effort, 0.01, 1000)
        if reason := why_no_team(self.scenario, effort):
            raise ValueError(f"{reason}; raise the effort, or use local-cec")
        self._plans, self.ends = solve(self.scenario, effort, cache)

    @classmethod
    def _too_slow(cls, scenario: Scenario) -> str | None:
        return why_no_team(scenario, 1.0)

    @property
    def caveat(self) -> str | None:
        return super().caveat if why_not_markov(self.scenario) else None

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        spent = np.zeros(energy.shape)
        for member, policy in self._plans:
            users, rule = member.kind.users, policy[-1 - to_come]
            snr = self._snr[users]
            shares = member.act(rule, energy[:, users] / snr, gains[:, users], last[:, users])
            spent[:, users] = shares * snr
        return spent
