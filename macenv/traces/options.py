"""What the caller says about a file, and the columns or users that a choice names."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from macenv.support import checks
from macenv.support.messages import command_line
from macenv.traces import cells

Choice: TypeAlias = str | int | Sequence[str | int]
Fix: TypeAlias = dict[str, Any]
"""Options to add to the caller's, so that a file is read in one particular way."""


class UnclearError(ValueError):
    """A fault that one of the `fixes` may settle. Only those that do are shown to the caller."""

    def __init__(self, reason: str, *fixes: Fix) -> None:
        super().__init__(reason)
        self.fixes = fixes


class Options(SimpleNamespace):
    """The arguments of `load_trace`, which declares and describes them."""

    unit: str | None
    delimiter: str | None

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        for name in ("header", "transpose", "check_markers"):
            if isinstance(text := getattr(self, name), str):  # as in --harvest trace:header=False
                setattr(self, name, checks.one_of(name, text.lower(), ["true", "false"]) == "true")
        for name, least in (("skip_rows", 0), ("rows", 1)):
            if (count := getattr(self, name)) is not None:
                checks.integer(name, count, least)
        if self.delimiter == r"\t":
            self.delimiter = "\t"
        if self.negatives is not None:
            checks.one_of("negatives", self.negatives, ["zero"])
            if self.unit is not None and str(self.unit).lower() != "linear":
                raise ValueError('negatives="zero" is for linear readings; leave it out for dB')
            self.unit = "linear"
        if self.unit is not None:
            unit = str(self.unit).lower().replace("dbm", "db")
            self.unit = checks.one_of("unit", unit, ["db", "linear"])
        if self.decimal is not None:
            checks.one_of("decimal", self.decimal, ".,")
        one_mark = isinstance(self.delimiter, str) and re.fullmatch('[^"\r\n\0]', self.delimiter)
        if self.delimiter is not None and not one_mark:
            raise ValueError(f"delimiter must be one character, got {self.delimiter!r}")
        if self.slot_length is not None:
            checks.positive("slot_length", self.slot_length)
            if self.time_column is None:
                raise ValueError("slot_length goes with time_column")
        if self.transpose and self.time_column is not None:
            raise ValueError("time_column needs a row for each time, so not with transpose")
        if not all(isinstance(item, str | Real) for item in listed(self.missing)):
            raise ValueError(f"missing takes numbers or words, got {self.missing!r}")

    def updated(self, fix: Fix) -> "Options":
        return Options(**vars(self) | fix)

    def markers(self, *, numeric: bool) -> list[str]:
        texts = [cells.tidy(str(item)) for item in listed(self.missing)]
        return [text for text in texts if cells.is_number(text) == numeric]

    def also_missing(self, marker: float | str) -> Fix:
        return {"missing": marker if self.missing is None else [*listed(self.missing), marker]}

    @property
    def table_lines(self) -> int | None:
        """With both bounds, how many lines after `skip_rows` surely show the table's layout."""
        return None if self.skip_rows is None or self.rows is None else self.rows + 1

    @property
    def parsing(self) -> list[Any]:
        """The options on which the cells of a text table depend."""
        dialect = [self.delimiter, self.decimal, self.header, self.encoding, self.variable]
        as_text = [listed(self.user_column), self.markers(numeric=False)]
        return [*dialect, *as_text, self.skip_rows, self.rows]

    def command(self, fix: Fix) -> str:
        """The `macenv trace` command for these options, as `fix` changes them."""
        given = vars(self) | {"check_markers": None if self.check_markers else False}
        given = {name: value for name, value in given.items() if value is not None}
        words = ["macenv", "trace", str(given.pop("path"))]
        for name, value in (given | fix).items():
            flag = ("--no-" if value is False else "--") + name.replace("_", "-")
            text = ",".join(map(str, listed(value))).replace("\t", r"\t")
            words += [flag] if isinstance(value, bool) else [flag, text] if text else []
        return command_line(words)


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
