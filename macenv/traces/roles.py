"""Which columns hold users, times and readings: as the caller says, or where it is evident."""

import re
from collections.abc import Sequence

import numpy as np

from macenv.traces import cells, headings, summaries, times
from macenv.traces.options import UnclearError, choose
from macenv.traces.table import SAMPLE, Column, Table, labels

_MOST_CODES = 12


def assign(table: Table) -> tuple[list[Column], list[Column], list[Column]]:
    """The columns of users, of times and of readings."""
    options, names = table.options, [column.name for column in table.columns]
    rows = len(table.columns[0].data)
    users, clock, chosen = (
        [table.columns[position] for position in choose(names, getattr(options, option), option)]
        for option in ("user_column", "time_column", "columns")
    )
    free = [column for column in table.columns if column not in users + clock]
    width = len(chosen or [column for column in free if len(column.present)])
    if options.transpose is None and not users and width > max(2 * rows, 30 if names[-1] else 12):
        reason = f"it would be {rows} slots of {width} users, unless each row is a user"
        raise UnclearError(reason, {"transpose": True}, {"transpose": False})
    long = bool(users) and not options.transpose
    if {*chosen} & {*users, *clock} or (long and len(chosen) > 1):
        raise ValueError("columns is for the readings alone, and a long table has one such column")
    if not chosen:
        chosen = _reading_columns(table, free, long)
    elif others := len(free) - len(chosen):
        table.notes.append(f"Left out {others} columns that were not chosen.")
        if options.transpose and len(chosen) <= rows:
            hint = f"columns chose {len(chosen)} slots of {rows} users; keep_users chooses users."
            table.warn(f"With transpose, {hint}")
    summaries.check(
        table, [c for c in dict.fromkeys([*clock[:1], free[0]]) if c not in chosen], chosen
    )
    if not options.transpose and (more := _user_columns(table, chosen, users)):
        fix = {"user_column": table.choice_of(users + more)}
        fix |= {"columns": table.choice_of(chosen[:1])} if chosen[1:] else {}
        table.warn(f"Rows that differ in {more[0]} were read as one user's.", fix)
    return users, clock, chosen


def _reading_columns(table: Table, free: Sequence[Column], long: bool) -> list[Column]:
    """Those that are evidently readings of one kind."""
    clocks = times.times_and_counters([column for column in free if len(column.present)])
    found = [column for column in free if len(column.present) and column not in clocks]
    for column in free:
        if column in clocks or (not len(column.present) and (column.name or column.sample)):
            why = "a time or an index" if column in clocks else "not numbers"
            table.notes.append(f"Left out {column}: {why}.")
        if not len(column.present) and any(map(cells.BRACKETED.fullmatch, column.sample[:3])):
            reason = f"{column} is not read as numbers; {cells.WRITE_MINUS_SIGNS}"
            table.likely_fault = UnclearError(reason)
            table.warn(f"The {reason}.")
    if not found:
        raise ValueError("it has no column of readings; name them with columns")
    _check_not_decimal_commas(found)
    in_dbm = {column for column in found if np.median(column.present[:SAMPLE]) < -20}
    lettered = len(in_dbm) == len(found) and {c.name.lower() for c in found} <= {*"wxyz"}
    kinds: dict[str, list[Column]] = {}
    for column in found:
        kinds.setdefault("" if lettered else column.kind, []).append(column)
    unknown, named = kinds.get("", []), [kinds[kind] for kind in kinds if kind in headings.READINGS]
    chosen = [c for c in found if lettered or c.kind in ("", *headings.READINGS)]
    flags = _quality_flags(table, chosen)
    named = [[column for column in group if column not in flags] or group for group in named]
    likely = [c for c in unknown if c in in_dbm] or [c for c in unknown if not c.is_whole]
    groups = named or [likely or unknown or found]
    singles = [{"columns": table.choice_of([c])} for c in [c for each in groups for c in each][:3]]
    fixes = singles if long else [{"columns": table.choice_of(group)} for group in groups[:3]]
    wide = not (long or table.options.transpose)
    if wide and (users := _user_columns(table, named[0] if named else chosen or found)):
        as_long = [{"user_column": table.choice_of(users)} | single for single in singles]
        reason = f"{users[0]} repeats a few labels, as a long table's users do"
        raise UnclearError(reason, *as_long, *fixes * (users[0].kind != "user"))
    stems = {re.sub(r"\d+", "", column.name) if column.name else None for column in found}
    if named:
        clear = len(named) == 1 and (not unknown or in_dbm >= set(chosen))
    else:
        codes = stems == {""} and any(c.is_whole and c.n_distinct == 1 for c in found)
        numbered = len(stems) == 1 and None not in stems and not codes
        clear = chosen == found and (numbered or _alike(table, found))
    if not clear or flags or (long and len(chosen) > 1):
        raise UnclearError(
            "it is not evident which columns are the readings (see the list)", *fixes
        )
    if others := [repr(column.name) for column in found if named and column not in chosen]:
        table.caveat(f"Left out the columns {', '.join(others)}, whose names are not of readings.")
    return chosen


