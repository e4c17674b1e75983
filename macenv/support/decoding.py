"""Text files as editors and spreadsheets save them."""

import codecs
import re

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def _from_code_page(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be guessed.

    Bytes that are not UTF-8 are taken for Windows-1252. Digits are the same in every Windows code
    page, but names may come out wrong, and the caller must say so.
    """
    if encoding is None:
        encoding = next((name for mark, name in _BOMS.items() if content.startswith(mark)), None)
    if encoding is None and (head := content[:2000]).count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = content.decode(encoding or "utf-8"), False
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"it is not {encoding} text; give its encoding") from None
        text, guessed = content.decode("utf-8", "surrogateescape"), True
        text = re.sub("[\udc80-\udcff]+", _from_code_page, text)
    if "\r" in text:  # a file converted twice has \r\r\n
        text = text.replace("\r\n", "\n").replace("\r\n", "\n")
    for line_end in "\r\x85\u2028":
        text = text.replace(line_end, "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0"), guessed
