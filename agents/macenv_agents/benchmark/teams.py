"""What sets a team's results apart: who may play, which optimum is meant, and the central bound.

A result is of one kind. Its shares are all of the central optimum, for which one scheduler sees
every user, or all of the team optimum, for which each user sees only itself.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from macenv import Scenario
from macenv.adapters.teams import UNCHECKED, Team
from macenv.support import files
from macenv_agents.benchmark.aggregates import Estimate
from macenv_agents.reports import tables
from macenv_baselines import Optimum

FORMAT_VERSION = 2
"""Of every stored team result, so that no release without teams takes it for a central one."""
BOUND = "central optimum (bound)"
BOUND_LEGEND = (
    "The central optimum is what a scheduler that sees all users can earn. It bounds every team, "
    "and is not ranked."
)


def optimum_name(team: bool) -> str:
    return "team optimum" if team else "optimum"


def checked(team: object) -> bool:
    if team not in (True, False):
        raise ValueError(f"team must be true or false, got {team!r}")
    return bool(team)


def header(kind: str, team: bool) -> dict[str, Any]:
    """The keys that open a stored result. A central one keeps version 1, for any release."""
    return files.header(kind, FORMAT_VERSION) | {"team": True} if team else files.header(kind, 1)


def check_team(agent: object, name: str, scenario: Scenario) -> None:
    """Refuse an agent, or a class of them, that knows more than a team may."""
    if hasattr(agent, "foreseeing"):
        raise ValueError(
            f"{name} sees future gains, so it is not a team; score it without team=True (--team)"
        )
    if scenario.n_users > 1 and not getattr(agent, "decentralised", False):
        if isinstance(agent, Team):
            raise ValueError(f"{name} has no share of the team optimum, since {UNCHECKED}")
        raise ValueError(
            f"{name} may see all users, so it has no share of the team optimum; make a team of "
            "one-user policies with macenv.as_team(member), or score it without team=True (--team)"
        )


def one_kind(kinds: Iterable[tuple[str, bool]]) -> bool:
    """Whether these results, each a name and its `team`, are all of teams. Refuses a mix."""
    examples = {team: name for name, team in reversed(list(kinds))}
    if len(examples) > 1:
        raise ValueError(
            f"{examples[True]} has shares of the team optimum and {examples[False]} of the central "
            "one, which cannot stand side by side; show each kind by itself"
        )
    return True in examples


def central_share(best: Optimum | None, central: Optimum | None) -> Estimate | None:
    """The `central` optimum over the team's `best`, if both are known. It is at least 1."""
    if not (best and central and best.known and central.known):
        return None
    if not best.lower:  # with nothing to spend, nothing is gained by knowing more
        return None if best.upper else (1.0, (1.0, 1.0))
    middle = (central.lower + central.upper) / (best.lower + best.upper)
    low, high = central.lower / best.upper, central.upper / best.lower
    return max(middle, 1.0), (max(low, 1.0), max(high, 1.0))


def central_cells(best: Optimum, central: Optimum) -> tuple[str, str]:
    """The bound's return and share, as text."""
    share = central_share(best, central)
    span = f"{central.lower:.5g} to {central.upper:.5g}"
    return span, tables.percent_span(*share) if share else "-"


def central_caveats(central: Optimum | None) -> list[str]:
    return [f"Of the central bound: {each}" for each in central.caveats] if central else []


def central_entry(central: Optimum | None) -> dict[str, Any]:
    """The bound in a JSON document."""
    return {"central_bound": central.to_dict()} if central else {}


def stored_central(stored: Mapping[str, Any]) -> Optimum | None:
    return Optimum.from_dict(stored["central_bound"]) if "central_bound" in stored else None


def columns(team: bool, central: Optimum | None) -> dict[str, Any]:
    """What a flat record of a team adds. The bound is never a row, so that no sort ranks it."""
    ends = central.to_dict() if central else {}
    bound = {f"central_bound_{end}": ends.get(end) for end in ("lower", "upper")}
    return {"team": True, **bound} if team else {}
