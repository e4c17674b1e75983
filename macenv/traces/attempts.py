"""Reading one file under several sets of options: the caller's, and any that we might advise."""

from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from macenv.support.arrays import Floats
from macenv.traces import containers, readings, roles, slots
from macenv.traces.options import Options
from macenv.traces.table import Table


@dataclass
class Attempt:
    """The gains, or else the error; and the table as far as it was read."""

    table: Table
    error: ValueError | None = None
    gains: Floats = field(default_factory=lambda: np.empty((0, 0)))
    users: list[str] = field(default_factory=list)
    unit: str = ""


class TraceFile:
    def __init__(self, content: bytes, name: str) -> None:
        self._content, self._name = content, name
        self._last_text_table: Table | None = None

    @np.errstate(all="ignore")  # a gain of 0 is -inf dB, and an empty slot is 0/0
    def attempt(self, options: Options) -> Attempt:
        table = Table(options)
        try:
            table = self._parsed(table)
            user_columns, time_columns, chosen = roles.assign(table)
            gains, unit = readings.read_gains(table, chosen)
            gains, users = slots.arrange(table, user_columns, time_columns, chosen, gains)
        except ValueError as error:
            return Attempt(table, table.likely_fault or error)
        return Attempt(table, None, gains, users, unit)

    def _parsed(self, empty: Table) -> Table:
        """Text is slow to parse, so it is parsed again only for options that change its cells."""
        table = self._last_text_table
        if table is None or table.options.parsing != empty.options.parsing:
            containers.read_table(self._content, self._name, table := empty)
            self._last_text_table = None if table.lines is None else table
        own = {name: copy(getattr(table, name)) for name in ("notes", "caveats", "warnings")}
        return replace(table, options=empty.options, **own)
