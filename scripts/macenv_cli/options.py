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
        help="equal, one-shot, cec, dp, adp, oracle, ppo, sac, a policy file, a run's folder, an "
        "SB3 .zip or module:attr. LABEL=AGENT names it. Repeatable.",
    ),
]
Episodes = Annotated[int, Option(help="Episodes for each agent.")]
Seed = Annotated[int, Option(help="Fixes the episodes.")]
Effort = Annotated[float, Option(help="More takes longer, and narrows the optimum's interval.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]


def _flag(kind: Any, text: str, *names: str, metavar: str | None = None) -> Any:
    return Annotated[kind | None, Option(*names, help=text, metavar=metavar)]


_PER_USER = "One number, or one a user with commas between."
_SCENARIO = {
    "task": _flag(str, "Start from this task of the benchmark, such as crowd.", metavar="NAME"),
    "n_users": _flag(int, "N, the number of users. Default 2."),
    "horizon": _flag(int, "T, the deadline in slots. Default 5."),
    "snr_db": _flag(list[str], f"The budget as an SNR. {_PER_USER} Default 0.", metavar="DB"),
    "energy": _flag(list[str], f"The budget in joules instead. {_PER_USER}", metavar="JOULES"),
    "mean_gain": _flag(list[str], f"Linear. {_PER_USER} Default 1.", metavar="GAIN"),
    "bandwidth": _flag(float, "In hertz. Default 1e6."),
    "slot_duration": _flag(float, "In seconds. Default 1."),
    "noise_power": _flag(float, "In watts. Default 1."),
    "fading": _flag(str, "A law: rayleigh (the default), rician:k=3, or a JSON object."),
    "correlation": _flag(float, "Of the amplitude from slot to slot. Default 0."),
    "csi_delay": _flag(int, "The age in slots of the gains observed. Default 0."),
    "trace": _flag(str, "Replay this file of measured gains.", metavar="FILE"),
}
_TRACE = {
    "unit": _flag(str, "Trace: db or linear."),
    "columns": _flag(
        list[str], "Trace: names, globs or positions from 0, with commas between.", metavar="LIST"
    ),
    "user_column": _flag(str, "Trace: the column that names the user, in a long table."),
    "missing": _flag(
        list[str],
        "Trace: numbers or words that mean no reading, with commas between.",
        metavar="LIST",
    ),
    "delimiter": _flag(str, r"Trace: the character between cells; \t for a tab."),
    "decimal": _flag(str, "Trace: the decimal mark."),
    "header": _flag(bool, "Trace: whether the first row holds names."),
    "encoding": _flag(str, "Trace: the text's encoding."),
    "variable": _flag(str, "Trace: the array in a .npz or .mat file."),
    "transpose": _flag(bool, "Trace: whether each user is a row."),
    "check_markers": _flag(bool, "Trace: whether to refuse repeated outliers."),
    "train_fraction": _flag(float, "Trace: the share of slots for training. Default 0.7."),
}


def value_of(text: str) -> Any:
    """JSON if it is, or numbers with commas between; otherwise the text itself."""
    for attempt in (text, f"[{text}]"):
        try:
            return json.loads(attempt)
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


def _per_user(name: str, texts: list[str]) -> float | list[float]:
    try:
        numbers = [float(part) for part in " ".join(texts).strip("[]").replace(",", " ").split()]
    except ValueError:
        flag = "--" + name.replace("_", "-")
        raise ValueError(f"{flag} takes numbers with commas between, got {texts[-1]!r}") from None
    return numbers[0] if len(numbers) == 1 else numbers


def _fading(text: str) -> Any:
    if text.lstrip().startswith("{"):
        try:
            return json.loads(text)
        except ValueError as error:
            raise ValueError(f"--fading is not valid JSON ({error}); try rician:k=3") from None
    model, colon, parameters = text.partition(":")
    return {"model": model, **assignments(parameters.split(","), "--fading")} if colon else text


def _trace_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: given.pop(name) for name in _TRACE if name in given}
    for name in options.keys() & {"columns", "missing"}:
        options[name] = [part for text in options[name] for part in text.split(",")]
    if options.get("delimiter") == r"\t":
        options["delimiter"] = "\t"
    return options


def _scenario(given: dict[str, Any]) -> Any:
    from macenv import TASKS, Scenario, checks

    if not given:
        return None
    options = _trace_options(given)
    for name in given.keys() & {"snr_db", "energy", "mean_gain"}:
        given[name] = _per_user(name, given[name])
    if "trace" in given:
        if "fading" in given:
            raise ValueError("give --trace or --fading, not both")
        given["fading"] = {"model": "trace", "path": given.pop("trace"), **options}
    elif options:
        raise ValueError(f"--{min(options).replace('_', '-')} goes with --trace")
    elif "fading" in given:
        given["fading"] = _fading(given["fading"])
    task = dict(TASKS[checks.one_of("task", given.pop("task", "default"), TASKS)].arguments)
    if "energy" in given:
        task.pop("snr_db", None)
    return Scenario(**task | given)


Command = Callable[..., None]


def _expanding(
    parameter: str, flags: dict[str, Any], build: Callable[[dict[str, Any]], Any]
) -> Callable[[Command], Command]:
    """A decorator that shows one parameter of a command as several flags."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in flags}
            given = {name: value for name, value in values.items() if value not in (None, [])}
            command(**arguments, **{parameter: build(given)})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != parameter]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in flags.items()
        ]
        wrapper.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in own + added}
        return wrapper

    return decorate


with_scenario = _expanding("scenario", _SCENARIO | _TRACE, _scenario)
"""The command's `scenario` is None if no flag is given."""
with_trace_options = _expanding("options", _TRACE, _trace_options)
