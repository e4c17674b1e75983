"""The flags that say how a trace is read: one for each option of `load_trace`."""

import ast
import re
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from macenv_cli.options import expanding, flag

_KINDS = {"int": int, "float": float, "bool": bool}  # any other option is given as text
_LISTS = {"columns", "missing", "keep_users"}


def _flags() -> Iterator[tuple[str, Any]]:
    """From the source of `load_trace`, since `--help` should not wait for NumPy's import."""
    package: Any = find_spec("macenv")
    source = ast.parse((Path(package.origin).parent / "traces" / "trace.py").read_text("utf-8"))
    load = next(f for f in source.body if isinstance(f, ast.FunctionDef) and f.name == "load_trace")
    docstring = (ast.get_docstring(load) or "").replace("\n        ", " ").replace("`", "")
    documented = dict(re.findall(r"^    (\w+): (.*)", docstring, re.MULTILINE))
    for option in [*load.args.args[1:], *load.args.kwonlyargs]:
        name, text = option.arg, f"Trace: {documented[option.arg]}"
        if name in _LISTS:
            yield name, flag(list[str], f"{text} Put commas between.", metavar="LIST")
        else:
            annotation = ast.unparse(option.annotation or option).removesuffix(" | None")
            yield name, flag(_KINDS.get(annotation, str), text)


TRACE_FLAGS = {
    **dict(_flags()),
    "train_fraction": flag(float, "Trace: The share of slots for training. Default 0.7."),
}


def trace_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: given.pop(name) for name in TRACE_FLAGS if name in given}
    for name in options.keys() & _LISTS:
        options[name] = [part for text in options[name] for part in text.split(",")]
    return options


with_trace_options = expanding("options", TRACE_FLAGS, trace_options)
