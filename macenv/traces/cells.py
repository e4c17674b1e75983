"""What one cell of a text table says, and how a column of them becomes numbers."""

import re
import unicodedata
from collections.abc import Sequence

_NO_READING = {"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "?"}
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d+)*[.,]?|[.,]\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)
_UNIT = re.compile(r"(?<=\d)\s*db[mw]?$", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-/.]\w{1,4}){2}([ T_].*)?|\d\d?(:\d\d){1,2}([.,]\d+)?( ?[AaPp][Mm])?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def tidy(cell: str) -> str:
    """The cell without padding, invisible marks or typographic minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
        cell = "".join(char for char in cell if unicodedata.category(char) != "Cf")
    return cell.strip()


def is_blank(cell: str) -> bool:
    return cell.lower() in _NO_READING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_UNIT.sub("", cell)))


def is_grouped(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _GROUPED.values())


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def says_db(cell: str) -> bool:
    return bool(_UNIT.search(cell))


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_blank(cell))


def to_number(cell: str, decimal: str | None) -> float:
    """NaN for no reading. Thousands are grouped only where the `decimal` mark is stated."""
    if decimal and _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace("," if decimal == "." else ".", "")
    if is_blank(cell):
        return float("nan")
    if "_" in cell:  # which Python alone would read as a number
        raise ValueError(cell)
    return float((cell if cell[-1].isdigit() else _UNIT.sub("", cell)).replace(",", "."))


def ambiguous_number(cells: Sequence[str]) -> str | None:
    """A cell whose marks may group thousands, unless the other cells show that they do not."""
    commas = [cell for cell in cells if "," in cell]
    if not commas:
        return None
    if all(_GROUPED["."].fullmatch(cell) for cell in commas):
        return commas[0]
    return next((cell for cell in cells if "." in cell and _GROUPED[","].fullmatch(cell)), None)
