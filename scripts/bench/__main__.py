"""Time macenv beside its peers, in one run. Use a quiet machine.

Each pair is timed in turns, and the median turn of each counts.
"""

import argparse
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from bench_harvesting import harvesting
from bench_laws import slow_laws
from bench_peers import ConvexOracle, TabularDP
from bench_timing import Rows, median_of, seconds, stepper, versus
from bench_traces import traces
from bench_truth import truth
from bench_wrappers import wrapper_rows
from macenv import Scenario, evaluate
from macenv.support import checks
from macenv_agents import make_agent, sb3_vec_env
from macenv_agents.reports.tables import Table, duration
from macenv_baselines import DP, get_threads, iterative_waterfill, optimum


def environments() -> Rows:
    ids = ("FadingMAC-v0", "CartPole-v1")
    ours, theirs = median_of(9, *(stepper(gym.make(name), 12_000) for name in ids))
    yield versus("Single environment, a step with resets", ours / 12e3, ids[1], theirs / 12e3)
    ours, theirs = median_of(9, *(stepper(gym.make_vec(name, 4096), 600) for name in ids))
    yield versus("Vector environment, a step of 4,096", ours / 600, "vector CartPole", theirs / 600)


def oracle() -> Rows:
    for users, slots, count in ((2, 5, 400_000), (8, 20, 20_000)):
        gains = np.random.default_rng(0).exponential(size=(count, slots, users))
        solve, peer = (
            partial(iterative_waterfill, energy=np.ones(users)),
            ConvexOracle(slots, users),
        )
        ours, theirs = median_of(7, partial(solve, gains), partial(peer.rates, gains[:100]))
        plan, size = solve(gains), f"N={users}, T={slots}"
        assert plan.converged.all()
        assert np.allclose(plan.rate[:100], peer.rates(gains[:100]), rtol=1e-5)
        yield versus(f"Oracle, {size}, an episode", ours / count, "CVXPY", theirs / 100)
        slowest = np.repeat(gains[[plan.sweeps.argmax()]], 200, axis=0)  # one thread's piece
        plain = solve(gains[:20_000], method="sweeps", max_sweeps=10**7).sweeps
        yield [
            f"Oracle, {size}, the slowest episode",
            duration(median_of(7, partial(solve, slowest))[0] / 200),
            f"{plan.sweeps.max()} sweeps (mean {plan.sweeps.mean():.1f}); "
            f"plain IWF takes up to {plain.max():,} (mean {plain.mean():.0f})",
        ]


def dp() -> Rows:
    solve = partial(DP, Scenario(), cache=False)
    ours, theirs = median_of(3, solve, lambda: TabularDP().value())
    tabular = TabularDP()
    error = f"QuantEcon, {abs(1 - tabular.value() / solve().value):.1%} off"
    yield versus("DP, N=2, T=5, with its error estimate", ours, f"{error}, with set-up", theirs)
    yield versus("The same", ours, "its backward_induction alone", *median_of(3, tabular.value))
    for users in (3, 4):
        began = time.perf_counter()
        solved = DP(Scenario(users), cache=False)
        took = duration(time.perf_counter() - began)
        yield [f"DP, N={users}, T=5", took, f"estimated error {solved.error / solved.value:.3%}"]


def bracket() -> Rows:
    optimum(Scenario(3, 2), 0.01, method="bracket", cache=False)
    for users, slots in ((8, 5), (32, 5), (256, 5), (8, 100)):
        began = time.perf_counter()
        best = optimum(Scenario(users, slots), cache=False)
        took = duration(time.perf_counter() - began)
        yield [f"Optimum, N={users}, T={slots}", took, f"width {best.width:.3%}"]


