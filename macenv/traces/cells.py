"""What one cell of a text table says. Plain numbers never come here in bulk: pandas reads them."""

import re
import unicodedata
from collections.abc import Sequence

NO_READING = {"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "?"}
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_SIZE = r"((\d+([.,]\d+)*[.,]?|[.,]\d+)(e[+-]?\d+)?|inf)"
_COMPLEX = re.compile(rf"\(?([+-]?{_SIZE} ?[+-] ?|[+-]?){_SIZE}[ij]\)?", re.I)
_NUMBER = re.compile(rf"[+-]?{_SIZE}(\s*db[mw]?)?|{_COMPLEX.pattern}", re.I)
DECIBELS = re.compile(r"(?<=\d)\s*db[mw]?$", re.I)
BRACKETED = re.compile(r"\(\d[\d.,]*\)")  # as spreadsheets may show a negative number
WRITE_MINUS_SIGNS = "if brackets mean negative numbers, save the file with minus signs"
_MARKER = re.compile(r"-99(\.9+)?|-?(999+(\.9+)?|3276[78]|65535)")
DATE = re.compile(r"\d{1,4}([-/.]\w{1,4}){2}([ T_].*)?|\d\d?(:\d\d){1,2}([.,]\d+)?( ?[AaPp][Mm])?")
GROUPED = {  # by the decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def tidy(cell: str) -> str:
    """The cell without padding, invisible marks or typographic minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
        cell = "".join(char for char in cell if unicodedata.category(char) != "Cf")
    return cell.strip()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_complex(cell: str) -> bool:
    return cell[-1:] in "ijIJ)" and bool(_COMPLEX.fullmatch(cell))


def is_usual_marker(number: float) -> bool:
    """Whether it is all nines or a 16-bit limit, as loggers write where they have no reading."""
    return bool(_MARKER.fullmatch(f"{number:.7g}"))


def is_blank(cell: str) -> bool:
    return cell.lower() in NO_READING


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_blank(cell))


def to_number(cell: str, decimal: str | None = None) -> float:
    """NaN for text; the magnitude of a complex number. Thousands need a stated `decimal` mark."""
    if decimal and GROUPED[decimal].fullmatch(cell):
        cell = cell.replace("," if decimal == "." else ".", "")
    cell = cell.replace(",", ".").replace("_", "?")  # Python alone would read 1_0 as a number
    try:
        if is_complex(cell):
            value = complex(cell.lower().replace(" ", "").replace("i", "j"))
            return abs(value) if value.imag else value.real  # a marker keeps its sign
        return float(cell if cell[-1:].isdigit() else DECIBELS.sub("", cell))
    except (ValueError, OverflowError):
        return float("nan")


def ambiguous_number(cells: Sequence[str]) -> str | None:
    """A cell whose marks may group thousands, unless the other cells show that they do not."""
    commas = [cell for cell in cells if "," in cell]
    if all(map(GROUPED["."].fullmatch, commas)):
        return commas[0] if commas else None
    return next(filter(GROUPED[","].fullmatch, cells), None)
