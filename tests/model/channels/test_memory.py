import numpy as np
import pytest
from scipy import signal

from macenv import Scenario, evaluate
from macenv.channels.memory import memory
from macenv_baselines import EqualEnergy


def shadowing(rng, slots, lag):
    """Two users' gains, whose logarithms forget by a factor of e in `lag` slots."""
    kept, shocks = np.exp(-1 / lag), rng.normal(size=(slots, 2))
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.exp(0.5 * signal.lfilter([1], [1, -kept], shocks, axis=0))


def daylight(slots):
    return np.maximum(np.sin(2 * np.pi * np.arange(slots) / 48), 0)[:, np.newaxis]


@pytest.mark.parametrize("hidden_by", ["nothing", "fast fading", "a daily cycle"])
def test_slow_fading_is_measured(rng, hidden_by):
    def measured():
        fast = rng.exponential(size=(10_000, 2))
        factor = {"nothing": 1, "fast fading": fast, "a daily cycle": daylight(10_000)}[hidden_by]
        return memory(shadowing(rng, 10_000, 200) * factor, 300)

    assert np.median([measured() for _ in range(21)]) == pytest.approx(200, rel=0.3)


def test_neither_noise_nor_a_cycle_nor_a_constant_is_memory(rng):
    noise = rng.exponential(size=(21, 10_000, 1))
    assert np.median([memory(each, 300) for each in noise]) == 0
    assert np.median([memory(each * daylight(10_000), 300) for each in noise]) == 0
    assert memory(np.full((500, 2), 0.7), 15) == memory(np.ones((2, 1)), 0.1) == 0


def test_swings_that_drift_about_a_steady_level_are_memory(rng):
    depth = np.linspace(0, 0.6, 5000)[:, np.newaxis]
    assert memory(np.expm1(0.7 + depth * rng.uniform(-1, 1, (5000, 1))), 150) > 500


def test_blocks_grow_with_the_memory_until_the_trace_is_too_short(rng):
    def blocks(lag):
        np.save("gains.npy", shadowing(rng, 20_000, lag))
        scenario = Scenario(fading={"model": "trace", "path": "gains.npy", "unit": "linear"})
        return len(set(evaluate(EqualEnergy(scenario), scenario, 500).blocks))

    assert blocks(2) == 10
    assert 2 <= blocks(200) <= 5
    with pytest.warns(UserWarning, match="is too short for how slowly it changes"):
        assert blocks(5000) == 2
