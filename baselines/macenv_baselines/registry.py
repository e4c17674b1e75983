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

BASELINES: dict[str, type[Analytic]] = {
    kind.name: kind for kind in (Greedy, FixedFraction, EqualEnergy, OneShot, CEC, ADP, DP, Oracle)
}
"""In the order in which tables show them."""


def default_baselines(scenario: Scenario) -> tuple[list[str], dict[str, str]]:
    """The names that a comparison includes unasked, and why each of the others is left out.

    Without a harvest, the rules that are made for one are in neither.
    """
    reasons = {
        name: kind.declines(scenario) or kind._too_slow(scenario)
        for name, kind in BASELINES.items()
        if scenario.arrivals or not kind._for_harvesting
    }
    left_out = {name: reason for name, reason in reasons.items() if reason}
    return [name for name in reasons if name not in left_out], left_out


def simple_rules(scenario: Scenario) -> list[Analytic]:
    """The default baselines that act online and have nothing to solve first."""
    kinds = [BASELINES[name] for name in default_baselines(scenario)[0]]
    return [kind(scenario) for kind in kinds if kind._is_simple_rule]
