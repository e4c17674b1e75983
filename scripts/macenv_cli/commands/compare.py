"""`macenv compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from macenv_cli.console import deliver, waiting, writable
from macenv_cli.options import (
    Agents,
    AsJson,
    Effort,
    Episodes,
    Outputs,
    Seed,
    Team,
    agents_by_label,
)
from macenv_cli.scenario_flags import with_scenario


@with_scenario
def compare(
    scenario: Any,
    agents: Agents = None,
    with_defaults: Annotated[
        bool, Option("--with-defaults", help="Show the built-in agents beside those named.")
    ] = False,
    episodes: Episodes = 10_000,
    seed: Seed = 0,
    effort: Effort = 1.0,
    team: Team = False,
    as_json: AsJson = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, and nothing else.")] = False,
    out: Outputs = None,
    plot: Annotated[Path | None, Option(help="Draw the shares in this file.")] = None,
) -> None:
    """Compare agents, each as a share of the optimum.

    For example: macenv compare --agent ppo --agent cec --task crowd

    --out writes .json, .csv, .md, .png, .pdf or .svg.
    """
    import macenv_agents
    from macenv_agents.benchmark import results
    from macenv_agents.reports import figures

    if as_json and as_csv:
        raise ValueError("give --json or --csv, not both; --out writes further files")
    paths = writable(out, results.SUFFIXES) + writable([plot] if plot else [], figures.FORMATS)
    with waiting():
        result = macenv_agents.compare(
            agents_by_label(agents) if agents else None, scenario, episodes, seed,
            with_defaults=with_defaults, effort=effort, team=team,
        )  # fmt: skip
    deliver(result, paths, as_json, result.to_csv() if as_csv else None)
