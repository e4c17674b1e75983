"""The harvesting rows of `bench.py`."""

import time
from functools import partial

import gymnasium as gym
import numpy as np

from bench_peers import ConvexHarvestOracle
from bench_timing import Rows, median_of, stepper, versus
from macenv import SUITES, Scenario, functional
from macenv_agents.reports.tables import duration
from macenv_baselines import optimum
from macenv_baselines.waterfill import refilling


def harvesting() -> Rows:
    envs = (gym.make_vec(name, 4096) for name in ("HarvestingMAC-v0", "CartPole-v1"))
    ours, theirs = median_of(9, *(stepper(env, 1020) for env in envs))
    yield versus("Harvesting, a step of 4,096", ours / 1020, "vector CartPole", theirs / 1020)
    bursty, count = SUITES["hard"]["bursty"].scenario, 4000
    gains, drawn = functional.draw(bursty, count)
    solve = partial(refilling.solve, gains, drawn[:, 1:], np.ones((count, 8)))
    peer = partial(ConvexHarvestOracle(50, 8).rates, gains[:20], drawn[:20, 1:])
    assert np.allclose(solve().rate[:20], peer(), rtol=1e-5)
    ours, theirs = median_of(5, solve, peer)
    yield versus("Harvesting oracle, N=8, T=50, an episode", ours / count, "CVXPY", theirs / 20)
    optimum(Scenario(3, 3, harvest=bursty.harvest), method="bracket", cache=False)  # compiles
    for scenario in (bursty, Scenario(16, 100, harvest=bursty.harvest)):
        began = time.perf_counter()
        width = optimum(scenario, cache=False).width
        took = time.perf_counter() - began
        size = f"N={scenario.n_users}, T={scenario.horizon}"
        yield [f"Harvesting optimum, {size}", duration(took), f"width {width:.3%}"]
