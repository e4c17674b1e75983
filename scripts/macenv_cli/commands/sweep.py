"""`macenv sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option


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
) -> None:
    """Run a grid of scenarios, agents and seeds."""
    from macenv_agents.sweep.running import run_sweep
    from macenv_agents.sweep.store import Store

    store = Store(file if file.is_dir() else out or Path("runs") / file.stem)
    if not file.is_dir():
        run_sweep(file, store, workers, scheduler)
    print(store.table())
    if any(record["status"] == "failed" for record in store.records()):
        raise Exit(1)
