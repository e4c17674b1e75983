"""The flags that describe a scenario: one for each field of `Scenario`, and those of a trace."""

import ast
import json
import re
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from macenv_cli.options import assignments, expanding, flag, value_of
from macenv_cli.trace_flags import TRACE_FLAGS, trace_options


def _parse_per_user(option: str, texts: list[str]) -> float | list[float]:
    try:
        numbers = [float(part) for part in " ".join(texts).strip("[]").replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{option} takes numbers with commas between, got {texts[-1]!r}") from None
    return numbers[0] if len(numbers) == 1 else numbers


def _parse_process(option: str, text: str) -> Any:
    from macenv.support import files

    if text.lstrip().startswith("{"):
        try:
            return files.parse_nested(json.loads, text)
        except ValueError as error:
            raise ValueError(
                f"{option} is not valid JSON ({error}); try MODEL:NAME=VALUE"
            ) from None
    model, colon, parameters = text.partition(":")
    pairs = re.split(r",(?=\s*[A-Za-z_][\w-]*\s*=)", parameters)  # a value may be a list
    return {"model": model, **assignments(pairs, option)} if colon else text


class _Kind(NamedTuple):
    """How the command line gives a field of some type."""

    flag_type: Any
    read: Callable[[str, Any], Any] = lambda _, value: value
    hint: str = ""
    metavar: str | None = None


_KINDS = {
    "int": _Kind(int),
    "float": _Kind(float),
    "bool": _Kind(bool),
    "PerUser": _Kind(list[str], _parse_per_user, "Put commas between users.", "NUMBERS"),
    "Process": _Kind(
        str, _parse_process, "Write a dict as JSON, or as MODEL:NAME=VALUE,NAME=VALUE."
    ),
}
_ANY_OTHER = _Kind(str, lambda _, text: value_of(text))


def read_fields(source: str, class_name: str) -> Iterator[tuple[str, _Kind, str]]:
    """The name, kind and help of each field of a dataclass, from the text of its source.

    Importing the class would import NumPy, which `--help` should not wait for.
    """
    classes = (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef))
    body = next(node for node in classes if node.name == class_name)
    docstring = (ast.get_docstring(body) or "").replace("\n        ", " ").replace("`", "")
    documented = dict(re.findall(r"^    (\w+): (.*)", docstring, re.MULTILINE))
    for field in (node for node in body.body if isinstance(node, ast.AnnAssign)):
        name, annotation = ast.unparse(field.target), ast.unparse(field.annotation)
        kind = _KINDS.get(annotation.removesuffix(" | None"), _ANY_OTHER)
        literals = (n.value for n in ast.walk(field.value or field) if isinstance(n, ast.Constant))
        default = next(literals, None)
        shown = "" if default is None else f"Default {str(default).removesuffix('.0')}."
        yield name, kind, " ".join(filter(None, [documented.get(name), kind.hint, shown]))


_PACKAGE: Any = find_spec("macenv")
_SOURCE = Path(_PACKAGE.origin).with_name("scenario.py").read_text("utf-8")
_FIELDS = list(read_fields(_SOURCE, "Scenario"))
_FLAGS = {
    "task": flag(str, "Start from this task of the benchmark, such as crowd.", metavar="NAME"),
    **{name: flag(kind.flag_type, text, metavar=kind.metavar) for name, kind, text in _FIELDS},
    "trace": flag(str, "Replay this file of measured gains.", metavar="FILE"),
    **TRACE_FLAGS,
}


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _scenario(given: dict[str, Any]) -> Any:
    from macenv.scenario import scenario_from
    from macenv.support import checks
    from macenv.tasks import ALL_TASKS

    if not given:
        return None
    options = trace_options(given)
    given |= {n: kind.read(_option(n), given[n]) for n, kind, _ in _FIELDS if n in given}
    if "trace" in given:
        if "fading" in given:
            raise ValueError("give --trace or --fading, not both")
        given["fading"] = {"model": "trace", "path": given.pop("trace"), **options}
    elif options:
        raise ValueError(
            f"{_option(min(options))} goes with --trace; the options of a measured harvest go "
            "inside --harvest, as in trace:path=FILE,mean=0.1,negatives=zero"
        )
    task = ALL_TASKS[checks.one_of("task", given.pop("task", "default"), ALL_TASKS)]
    return scenario_from(None, {**task.arguments, **given})


with_scenario = expanding("scenario", _FLAGS, _scenario)
"""The command's `scenario` is None if no flag is given."""