def _alike(table: Table, columns: Sequence[Column]) -> bool:
    """Whether no column's values betray ids, a grid, a position or another quantity."""
    heads = [column.present[:SAMPLE] for column in columns[:SAMPLE]]
    if table.options.transpose and heads[1:]:  # only the first could be other than a slot
        heads = [heads[0], np.concatenate(heads[1:])]
    distinct, middles = [len(np.unique(h)) for h in heads], np.array([*map(np.median, heads)])
    whole = [bool((head == np.floor(head)).all()) for head in heads]
    for head, count, is_whole in zip(heads, distinct, whole, strict=True):
        repeats = head.min() >= 0 and count <= len(head) / 2
        in_order = np.sum(head[1:] != head[:-1]) < count or (head[count:] == head[:-count]).all()
        labelling = (is_whole and not all(whole)) or (in_order and max(distinct) > 2 * count)
        steady = count > 5 and np.ptp(head) < 0.002 * abs(head[0])  # barely varies, like a GPS fix
        if len(heads) > 1 and ((repeats and labelling) or steady):
            return False
    if all(positive := [head.min() >= 0 for head in heads]):
        return not (middles.max() > 1 and 0 < middles.min() < 1e-5)  # an SNR beside watts
    # A level in dBm lies far below an SNR in dB, or any positive quantity.
    return not (middles.max() > -5 and middles.min() < (-20 if any(positive) else -45))


def _check_not_decimal_commas(columns: Sequence[Column]) -> None:
    """`-64,5,-65,2` would pass for four users."""
    pairs = len(columns) % 2 == 0 and all(not c.name and c.is_whole for c in columns[1::2])
    if pairs and all(c.present.max() < -20 and not (c.present % 1).any() for c in columns[::2]):
        raise ValueError(
            "its columns look like numbers split at their decimal commas; save it with semicolons, "
            "or else name the readings with columns"
        )


def _quality_flags(table: Table, columns: Sequence[Column]) -> list[Column]:
    """Those that hold a few codes about another column, as `GHI source` does about `GHI`."""
    if not (coded := [c for c in columns if c.name and c.is_whole and c.n_distinct <= _MOST_CODES]):
        return []
    by_stem = {headings.stem(column.name): column for column in table.columns if column.name}
    subjects = (by_stem.get(re.sub(r" [a-z]{2,}$", "", headings.stem(c.name))) for c in coded)
    return [
        column
        for column, subject in zip(coded, subjects, strict=True)
        if subject and len(subject.present) and subject.n_distinct > 2 * column.n_distinct
    ]


def _user_columns(
    table: Table, readings: list[Column], given: Sequence[Column] = ()
) -> list[Column]:
    """The columns, besides those `given`, that seem to tell a long table's users apart."""
    free = [c for c in table.columns if c not in given and [c] != readings and _holds_labels(c)]
    found = list(given)
    for column in (each for each in free if each.kind == "user"):
        if not found or len(labels([*found, column])[1]) > len(labels(found)[1]):
            found.append(column)
    if found:
        return found[len(given) :]
    not_users = [*_quality_flags(table, free), *times.date_parts(table.columns)] if free else []
    free = [column for column in free if column not in not_users]
    return [c for c in free if _takes_turns(table, c, [r for r in readings if r is not c])][:1]


def _holds_labels(column: Column) -> bool:
    if column.kind not in ("user", "id", "") or headings.TIME.fullmatch(column.name):
        return False
    if column.is_dates or not column.is_whole or column.n_distinct > SAMPLE / 2:
        return False
    return 1 < sum(not cells.is_blank(c) for c in column.factorized[1]) <= len(column.data) / 2


def _takes_turns(table: Table, column: Column, readings: Sequence[Column]) -> bool:
    """Whether labels alternate or change as the time restarts, unlike a mode such as LTE or 5G."""
    codes, names = column.factorized
    switches, words = codes[1:] != codes[:-1], sum(map(cells.is_text, names)) > 1
    if len(readings) != 1:
        return words and switches.mean() > 0.5
    if not words and len(np.unique(readings[0].present[:SAMPLE])) <= 2 * len(names):
        return False
    in_turn = np.mean(np.diff(codes) % len(names) == 1) > 0.7
    if in_turn or ((words or column.kind == "id") and switches.mean() > 0.3):
        return True
    if not words and switches.sum() >= len(names):
        return False
    clock = times.clock(table, [column, *readings])
    return clock is None or np.mean(np.diff(clock[1])[switches] <= 0) > 0.5
