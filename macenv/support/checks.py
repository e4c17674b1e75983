"""Argument checks. Every message names the argument and what it may be."""

import difflib
import importlib.util
import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np

from macenv.support.arrays import Floats


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        whole = int(value)
        if whole >= low and (high is None or whole <= high):
            return whole
    allowed = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise ValueError(f"{name} must be an integer {allowed}, got {value!r}")


def number(name: str, value: object, low: float, high: float = math.inf) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and low <= real <= high:
            return real
    allowed = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    raise ValueError(f"{name} must be a finite number {allowed}, got {value!r}")


def positive(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise ValueError(f"{name} must be a finite number above 0, got {value!r}")


def non_negative_array(name: str, value: object) -> Floats:
    """`value` as a contiguous float64 array, which may share memory with it."""
    try:
        given = np.asarray(value)
        array = given.astype(np.float64, order="C", casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of real numbers") from None
    if array.size and not (array.min() >= 0 and array.max() < math.inf):
        bad = array[~(np.isfinite(array) & (array >= 0))].flat[0]
        raise ValueError(f"{name} must be finite and at least 0 (linear, not dB), found {bad}")
    return array


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its likely spelling, and the choices."""
    choices = list(known)
    close = difflib.get_close_matches(str(word).lower(), choices, n=1)
    guess = f"did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(choices)}"


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    choices = list(known)
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(f"unknown {name} {value!r}; {suggestion(value, choices)}")


def known_keys(what: str, given: Iterable[str], known: Iterable[str]) -> None:
    choices = list(known)
    for key in given:
        one_of(what, key, choices)


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise ImportError(
                f'{purpose} needs {module}: pip install "macenv[{extra}]", '
                f'or pip install ".[{extra}]" in a clone'
            )
