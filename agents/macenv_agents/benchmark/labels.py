"""The labels of agents in a table."""

import os
from collections.abc import Container, Iterable, Mapping
from itertools import count
from typing import TypeVar

from macenv_agents.loading.registry import RESERVED_NAMES, AgentLike

Item = TypeVar("Item")


def label_of(agent: object) -> str:
    if isinstance(agent, str | os.PathLike):
        return str(agent)
    return str(getattr(agent, "name", getattr(agent, "__name__", type(agent).__name__)))


def unused(label: str, taken: Container[str]) -> str:
    """`label`, or else the first of "label #2", "label #3" and so on that is not taken."""
    candidates = (f"{label} #{number}" if number > 1 else label for number in count(1))
    return next(candidate for candidate in candidates if candidate not in taken)


def labelled(agents: Item | Iterable[Item] | Mapping[str, Item]) -> dict[str, Item]:
    """Agents under distinct labels, from a mapping, a list or a single one."""
    if isinstance(agents, Mapping):
        return {str(label): agent for label, agent in agents.items()}
    # A torch module may be iterable, over its layers.
    single = isinstance(agents, str) or callable(agents) or hasattr(agents, "predict")
    several = agents if isinstance(agents, Iterable) and not single else [agents]
    result: dict[str, Item] = {}
    for agent in several:
        result[unused(label_of(agent), result)] = agent  # type: ignore[assignment]
    return result


def beside(built_in: Mapping[str, AgentLike], own: Container[str]) -> dict[str, AgentLike]:
    """The built-in agents, relabelled where one of the user's `own` labels takes their name."""
    return {
        f"{name} (built-in)" if name in own and name not in RESERVED_NAMES else name: agent
        for name, agent in built_in.items()
    }
