"""From a scenario's `fading` and `harvest` arguments to the objects that draw its episodes."""

import difflib
import json
from collections.abc import Mapping
from typing import Any

from macenv.channels.arrivals import (
    MAX_AMOUNT,
    Arrivals,
    LawArrivals,
    MarkovArrivals,
    MeasuredArrivals,
)
from macenv.channels.base import Channel, Shape
from macenv.channels.laws import make_law
from macenv.channels.synthetic import synthetic_channel
from macenv.support import checks
from macenv.support.messages import command_line
from macenv.traces.options import UnclearError

_HARVEST_EXAMPLES: dict[str, dict[str, Any]] = {
    "bernoulli": {"p": 0.1, "amount": 1},
    "markov": {"amounts": [0, 0.3], "transitions": [[0.9, 0.1], [0.1, 0.9]]},
    "constant": {"mean": 0.1},
    "exponential": {"mean": 0.1},
    "uniform": {"mean": 0.1},
}


def model_and_parameters(given: str | Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    parameters = {"model": given} if isinstance(given, str) else dict(given)
    return str(parameters.pop("model")), parameters


def build_channel(
    fading: str | Mapping[str, Any], shape: Shape, correlation: float, users_stated: bool
) -> Channel:
    model, parameters = model_and_parameters(fading)
    if model != "trace":
        return synthetic_channel(shape, make_law(model, parameters), correlation)
    from macenv.channels.replay import Replay

    if correlation:
        raise ValueError("correlation must be 0 with a trace, which has its own memory")
    return Replay(shape, parameters, users_stated)


def build_arrivals(harvest: str | Mapping[str, Any], shape: Shape, users_stated: bool) -> Arrivals:
    model, parameters = model_and_parameters(harvest)
    if close := difflib.get_close_matches(model.lower(), [*_HARVEST_EXAMPLES, "trace"], 1, 0.8):
        checks.one_of("harvest", model, close)
    if "." in model:
        raise ValueError(
            f'measured power is {{"model": "trace", "path": "{model}", "mean": 0.1}}, or on the '
            f"command line trace:path={model},mean=0.1"
        )
    example = _HARVEST_EXAMPLES.get(model)
    if parameters.keys() != example.keys() if example else "mean" not in parameters:
        example = example or {"mean": 0.1}
        raise ValueError(
            f"harvest {model!r} needs {' and '.join(example)}, as in "
            f"{ {'model': model} | example }; got {', '.join(parameters) or 'no parameters'}"
        )
    if model == "markov":
        return MarkovArrivals(shape, **parameters)
    if model == "bernoulli":
        chance = checks.number("harvest p", parameters["p"], 0, 1)
        if amount := checks.number("harvest amount", parameters["amount"], 0, MAX_AMOUNT):
            return MarkovArrivals(shape, [0, amount], [[1 - chance, chance]] * 2)
        return MarkovArrivals(shape, [0], [[1]])
    mean = checks.number("harvest mean", parameters.pop("mean"), 0, MAX_AMOUNT)
    if model == "constant":
        return MarkovArrivals(shape, [mean], [[1]])
    if model == "trace":
        try:
            return MeasuredArrivals(shape, mean, parameters, users_stated)
        except UnclearError as error:
            given = {"model": model, **parameters, "mean": mean}
            ways = (json.dumps(given | fix, ensure_ascii=False) for fix in error.fixes)
            flags = "".join(f"\n  {command_line(['--harvest', way])}" for way in ways)
            raise ValueError(f"{error}\n\nOr, as a harvest:\n{flags}" if flags else error) from None
    try:
        law = make_law("rayleigh" if model == "exponential" else model, parameters)
    except ValueError as error:
        raise ValueError(
            f"harvest must be {', '.join(_HARVEST_EXAMPLES)}, trace, or a law that fading takes: "
            f"{error}"
        ) from None
    return LawArrivals(shape, law, mean)
