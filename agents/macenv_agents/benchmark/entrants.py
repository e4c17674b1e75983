"""The agents to be scored: their names, and the doubts about each."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from macenv import Agent, Evaluation, Scenario
from macenv.adapters import warn_of_wrappers
from macenv.scenario import ScenarioLike
from macenv.support import caveats
from macenv_agents.benchmark.yardstick import timed
from macenv_agents.loading.registry import AgentLike, make_agent

Item = TypeVar("Item")

RESERVED = ("equal", "one-shot", "cec", "ppo", "sac", "adp", "dp", "oracle")
"""Other built-in names give way to a user's, since programs may have used them first."""


@dataclass(frozen=True)
class Entrant:
    agent: Agent
    doubts: list[str]
    """All that were raised while it was made, played and scored."""

    @contextmanager
    def doubted(self) -> Iterator[None]:
        with caveats.collected() as raised:
            yield
        self.doubts.extend(raised)

    def play(self, scenario: Scenario, episodes: int, seed: int) -> Evaluation:
        with self.doubted():
            return timed(self.agent, scenario, episodes, seed)

    def caveat(self, notes: Sequence[str]) -> str | None:
        """Its own caveat and the doubts about it in one line, less the `notes` on every agent."""
        found = [getattr(self.agent, "caveat", None), *self.doubts]
        return _joined(str(each) for each in found if each and each not in notes)


def enter(agent: AgentLike, scenario: Scenario, source: ScenarioLike | None = None) -> Entrant:
    """`source` is what the user gave as the scenario, whose wrappers are not played."""
    with caveats.collected() as doubts:
        made = make_agent(agent, scenario)
        warn_of_wrappers(source, made)
    return Entrant(made, doubts)


def _joined(doubts: Iterable[str]) -> str | None:
    """One that another already quotes is left out."""
    distinct = list(dict.fromkeys(each.removesuffix(".") for each in doubts))
    return "; ".join(d for d in distinct if sum(d in other for other in distinct) == 1) or None


def named(agents: Item | Iterable[Item] | Mapping[str, Item]) -> dict[str, Item]:
    """Agents under distinct names, from a mapping, a list or a single one."""
    if isinstance(agents, Mapping):
        return {str(name): agent for name, agent in agents.items()}
    # A torch module may be iterable, over its layers.
    single = isinstance(agents, str) or callable(agents) or hasattr(agents, "predict")
    several = agents if isinstance(agents, Iterable) and not single else [agents]
    result: dict[str, Item] = {}
    for agent in several:
        result[unused(_name_of(agent), result)] = agent  # type: ignore[assignment]
    return result


def built_in_labels(names: Iterable[str], given: Mapping[str, object]) -> dict[str, str]:
    """The built-in agents `names` by label, beside the user's."""
    taken = {name for name, each in given.items() if not (isinstance(each, str) and each == name)}
    taken -= set(RESERVED)
    return {f"{name} (built-in)" if name in taken else name: name for name in names}


def _name_of(agent: object) -> str:
    if isinstance(agent, str | os.PathLike):
        return str(agent)
    return str(getattr(agent, "name", getattr(agent, "__name__", type(agent).__name__)))


def unused(name: str, taken: Mapping[str, object]) -> str:
    candidates = (
        f"{name} #{number}" if number > 1 else name for number in range(1, len(taken) + 2)
    )
    return next(candidate for candidate in candidates if candidate not in taken)
