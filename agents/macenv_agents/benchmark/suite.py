"""Scoring methods on the benchmark's tasks."""

import glob
import os
from collections.abc import Callable, Iterable, Mapping

from macenv import TASKS, Agent
from macenv.support import checks
from macenv_agents.benchmark.compare import compare, named
from macenv_agents.benchmark.leaderboard import Leaderboard
from macenv_agents.loading.registry import NAMES, make_agent

EPISODES, SEED = 20_000, 20_160_000


def _runs(method: object, task: str) -> list[object]:
    if isinstance(method, Mapping):
        checks.known_keys("task", method, TASKS)
        return _runs(method[task], task) if task in method else []
    if isinstance(method, list | tuple):
        return [run for each in method for run in _runs(each, task)]
    if not isinstance(method, str | os.PathLike):
        return [method]
    spec = str(method).replace("{task}", task)
    return [*sorted(glob.glob(spec))] if "*" in spec else [spec]  # noqa: PTH207


def _build(name: str, method: object, tasks: list[str], notes: list[str]) -> dict[str, list[Agent]]:
    """A method's runs on each task that it can play."""
    built, reasons = {}, {}
    for task in tasks:
        try:
            if not (runs := _runs(method, task)):
                raise ValueError("no run matches")
            built[task] = [make_agent(run, TASKS[task].scenario) for run in runs]
        except (ValueError, FileNotFoundError) as error:
            reasons[task] = str(error)
    if not built:
        raise ValueError(f"{name} can play no task: {reasons[tasks[0]]}")
    if len({len(runs) for runs in built.values()}) > 1:
        counts = ", ".join(f"{len(runs)} on {task}" for task, runs in built.items())
        raise ValueError(
            f"{name} needs as many runs on each task, so that all weigh alike: {counts}"
        )
    notes += [f"Left out {name} on {task}: {reason}" for task, reason in reasons.items()]
    return built


def run_suite(
    methods: object = None,
    tasks: Iterable[str] | None = None,
    episodes: int = EPISODES,
    *,
    on_status: Callable[[str], None] = lambda _: None,
) -> Leaderboard:
    """Score methods on the benchmark's fixed episodes, beside the built-in agents.

    Args:
        methods: A list, or a dict by name. A method is anything that `make_agent` takes, a list
            of such with one for each training seed, or a dict of either by task. In a path,
            `{task}` stands for the task's name, and `*` matches the training seeds.
        tasks: Names from `macenv.TASKS`; all by default.
        episodes: For each task. Published scores use the default.
        on_status: Is told what is being waited for.
    """
    chosen = list(dict.fromkeys([tasks] if isinstance(tasks, str) else tasks or TASKS))
    checks.known_keys("task", chosen, TASKS)
    given = {} if methods is None else named(methods)
    own = {name: each for name, each in given.items() if not (name in NAMES and each == name)}
    if taken := own.keys() & NAMES:
        raise ValueError(f"{min(taken)!r} is a built-in agent's name; give your method another")
    notes: list[str] = []
    built = {name: _build(name, method, chosen, notes) for name, method in own.items()}
    runs: dict[str, dict[str, list[str]]] = {}
    comparisons = {}
    for task in chosen:
        agents: dict[str, Agent] = {}
        for name in [name for name in built if task in built[name]]:
            played = {f"{name} (run {n})": agent for n, agent in enumerate(built[name][task], 1)}
            runs.setdefault(name, {})[task] = list(played)
            agents |= played
        on_status(f"scoring the task {task}")
        comparisons[task] = compare(
            agents, TASKS[task].scenario, episodes, SEED, with_defaults=True
        )
        for name in [score.name for score in comparisons[task] if score.name not in agents]:
            runs.setdefault(name, {})[task] = [name]
    return Leaderboard(comparisons, runs, list(given), notes)
