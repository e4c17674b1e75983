"""The flags that describe a scenario."""

import json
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
    "trace": flag(str, "Replay this file of measured gains.", metavar="FILE"),
}


def _per_user(name: str, texts: list[str]) -> float | list[float]:
    try:
        numbers = [float(part) for part in " ".join(texts).strip("[]").replace(",", " ").split()]
    except ValueError:
        option = "--" + name.replace("_", "-")
        raise ValueError(f"{option} takes numbers with commas between, got {texts[-1]!r}") from None
    return numbers[0] if len(numbers) == 1 else numbers


def _fading(text: str) -> Any:
    if text.lstrip().startswith("{"):
        try:
            return json.loads(text)
        except ValueError as error:
            raise ValueError(f"--fading is not valid JSON ({error}); try rician:k=3") from None
    model, colon, parameters = text.partition(":")
    return {"model": model, **assignments(parameters.split(","), "--fading")} if colon else text


def _scenario(given: dict[str, Any]) -> Any:
    from macenv import TASKS, Scenario
    from macenv.support import checks

    if not given:
        return None
    options = trace_options(given)
    for name in given.keys() & {"snr_db", "energy", "mean_gain"}:
        given[name] = _per_user(name, given[name])
    if "trace" in given:
        if "fading" in given:
            raise ValueError("give --trace or --fading, not both")
        given["fading"] = {"model": "trace", "path": given.pop("trace"), **options}
    elif options:
        raise ValueError(f"--{min(options).replace('_', '-')} goes with --trace")
    elif "fading" in given:
        given["fading"] = _fading(given["fading"])
    task = dict(TASKS[checks.one_of("task", given.pop("task", "default"), TASKS)].arguments)
    if "energy" in given:
        task.pop("snr_db", None)
    return Scenario(**task | given)


with_scenario = expanding("scenario", _SCENARIO | TRACE_FLAGS, _scenario)
"""The command's `scenario` is None if no flag is given."""
