"""A model's name and parameters as plain, unchangeable JSON values."""

import json
import os
from collections.abc import Mapping
from typing import Any, NoReturn


class FrozenDict(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a scenario is frozen; make a new one with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def _json_value(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value.tolist()


def check_trace_path(path: object, error: type[Exception] = ValueError) -> None:
    """A trace is given as a file, so that results can name their data."""
    if not isinstance(path, str | os.PathLike):
        raise error(
            f"path must name a file, got a {type(path).__name__}; save a DataFrame or Series "
            "with to_csv, or an array with numpy.save, and give that file's path"
        )


def plain_process(name: str, given: object, example: str) -> str | FrozenDict:
    if isinstance(given, str):
        return given
    if isinstance(given, Mapping) and isinstance(given.get("model"), str):
        check_trace_path(given.get("path", ""))
        try:
            return FrozenDict(json.loads(json.dumps(dict(given), default=_json_value)))
        except (AttributeError, TypeError):
            pass
    raise ValueError(
        f"{name} must be a name, or a dict of JSON values such as {example}, got {given!r}"
    )
