"""Tables as text, HTML, Markdown and CSV. In each, a user's text stays text."""

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from macenv.scoring.intervals import Interval
from macenv.support.messages import encodable
from macenv.support.messages import printable as printable


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    text_columns: int = 1
    """How many leading columns hold words, which align left."""

    def __str__(self) -> str:
        def shown(text: str) -> str:
            return encodable(printable(text))

        def padded(cell: str, column: int) -> str:
            gap = " " * (widths[column] - cell_len(cell))
            return cell + gap if column < self.text_columns else gap + cell

        cells = [[shown(cell) for cell in row] for row in (self.headers, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(padded, row, range(len(row)))).rstrip() for row in cells]
        parts = [shown(self.title), "\n".join(lines), "\n".join(map(shown, self.notes))]
        return "\n\n".join(part for part in parts if part)

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left" if i < self.text_columns else "right" for i in range(len(cells))]
            tagged = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(tagged)}</tr>"

        rows = "".join(row(cells, "td") for cells in self.rows)
        body = f"<thead>{row(self.headers, 'th')}</thead><tbody>{rows}</tbody>"
        notes = "<br>".join(map(html.escape, self.notes))
        # The two classes keep a notebook from reading dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(self.title)}</p>'
            f"<table>{body}</table><p>{notes}</p></div>"
        )

    def markdown(self) -> str:
        def escape(text: str) -> str:
            return re.sub(r"([\\|`*<>\[\]$]|(?<!\w)_|_(?!\w))", r"\\\1", printable(text))

        rule = ["---" if i < self.text_columns else "---:" for i in range(len(self.headers))]
        rows = [map(escape, self.headers), rule, *(map(escape, row) for row in self.rows)]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        notes = "\n".join(f"- {escape(note)}" for note in self.notes)
        return "\n\n".join(part for part in (escape(self.title), grid, notes) if part) + "\n"


def to_csv(records: Iterable[Mapping[str, object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    rows = [{key: inert(value) for key, value in record.items()} for record in records]
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return stream.getvalue()


def _decimals(width: float, least: int) -> int:
    """Enough decimal places that `width` does not read as zero."""
    return max(least, -math.floor(math.log10(width / 0.95))) if 0 < width < math.inf else least


def plus_minus(mean: float, interval: Interval, decimals: int | None = None) -> str:
    """The mean, by default to five figures, with the distance to its interval's farther end."""
    if decimals is None:
        decimals = max(4 - math.floor(math.log10(abs(mean) or 1)), 0)
    reach = max(mean - interval[0], interval[1] - mean)
    if reach <= 1e-9 * abs(mean):  # exact, but for rounding
        return f"{mean:.{decimals}f}"
    decimals = _decimals(reach, decimals)
    return f"{mean:.{decimals}f} ± {reach:.{decimals}f}"


def percent_plus_minus(share: float, interval: Interval) -> str:
    return plus_minus(100 * share, (100 * interval[0], 100 * interval[1]), 1)


def percent_span(share: float, interval: Interval) -> str:
    low, high = (100 * end for end in interval)
    if high - low <= 1e-7:
        return f"{share:.2%} (exact)"
    decimals = _decimals(high - low, 2)
    return f"{share:.{decimals}%} ({low:.{decimals}f} to {high:.{decimals}f})"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds * 1e9:.0f} ns"
