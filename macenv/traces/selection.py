"""The columns or users that a caller names."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from macenv.support import checks
from macenv.traces import cells

Choice: TypeAlias = str | int | Sequence[str | int]


def listed(given: Any) -> list[Any]:
    many = isinstance(given, list | tuple | set | range | np.ndarray)
    return list(given) if many else [] if given is None else [given]


def choose(names: Sequence[str], choice: Choice | None, option: str) -> list[int]:
    """The positions that names, globs, positions from 0 or ranges stand for, in the order given."""
    chosen = [position for item in listed(choice) for position in _matches(names, item, option)]
    if (choice is not None and not chosen) or len(set(chosen)) < len(chosen):
        raise ValueError(f"{option} must name at least one, and none twice: {choice!r}")
    return chosen


def _matches(names: Sequence[str], item: object, option: str) -> list[int]:
    if isinstance(item, str):
        wanted, named = cells.tidy(item), {i: name for i, name in enumerate(names) if name}
        if len(exact := [i for i, name in named.items() if name == wanted]) > 1:
            raise ValueError(f"several are named {item!r}; give {option} as positions")
        like = (i for i, name in named.items() if fnmatchcase(name.casefold(), wanted.casefold()))
        if found := exact or list(like):
            return found
        if "," in wanted:
            return choose(names, wanted.split(","), option)
        if span := re.fullmatch(r"(\d+)-(\d+)", wanted):
            numbered = any(map(str.isdecimal, names))  # then 1-3 means what 1,2,3 does
            parts = map(str if numbered else int, range(int(span[1]), int(span[2]) + 1))
            return [i for part in parts for i in _matches(names, part, option)]
        if not wanted.isdecimal():
            hint = checks.suggestion(item, list(named.values())[:50])
            hint = hint if named else "the file has no header, so give positions from 0"
            raise ValueError(f"nothing matches {option}={item!r}; {hint}")
        item = int(wanted)
    if not isinstance(item, Integral):
        raise ValueError(f"{option} takes names, globs, positions from 0 or ranges, got {item!r}")
    return [checks.integer(f"a position in {option}", item, 0, len(names) - 1)]
