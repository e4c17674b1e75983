"""`macenv suite`."""

from typing import Annotated

from typer import Option

from macenv_cli.console import deliver, waiting, writable
from macenv_cli.options import AsJson, Outputs, Team, labelled


def suite(
    agents: Annotated[
        list[str] | None,
        Option(
            "--agent",
            metavar="LABEL=AGENT",
            help="As for compare. In a path, {task} stands for the task and * matches training "
            "seeds. Agents with one label are runs of one method. Repeatable.",
        ),
    ] = None,
    name: Annotated[str, Option("--suite", metavar="NAME", help="core or hard.")] = "core",
    tasks: Annotated[
        list[str] | None,
        Option("--task", metavar="NAME", help="Play only this task, of any suite. Repeatable."),
    ] = None,
    episodes: Annotated[int | None, Option(help="Published scores use the default.")] = None,
    team: Team = False,
    as_json: AsJson = False,
    out: Outputs = None,
) -> None:
    """Score agents on a suite of tasks, and rank them.

    --out writes .json, .csv, .md, .png, .pdf or .svg.
    """
    from macenv_agents import run_suite
    from macenv_agents.benchmark import leaderboard
    from macenv_agents.benchmark.suite import EPISODES

    paths = writable(out, leaderboard.SUFFIXES)
    runs: dict[str, list[str]] = {}
    for label, agent in labelled(agents or []):
        runs.setdefault(label, []).append(agent)
    methods = {label: each if len(each) > 1 else each[0] for label, each in runs.items()}
    episodes = EPISODES if episodes is None else episodes
    with waiting():
        board = run_suite(methods, tasks, episodes, suite=name, team=team)
    deliver(board, paths, as_json)
