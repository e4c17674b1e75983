"""`macenv sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from macenv_cli.options import Team


def sweep(
    file: Annotated[Path, Argument(help="A TOML file; or a sweep's folder, to show its table.")],
    out: Annotated[
        Path | None, Option(help="The sweep's folder. Default: runs/ and the file's name.")
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local processes. Default: a core each.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    rescore: Annotated[
        bool, Option("--rescore", help="Score again the cells that another version scored.")
    ] = False,
    team: Team = False,
) -> None:
    """Run a grid of scenarios, agents and seeds."""
    from macenv_agents.sweep.running import run_sweep

    results = run_sweep(file, out, workers=workers, scheduler=scheduler, rescore=rescore, team=team)
    print(results)
    if any(record["status"] == "failed" for record in results.records()):
        raise Exit(1)