def training() -> Rows:
    import torch
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import DummyVecEnv

    from macenv_agents import PPORecipe
    from macenv_agents.training.sb3_learners import PPOLearner

    torch.set_num_threads(1)

    def run(batched: bool) -> tuple[float, float]:
        learner = PPOLearner(Scenario(), PPORecipe(steps=300_000), seed=0)
        count, inside = learner.env.num_envs, []
        env: Any = sb3_vec_env(n_envs=count)
        if not batched:
            env = DummyVecEnv([partial(gym.make, "FadingMAC-v0")] * count)
        step = env.step

        def timed_step(actions: object) -> Any:
            began = time.perf_counter()
            result = step(actions)
            inside.append(time.perf_counter() - began)
            return result

        env.step, learner.env = timed_step, env
        total = seconds(
            lambda: learner.train_until(learner.stage_ends[-1], lambda: None, Logger(None, []))
        )
        return total, sum(inside) / total

    (ours, share), (theirs, their_share) = run(True), run(False)
    yield versus("PPO, 300,000 steps", ours, "DummyVecEnv", theirs)
    yield ["The environment's part of that", f"{share:.1%}", f"{their_share:.1%} with DummyVecEnv"]


def commands() -> Rows:
    with tempfile.TemporaryDirectory() as empty:
        settings = os.environ | {"NUMBA_CACHE_DIR": empty, "MACENV_CACHE_DIR": empty}

        def run(*words: str) -> None:
            command = [sys.executable, "-m", "macenv_cli", *words]
            subprocess.run(command, env=settings, check=True, capture_output=True)

        yield ["macenv compare, the first time", duration(seconds(partial(run, "compare"))), ""]
        for word in ("compare", "--help"):
            yield [f"macenv {word}, warm", duration(*median_of(3, partial(run, word))), ""]


def growth() -> Rows:
    def grown(work: str, small: float, large: float) -> list[str]:
        return [work, duration(large), f"{large / small:.1f}x the time at a tenth of that"]

    for name, sizes in (("n_users", (2, 20)), ("n_users", (20, 200)), ("horizon", (5, 50))):
        arguments: list[dict[str, Any]] = [{name: size} for size in sizes]
        envs = [gym.make_vec("FadingMAC-v0", 1024, **each) for each in arguments]
        small, large = median_of(5, *(stepper(env, 300) for env in envs))
        yield grown(f"A step of 1,024, {name}={sizes[1]}", small / 300, large / 300)
    for agent, scenarios in (("cec", [(2, 5), (2, 50)]), ("adp", [(8, 5), (80, 5)])):
        runs = [(make_agent(agent, Scenario(*each)), Scenario(*each)) for each in scenarios]
        small, large = (
            min(evaluate(*run, 20_000).seconds_per_decision for _ in range(4)) for run in runs
        )
        yield grown("A decision of {}, N={}, T={}".format(agent, *scenarios[1]), small, large)
    # A new process, so that the peak memory is this work's alone.
    measured = [
        subprocess.run(
            [sys.executable, "-c", _EVALUATE, str(count)], check=True, capture_output=True
        )
        for count in (10**6, 10**7)
    ]
    (small, _), (large, peak) = (map(float, each.stdout.split()) for each in measured)
    yield grown("Ten million episodes of cec", small, large)
    yield ["Their peak memory", "not measured" if math.isnan(peak) else f"{peak:.0f} MB", ""]


_EVALUATE = """
import pathlib, re, sys, time, macenv, macenv_baselines
scenario = macenv.Scenario()
agent = macenv_baselines.CEC(scenario)
macenv.evaluate(agent, scenario, 10)
began = time.perf_counter()
macenv.evaluate(agent, scenario, int(sys.argv[1]))
status = pathlib.Path("/proc/self/status")
peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan"
print(time.perf_counter() - began, float(peak) / 1000)
"""

PARTS = {
    part.__name__.removesuffix("_rows"): part
    for part in (
        environments,
        oracle,
        dp,
        bracket,
        truth,
        harvesting,
        wrapper_rows,
        traces,
        slow_laws,
        training,
        commands,
        growth,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parts = parser.parse_args().parts
    checks.known_keys("part", parts, PARTS)
    rows: list[list[str]] = []
    for part in parts:
        print(f"timing {part} ...", file=sys.stderr)
        rows += PARTS[part]()
    title = f"{platform.machine()}, {get_threads()} threads, Python {platform.python_version()}"
    print(Table(title, ["work", "macenv", "against"], rows, text_columns=3).markdown())


if __name__ == "__main__":
    main()
