"""Gains of laws whose quantile SciPy finds by a search, against that search."""

from functools import partial

import numpy as np
from scipy import stats

from bench_timing import Rows, median_of, versus
from macenv.channels.laws import make_law
from macenv.support.arrays import Floats

_GAINS, _SEARCHED = 100_000, 50  # 10,000 default episodes, and a sample of them for SciPy
_LAWS: dict[str, dict[str, float]] = {"foldnorm": {"c": 2}, "geninvgauss": {"p": 2.3, "b": 1.5}}


def _from_scratch(name: str, u: Floats) -> None:
    make_law(name, _LAWS[name]).quantile(u)


def slow_laws() -> Rows:
    u = np.random.default_rng(0).random(_GAINS)
    for name, parameters in _LAWS.items():
        search = partial(getattr(stats, name)(**parameters).ppf, u[:_SEARCHED])
        ours, theirs = median_of(3, partial(_from_scratch, name, u), search)
        work, peer = f"Draw {_GAINS:,} gains of {name}", f"SciPy's ppf, scaled from {_SEARCHED}"
        yield versus(work, ours, peer, theirs * _GAINS / _SEARCHED)
