"""What a learner is told about the problem, which every table of learners shows."""

from collections.abc import Iterable, Sequence

from macenv_agents.reports.tables import Table

TOLD = ("nothing", "structure", "model")
_LEGEND = (
    "Told: what a learner is given besides samples (nothing, the problem's structure, or the "
    'model); "-" is unknown, or no learner.'
)


def told_of(agent: object) -> str | None:
    """An agent's optional `told`. Another value is an attribute that only shares the name."""
    told = getattr(agent, "told", None)
    return told if isinstance(told, str) and told in TOLD else None


def of_runs(runs: Iterable[str | None]) -> str | None:
    """One entry for a method's runs. It shows any disagreement, as in "nothing/model"."""
    distinct = dict.fromkeys(runs)
    return "/".join(each or "-" for each in distinct) if any(distinct) else None


def with_column(table: Table, told: Sequence[str | None]) -> Table:
    """`table` with a column after its names, and a legend, if any row has an entry."""
    if not any(told):
        return table
    at = table.text_columns
    headers, *rows = (
        [*row[:at], entry or "-", *row[at:]]
        for row, entry in zip([table.headers, *table.rows], ["told", *told], strict=True)
    )
    return Table(table.title, headers, rows, [_LEGEND, *table.notes], at + 1)
