"""The baselines by name. A new one is its own file, and one entry here."""

from macenv import Scenario
from macenv_baselines.adp.agent import ADP
from macenv_baselines.baseline import Analytic
from macenv_baselines.classic.cec import CEC
from macenv_baselines.classic.equal import EqualEnergy
from macenv_baselines.classic.one_shot import OneShot
from macenv_baselines.classic.oracle import Oracle
from macenv_baselines.classic.refill_rules import FixedFraction, Greedy
from macenv_baselines.dp.agent import DP
from macenv_baselines.team.agent import TeamDP
from macenv_baselines.team.local import LocalCEC, LocalDP

_RULES = Greedy, FixedFraction, EqualEnergy, OneShot
BASELINES: dict[str, type[Analytic]] = {
    kind.name: kind for kind in (*_RULES, CEC, ADP, DP, LocalCEC, LocalDP, TeamDP, Oracle)
}
"""In the order in which tables show them."""


def default_baselines(scenario: Scenario, team: bool = False) -> tuple[list[str], dict[str, str]]:
    """The names that a comparison includes unasked, and why each of the others is left out.

    Without a harvest, the rules that are made for one are in neither. Nor are the baselines that
    see all users, if `team`; or else those that are made for teams.
    """
    reasons = {
        name: kind.declines(scenario) or kind._too_slow(scenario)
        for name, kind in BASELINES.items()
        if (scenario.arrivals or not kind._for_harvesting)
        and (kind.decentralised if team else not kind._for_teams)
    }
    left_out = {name: reason for name, reason in reasons.items() if reason}
    return [name for name in reasons if name not in left_out], left_out


def simple_rules(scenario: Scenario, team: bool = False) -> list[Analytic]:
    """The default baselines that act online and have nothing to solve first."""
    kinds = [BASELINES[name] for name in default_baselines(scenario, team)[0]]
    return [kind(scenario) for kind in kinds if kind._is_simple_rule]
