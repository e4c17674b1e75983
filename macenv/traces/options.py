"""What the caller says about a file, and the question put to one who has said too little."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from macenv.support import checks
from macenv.traces import cells
from macenv.traces.selection import Choice, listed


@dataclass
class Options:
    """The arguments of `load_trace`, which describes them."""

    unit: str | None
    user_column: Choice | None
    columns: Choice | None
    missing: float | str | Sequence[float | str] | None
    time_column: Choice | None
    slot_length: float | None
    keep_users: Choice | None
    negatives: str | None
    delimiter: str | None
    decimal: str | None
    header: bool | None
    encoding: str | None
    variable: str | None
    transpose: bool | None
    check_markers: bool

    def __post_init__(self) -> None:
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
        one_mark = isinstance(self.delimiter, str) and len(self.delimiter.strip('"\r\n\0')) == 1
        if self.delimiter is not None and not (one_mark and len(self.delimiter) == 1):
            raise ValueError(f"delimiter must be one character, got {self.delimiter!r}")
        if self.slot_length is not None:
            checks.positive("slot_length", self.slot_length)
            if self.time_column is None:
                raise ValueError("slot_length goes with time_column")
        if self.transpose and self.time_column is not None:
            raise ValueError("time_column needs a row for each time, so not with transpose")
        if not all(isinstance(item, str | Real) for item in listed(self.missing)):
            raise ValueError(f"missing takes numbers or words, got {self.missing!r}")

    def markers(self, *, numeric: bool) -> list[str]:
        texts = [cells.tidy(str(item)) for item in listed(self.missing)]
        return [text for text in texts if cells.is_number(text) == numeric]

    def command(self, path: str, mend: dict[str, Any]) -> str:
        """The `macenv trace` command for these options, as `mend` changes them."""
        words = ["macenv", "trace", path]
        given = vars(self) | {"check_markers": None if self.check_markers else False}
        for name, value in (given | mend).items():
            flag = ("--no-" if value is False else "--") + name.replace("_", "-")
            text = ",".join(map(str, listed(value))).replace("\t", r"\t")
            words += [flag] if isinstance(value, bool) else [flag, text] if text else []
        return shlex.join(words)


class UnclearError(ValueError):
    """The file could be read in several ways. Each of `mends` holds the options for one."""

    def __init__(self, reason: str, *mends: dict[str, Any]) -> None:
        ways = (" with ".join(f"{key}={value!r}" for key, value in m.items()) for m in mends)
        super().__init__(f"{reason}; give {', or '.join(ways)}")
        self.mends = mends
