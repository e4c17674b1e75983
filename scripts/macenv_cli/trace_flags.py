"""The flags that say how a trace is read."""

from typing import Any

from macenv_cli.options import expanding, flag

_CHOICE = "as names, globs, positions from 0 or ranges such as 0-3, with commas between."
TRACE_FLAGS = {
    "unit": flag(str, "Trace: db or linear."),
    "columns": flag(list[str], f"Trace: the columns of readings, {_CHOICE}", metavar="LIST"),
    "user_column": flag(str, "Trace: the column, or columns, that name a long table's users."),
    "time_column": flag(str, "Trace: the column of times that puts rows into slots."),
    "slot_length": flag(float, "Trace: a slot, in those times' unit. Default: their usual step."),
    "keep_users": flag(list[str], f"Trace: the users to keep, {_CHOICE}", metavar="LIST"),
    "missing": flag(
        list[str],
        "Trace: numbers or words that mean no reading, with commas between.",
        metavar="LIST",
    ),
    "skip_rows": flag(int, "Trace: how many lines to skip, above the table and its header."),
    "rows": flag(int, "Trace: how many rows to read, under the header."),
    "delimiter": flag(str, r"Trace: the character between cells; \t for a tab."),
    "decimal": flag(str, "Trace: the decimal mark."),
    "header": flag(bool, "Trace: whether the first row holds names."),
    "encoding": flag(str, "Trace: the text's encoding."),
    "variable": flag(str, "Trace: the array, dataset or sheet to read."),
    "transpose": flag(bool, "Trace: whether each user is a row."),
    "check_markers": flag(bool, "Trace: whether to refuse repeated outliers."),
    "negatives": flag(str, "Trace: zero reads negative linear readings as 0."),
    "train_fraction": flag(float, "Trace: the share of slots for training. Default 0.7."),
}


def trace_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: given.pop(name) for name in TRACE_FLAGS if name in given}
    for name in options.keys() & {"columns", "missing", "keep_users"}:
        options[name] = [part for text in options[name] for part in text.split(",")]
    return options


with_trace_options = expanding("options", TRACE_FLAGS, trace_options)
