"""A scenario's arguments as one short line."""

from collections.abc import Mapping
from typing import Any

from macenv.channels.building import model_and_parameters

_ALWAYS_SHOWN = ("n_users", "horizon", "fading")
_NEVER_SHOWN = ("bandwidth", "slot_duration", "noise_power")
_FORMS = {
    "n_users": "N={}",
    "horizon": "T={}",
    "snr_db": "{} dB",
    "energy": "{} J",
    "fading": "{}",
    "csi_delay": "delay {}",
}


def describe(arguments: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """The arguments that differ from their defaults, by name unless they have a shorter form."""
    parts = []
    for name, value in arguments.items():
        if name in _ALWAYS_SHOWN or (name not in _NEVER_SHOWN and value != defaults[name]):
            text = _process_text(value) if isinstance(value, str | Mapping) else _number_text(value)
            parts.append(_FORMS.get(name, name.replace("_", " ") + " {}").format(text))
    return ", ".join(parts)


def _number_text(value: float | list[float]) -> str:
    values = value if isinstance(value, list) else [value]
    return "/".join(f"{each:g}" for each in values[:4]) + ("/..." if len(values) > 4 else "")


def _process_text(given: str | Mapping[str, Any]) -> str:
    model, details = model_and_parameters(given)
    names = [str(details[key]) for key in ("name", "path") if key in details]
    settings = [
        f"{key}={_number_text(each)}"
        for key, each in details.items()
        if isinstance(each, int | float) or key == "amounts"
    ]
    if rows := details.get("transitions"):
        settings.append(f"staying={_number_text([row[state] for state, row in enumerate(rows)])}")
    return " ".join([model, *names, *settings])
