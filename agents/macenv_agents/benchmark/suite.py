"""Scoring methods on a suite of tasks."""

import glob
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

from macenv.evaluation import MAX_EPISODES
from macenv.support import checks, progress
from macenv.tasks import ALL_TASKS, SUITES
from macenv_agents.benchmark import teams
from macenv_agents.benchmark.compare import score_all
from macenv_agents.benchmark.labels import beside, labelled
from macenv_agents.benchmark.leaderboard import Leaderboard
from macenv_agents.benchmark.prepared import PreparedAgent
from macenv_agents.loading.registry import RESERVED_NAMES, AgentLike, default_agents, is_built_in

EPISODES, SEED = 20_000, 20_160_000

RunsLike: TypeAlias = AgentLike | Sequence[AgentLike]
"""An agent, or one for each training seed."""
MethodLike: TypeAlias = RunsLike | Mapping[str, RunsLike]
"""A method's runs: the same on every task, or a dict of them by task."""
MethodsLike: TypeAlias = AgentLike | Iterable[MethodLike] | Mapping[str, MethodLike]
"""One agent, a list of methods, or a dict of them by name."""


def _runs(method: MethodLike, task: str) -> list[AgentLike]:
    if isinstance(method, Mapping):
        return _runs(method[task], task) if task in method else []
    if isinstance(method, str | os.PathLike):
        spec = str(method).replace("{task}", task)
        return [*sorted(glob.glob(os.path.expanduser(spec)))] if "*" in spec else [spec]  # noqa: PTH111, PTH207
    if isinstance(method, Sequence):
        return [run for each in method for run in _runs(each, task)]
    return [method]


def _prepare(
    name: str, method: MethodLike, tasks: list[str], notes: list[str], team: bool
) -> dict[str, list[PreparedAgent]]:
    """A method's runs on each task that it can play."""
    if isinstance(method, Mapping):
        checks.known_keys("task", method, ALL_TASKS)
    built, reasons = {}, {}
    for task in tasks:
        try:
            if not (runs := _runs(method, task)):
                raise ValueError("no run matches")
            built[task] = [PreparedAgent(run, ALL_TASKS[task].scenario, team) for run in runs]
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
    methods: MethodsLike | None = None,
    tasks: Iterable[str] | None = None,
    episodes: int = EPISODES,
    *,
    suite: str = "core",
    team: bool = False,
    on_status: Callable[[str], None] = lambda _: None,
) -> Leaderboard:
    """Score methods on a suite's fixed episodes, beside the built-in agents.

    Args:
        methods: A list, or a dict by name. A method is anything that `make_agent` takes, a list
            of such with one for each training seed, or a dict of either by task. In a path,
            `{task}` stands for the task's name, and `*` matches the training seeds.
        tasks: Names of tasks from any suite, to play in place of the whole of `suite`.
        episodes: For each task. Published scores use the default.
        suite: A name from `macenv.SUITES`: `"core"` or `"hard"`.
        team: Give shares of the team optimum, beside the built-in teams, as `compare` does.
        on_status: Is told what is being waited for.

    Example:
        >>> from macenv_agents import run_suite
        >>> from macenv_baselines import CEC
        >>> board = run_suite({"mine": CEC}, tasks=["default"], episodes=2000)
        >>> share, interval = board.mean["mine"]
        >>> f"{share:.0%}"
        '98%'
    """
    whole = SUITES[checks.one_of("suite", suite, SUITES)]
    chosen = list(dict.fromkeys([tasks] if isinstance(tasks, str) else tasks or whole))
    checks.known_keys("task", chosen, ALL_TASKS)
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    given: dict[str, MethodLike] = {} if methods is None else labelled(methods)
    named = {name for name, each in given.items() if is_built_in(each) and each == name}
    if taken := (given.keys() - named) & RESERVED_NAMES:
        raise ValueError(f"{min(taken)!r} is a built-in agent's name; give your method another")
    team = teams.checked(team)
    defaults = {task: default_agents(ALL_TASKS[task].scenario, team) for task in chosen}
    usual = {name for shown, left_out in defaults.values() for name in (*shown, *left_out)}
    # A built-in agent that this kind of table lacks is played as the user's own methods are.
    own = {name: each for name, each in given.items() if name not in named & usual}
    notes: list[str] = []
    with progress.task("loading the methods"):
        built = {name: _prepare(name, method, chosen, notes, team) for name, method in own.items()}
    runs: dict[str, dict[str, list[str]]] = {}
    comparisons = {}
    for task in progress.track(chosen, "scoring the suite"):
        scenario = ALL_TASKS[task].scenario
        shown, left_out = defaults[task]
        built_in = beside(shown, own)
        agents: dict[str, PreparedAgent | AgentLike] = {**built_in}
        for name in [name for name in built if task in built[name]]:
            played = {f"{name} (run {n})": each for n, each in enumerate(built[name][task], 1)}
            runs.setdefault(name, {})[task] = list(played)
            agents |= played
        for name in built_in:
            runs.setdefault(name, {})[task] = [name]
        on_status(f"scoring the task {task}")
        with progress.task(task):
            comparisons[task] = score_all(agents, left_out, scenario, episodes, SEED, team=team)
    return Leaderboard(comparisons, runs, list(given), notes)
