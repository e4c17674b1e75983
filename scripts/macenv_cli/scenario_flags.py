"""The flags that describe a scenario."""

import json
import re
from typing import Any

from macenv_cli.options import assignments, expanding, flag
from macenv_cli.trace_flags import TRACE_FLAGS, trace_options

_PER_USER = "One number, or one a user with commas between."
_SCENARIO = {
    "task": flag(str, "Start from this task of the benchmark, such as crowd.", metavar="NAME"),
    "n_users": flag(int, "N, the number of users. Default 2."),
    "horizon": flag(int, "T, the deadline in slots. Default 5."),
    "snr_db": flag(list[str], f"The budget as an SNR. {_PER_USER} Default 0.", metavar="DB"),
    "energy": flag(list[str], f"The budget in joules instead. {_PER_USER}", metavar="JOULES"),
    "mean_gain": flag(list[str], f"Linear. {_PER_USER} Default 1.", metavar="GAIN"),
    "bandwidth": flag(float, "In hertz. Default 1e6."),
    "slot_duration": flag(float, "In seconds. Default 1."),
    "noise_power": flag(float, "In watts. Default 1."),
    "fading": flag(str, "A law: rayleigh (the default), rician:k=3, or a JSON object."),
    "correlation": flag(float, "Of the amplitude from slot to slot. Default 0."),
    "csi_delay": flag(int, "The age in slots of the gains observed. Default 0."),
    "harvest": flag(
        str,
        "How energy arrives: bernoulli:p=0.1,amount=1, exponential:mean=0.1, "
        "trace:path=FILE,mean=0.1, or a JSON object.",
    ),
    "initial_charge": flag(
        list[str],
        f"The share of the battery that starts full. {_PER_USER} Default 1.",
        metavar="SHARE",
    ),
    "trace": flag(str, "Replay this file of measured gains.", metavar="FILE"),
}


def _per_user(name: str, texts: list[str]) -> float | list[float]:
    try:
        numbers = [float(part) for part in " ".join(texts).strip("[]").replace(",", " ").split()]
    except ValueError:
        option = "--" + name.replace("_", "-")
        raise ValueError(f"{option} takes numbers with commas between, got {texts[-1]!r}") from None
    return numbers[0] if len(numbers) == 1 else numbers


def _process(option: str, text: str) -> Any:
    from macenv.support import files

    if text.lstrip().startswith("{"):
        try:
            return files.parse_nested(json.loads, text)
        except ValueError as error:
            raise ValueError(
                f"{option} is not valid JSON ({error}); try MODEL:NAME=VALUE"
            ) from None
    model, colon, parameters = text.partition(":")
    pairs = re.split(r",(?=\s*[A-Za-z_][\w-]*\s*=)", parameters)  # a value may be a list
    return {"model": model, **assignments(pairs, option)} if colon else text


def _scenario(given: dict[str, Any]) -> Any:
    from macenv.scenario import scenario_from
    from macenv.support import checks
    from macenv.tasks import ALL_TASKS

    if not given:
        return None
    options = trace_options(given)
    for name in given.keys() & {"snr_db", "energy", "mean_gain", "initial_charge"}:
        given[name] = _per_user(name, given[name])
    if "trace" in given:
        if "fading" in given:
            raise ValueError("give --trace or --fading, not both")
        given["fading"] = {"model": "trace", "path": given.pop("trace"), **options}
    elif options:
        raise ValueError(
            f"--{min(options).replace('_', '-')} goes with --trace; the options of a "
            "measured harvest go inside --harvest, as in trace:path=FILE,mean=0.1,negatives=zero"
        )
    elif "fading" in given:
        given["fading"] = _process("--fading", given["fading"])
    if "harvest" in given:
        given["harvest"] = _process("--harvest", given["harvest"])
    task = ALL_TASKS[checks.one_of("task", given.pop("task", "default"), ALL_TASKS)]
    return scenario_from(None, {**task.arguments, **given})


with_scenario = expanding("scenario", _SCENARIO | TRACE_FLAGS, _scenario)
"""The command's `scenario` is None if no flag is given."""
