"""What a column's name says of its content."""

import re
from functools import lru_cache

TIME = re.compile(
    r"(t|ts|(\w+ ?)?time|timestamp|date|epoch|index|idx|slot|sample|step|frame|seq|row|no|nr|#"
    r"|unnamed: 0|elapsed|seconds)"
    r"([ _.]?(s|ms|us|ns|sec|utc|id|no|num|index|stamp|slot|[\[(].*[\])]))?",
    re.IGNORECASE,
)
COUNTER = re.compile(r"$|index|idx|row|n[or]|#|unnamed|sample|seq", re.IGNORECASE)
LABELS = ("user", "id", "code")
IN_DECIBELS = ("rssi", "rss", "rsrp", "rsrq", "snr", "sinr")
LOSSES = ("loss", "pathloss", "pl", "fspl", "attenuation")
READINGS = (*IN_DECIBELS, *LOSSES, "gain", "power", "signal", "ghi", "irradiance")
_KINDS = {  # the first to match decides; "other " is a second key for "other", tried last
    "other": r".*\b(noise|interference|batt\w*|std\w*|variance|tx ?(power|pwr)|uncert\w*"
    r"|flags?|qc)\b.*",
    **{word: rf".*\b{word}s?\b.*" for word in READINGS},
    "user": r"(user|ue|imsi|node|device|sensor|receiver|station|link|[tr]x|src|dst|source|sender"
    r"|dest(ination)?|mac|addr(ess)?|beacon|tag|anchor|gateway|id)( ?(id|addr(ess)?|name))?",
    "id": r".*\b(cell ?id|id|rnti|pci|b?ssid)\b.*|cell",
    "code": r"(ch|chan|channel|sf|mcs|cqi|band|mode|state|status|floor"
    r"|year|month|day|hour|minute)( (no|nr|num|number))?",
    "other ": r"((pos|position|loc|coord) ?)?[xyz]( ?(m|pos|coord))?|re|im|real|imag|.*\b(lat|lon"
    r"|lng|(lat|long|alt)itude|alt|height|dist(ance)?|speed|heading|angle|phase|freq(uency)?"
    r"|\w*arfcn|temp(erature?)?|hum(idity)?|rh|bar|pressure|rain(fall)?|wind|cloud|weather"
    r"|(t|w[sd]) \d+m)\b.*",
}
_UNITS = {"db": r"\bdb[mw]?\b", "linear": r"\b(linear|lin|m ?w|watts?)\b|[\[(][kunµμ]? ?w\b"}


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)|[_.-]", " ", name.replace("dB", " db"))
    return " ".join(spaced.lower().split())


def stem(name: str) -> str:
    """The name's words, without a unit in brackets."""
    return re.sub(r" ?[\[(](?!.*(rss|snr|sinr)).*[\])]$", "", _words(name))


def kind(name: str) -> str:
    """One of `READINGS`, or `user`, `id`, `code` or `other`; empty if the name does not tell."""
    words = stem(name)
    return next((each.strip() for each, form in _KINDS.items() if re.fullmatch(form, words)), "")


@lru_cache
def unit(heading: str) -> str | None:
    return next((each for each, form in _UNITS.items() if re.search(form, _words(heading))), None)
