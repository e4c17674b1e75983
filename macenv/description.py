"""A scenario's arguments as one short line."""

from collections.abc import Mapping
from typing import Any

from macenv.channels.building import model_and_parameters


def describe(arguments: Mapping[str, Any]) -> str:
    parts = [f"N={arguments['n_users']}", f"T={arguments['horizon']}"]
    budget, unit = ("snr_db", "dB") if arguments["energy"] is None else ("energy", "J")
    parts.append(f"{_numbers(arguments[budget])} {unit}")
    if arguments["mean_gain"] != 1:
        parts.append(f"mean gain {_numbers(arguments['mean_gain'])}")
    parts.append(_process(arguments["fading"]))
    if arguments["correlation"]:
        parts.append(f"correlation {arguments['correlation']:g}")
    if arguments["csi_delay"]:
        parts.append(f"delay {arguments['csi_delay']}")
    if arguments.get("harvest"):
        parts.append(f"harvest {_process(arguments['harvest'])}")
    if arguments.get("initial_charge", 1) != 1:
        parts.append(f"initial charge {_numbers(arguments['initial_charge'])}")
    return ", ".join(parts)


def _numbers(value: float | list[float]) -> str:
    values = value if isinstance(value, list) else [value]
    return "/".join(f"{each:g}" for each in values[:4]) + ("/..." if len(values) > 4 else "")


def _process(given: str | Mapping[str, Any]) -> str:
    model, details = model_and_parameters(given)
    names = [str(details[key]) for key in ("name", "path") if key in details]
    settings = [
        f"{key}={_numbers(each)}"
        for key, each in details.items()
        if isinstance(each, int | float) or key == "amounts"
    ]
    if rows := details.get("transitions"):
        settings.append(f"staying={_numbers([row[state] for state, row in enumerate(rows)])}")
    return " ".join([model, *names, *settings])
