"""Quasi-random numbers and episodes. Each point is exactly uniform, so means stay unbiased."""

import math
from functools import lru_cache

import numpy as np

from macenv.channels.base import Shape
from macenv.channels.synthetic import Independent, Synthetic, synthetic_channel
from macenv.scenario import Scenario
from macenv.support.arrays import AnyArray, Floats

_MOST_SOBOL_DIMENSIONS = 1024
_BITS = 30


@lru_cache(maxsize=4)
def _sobol(count: int, dimensions: int) -> AnyArray:
    from scipy.stats import qmc

    return np.array(qmc.Sobol(dimensions, bits=_BITS, rng=0).random(count) * 2**_BITS, np.int32)


def quasi_random(rng: np.random.Generator, count: int, *shape: int) -> Floats:
    """`count` points, a power of 2: digitally shifted Sobol points, or else a Latin hypercube."""
    dimensions = math.prod(shape)
    if dimensions <= _MOST_SOBOL_DIMENSIONS:
        shift = rng.integers(2**_BITS, size=dimensions, dtype=np.int32)
        points = ((_sobol(count, dimensions) ^ shift) + 0.5) / 2**_BITS
    else:
        strata = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
        points = (strata + rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / count
    return np.ascontiguousarray(points, dtype=np.float64).reshape(count, *shape)


def power_of_two(about: float, least: int, most: int) -> int:
    return int(2 ** round(math.log2(min(max(about, least), most))))


def independent_gains(scenario: Scenario) -> Synthetic:
    """A channel with the scenario's laws, but no memory and no delay."""
    channel, shape = scenario.channel, Shape(scenario.n_users, scenario.horizon)
    if isinstance(channel, Synthetic):  # which has a quicker way to draw than the law's quantiles
        return channel if scenario.memoryless else synthetic_channel(shape, channel.laws[0], 0)
    return Independent(shape, channel.laws)


def model_of(scenario: Scenario) -> Synthetic:
    """The channel itself if its gains are Markov, and otherwise independent gains of its laws."""
    channel = scenario.channel
    if isinstance(channel, Synthetic) and channel.markov:
        return channel
    return independent_gains(scenario)


def draw_episodes(model: Synthetic, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    """Gains (count, T, N) with equal weights. A delay does not change the law of those observed."""
    n_users, horizon, _ = model.shape
    uniforms = quasi_random(rng, count, horizon, n_users, model.uniforms_per_gain)
    return model.from_uniforms(uniforms), np.full(count, 1 / count)
