"""Flags that several commands share, and how their text becomes arguments."""

import functools
import inspect
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Agents = Annotated[
    list[str] | None,
    Option(
        "--agent",
        metavar="AGENT",
        help="A built-in name, such as cec, dp or ppo (an unknown one lists them all); a policy "
        "file or a run's folder; an SB3 .zip, MODEL.zip+VECNORMALIZE.pkl or an RL Zoo run "
        "folder; or module:attr. LABEL=AGENT names it. Repeatable.",
    ),
]
Episodes = Annotated[int, Option(help="Episodes for each agent.")]
Seed = Annotated[int, Option(help="Fixes the episodes.")]
Effort = Annotated[float, Option(help="More takes longer, and narrows the optimum's interval.")]
Team = Annotated[
    bool, Option("--team", help="Use the team optimum, for which each user sees only itself.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Outputs = Annotated[
    list[Path] | None,
    Option("--out", metavar="FILE", help="Write this file, of a kind named above. Repeatable."),
]


def flag(kind: Any, text: str, *names: str, metavar: str | None = None) -> Any:
    return Annotated[kind | None, Option(*names, help=text, metavar=metavar)]


def value_of(text: str) -> Any:
    """JSON if it is, or numbers with commas between; otherwise the text itself."""
    from macenv.support import files

    for attempt in (text, f"[{text}]"):
        try:
            return files.parse_nested(json.loads, attempt)
        except ValueError:
            continue
    try:
        return float(text)
    except ValueError:
        return text


def assignments(pairs: Iterable[str], flag: str) -> dict[str, Any]:
    result = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes NAME=VALUE, got {pair!r}")
        result[key.strip().replace("-", "_")] = value_of(text)
    return result


def labelled(agents: Iterable[str]) -> list[tuple[str, str]]:
    """(label, agent) for each `AGENT` or `LABEL=AGENT`."""
    pairs = []
    for text in agents:
        label, equals, agent = text.partition("=")
        is_path = Path(text).exists() or "/" in label or "\\" in label
        pairs.append((label, agent) if equals and not is_path else (text, text))
    return pairs


def agents_by_label(agents: Iterable[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for label, agent in labelled(agents):
        if chosen.setdefault(label, agent) != agent:
            raise ValueError(f"two agents are labelled {label!r}; give each its own label")
    return chosen


Command = Callable[..., None]


def expanding(
    parameter: str | None, flags: dict[str, Any], build: Callable[[dict[str, Any]], Any]
) -> Callable[[Command], Command]:
    """Adds flags to a command. Those given go to `build`, whose result is its `parameter`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in flags}
            built = build({name: each for name, each in values.items() if each not in (None, [])})
            command(**arguments, **({parameter: built} if parameter else {}))

        own = [p for p in inspect.signature(command).parameters.values() if p.name != parameter]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in flags.items()
        ]
        wrapper.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in own + added}
        return wrapper

    return decorate
