"""The model: stepping environments, reading traces, drawing gains, and how costs grow."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from scipy import stats

from macenv import Scenario, evaluate, load_trace, parallel_vector_env
from macenv.channels.laws import make_law
from macenv_agents import make_agent
from macenv_agents.reports.tables import duration

from .timing import Rows, in_new_process, median_of, versus


def _stepper(env: Any, steps: int) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(60)] * (steps // 60)
    single = isinstance(env, gym.Env)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return run


def _against_cartpole(work: str, name: str, copies: int | None, steps: int) -> Rows:
    envs = (gym.make_vec(e, copies) if copies else gym.make(e) for e in (name, "CartPole-v1"))
    ours, theirs = median_of(9, *(_stepper(env, steps) for env in envs))
    peer = "vector CartPole" if copies else "CartPole-v1"
    yield versus(work, ours / steps, peer, theirs / steps)


def single_step() -> Rows:
    return _against_cartpole("Single environment, a step with resets", "FadingMAC-v0", None, 12_000)


def vector_step() -> Rows:
    return _against_cartpole("Vector environment, a step of 4,096", "FadingMAC-v0", 4096, 600)


def harvesting_step() -> Rows:
    return _against_cartpole("With harvesting, a step of 4,096", "HarvestingMAC-v0", 4096, 1020)


def team_step(copies: int = 4096, steps: int = 600) -> Rows:
    envs = parallel_vector_env(num_envs=copies), gym.make_vec("FadingMAC-v0", copies)
    team, central = median_of(9, *(_stepper(env, steps) for env in envs))
    against = f"{team / central:.2f}x the time of the central step ({duration(central / steps)})"
    yield [f"parallel_vector_env, a step of {copies:,}", duration(team / steps), against]


def _reading(shape: str, file: Path, turns: int, **options: Any) -> list[str]:
    readers = partial(load_trace, file, **options), partial(pd.read_csv, file)
    ours, theirs = median_of(turns, *readers)
    against = f"{ours / theirs:.1f}x the time of pandas.read_csv ({duration(theirs)})"
    return [f"Read a {shape} trace of {file.stat().st_size / 1e6:.0f} MB", duration(ours), against]


def traces() -> Rows:
    levels = np.random.default_rng(0).normal(-70, 5, (90_000, 8)).round(3)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trace.csv")
        rows = np.arange(360_000)
        long = {"time": rows // 8 / 1000, "user": rows % 8, "rssi": levels.ravel()[rows]}
        pd.DataFrame(long).to_csv(file, index=False)
        yield _reading("long", file, 5, user_column="user", time_column="time")
        pd.DataFrame(levels, columns=list("abcdefgh")).to_csv(file, index=False)
        yield _reading("wide", file, 5)
        header, body = file.read_bytes().split(b"\n", 1)
        content = (header + b"\n" + body * 18)[:100_000_000]
        file.write_bytes(content[: content.rindex(b"\n")])
        work, took, against = _reading("wide", file, 1)
        _, memory = in_new_process("import macenv", f"macenv.load_trace({str(file)!r})")
        yield [work, f"{took}, {memory}", against]


def slow_laws() -> Rows:
    """Laws whose quantile SciPy finds by a search, which is timed on a sample of the gains."""
    laws: dict[str, dict[str, float]] = {"foldnorm": {"c": 2}, "geninvgauss": {"p": 2.3, "b": 1.5}}
    uniforms, sample = np.random.default_rng(0).random(100_000), 50

    def from_scratch(name: str) -> None:
        make_law(name, laws[name]).quantile(uniforms)

    for name, parameters in laws.items():
        search = partial(getattr(stats, name)(**parameters).ppf, uniforms[:sample])
        ours, theirs = median_of(3, partial(from_scratch, name), search)
        work, peer = f"Draw {len(uniforms):,} gains of {name}", f"SciPy's ppf, scaled from {sample}"
        yield versus(work, ours, peer, theirs * len(uniforms) / sample)


def growth() -> Rows:
    def grown(work: str, small: float, large: float) -> list[str]:
        return [work, duration(large), f"{large / small:.1f}x the time at a tenth of that"]

    for name, sizes in (("n_users", (2, 20)), ("n_users", (20, 200)), ("horizon", (5, 50))):
        arguments: list[dict[str, Any]] = [{name: size} for size in sizes]
        envs = [gym.make_vec("FadingMAC-v0", 1024, **each) for each in arguments]
        small, large = median_of(5, *(_stepper(env, 300) for env in envs))
        yield grown(f"A step of 1,024, {name}={sizes[1]}", small / 300, large / 300)
    for agent, scenarios in (("cec", [(2, 5), (2, 50)]), ("adp", [(8, 5), (80, 5)])):
        runs = [(make_agent(agent, Scenario(*each)), Scenario(*each)) for each in scenarios]
        small, large = (
            min(evaluate(*run, 20_000).seconds_per_decision for _ in range(4)) for run in runs
        )
        yield grown("A decision of {}, N={}, T={}".format(agent, *scenarios[1]), small, large)
    play = "evaluate(CEC(Scenario()), Scenario(), {})".format
    setup = f"from macenv import Scenario, evaluate; from macenv_baselines import CEC; {play(10)}"
    (small, _), (large, memory) = (in_new_process(setup, play(10**power)) for power in (6, 7))
    yield grown("Ten million episodes of cec", small, large)
    yield ["Their peak memory", memory, ""]


HEADLINE = (single_step, vector_step, harvesting_step, team_step)
PARTS = (*HEADLINE, traces, slow_laws, growth)
