"""`macenv trace`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from macenv_cli.trace_flags import with_trace_options


@with_trace_options
def trace(
    options: dict[str, Any],
    file: Annotated[Path, Argument(help="A text table, .npy, .npz or .mat.")],
    horizon: Annotated[int, Option(min=1, help="For counting the episodes that it gives.")] = 5,
    out: Annotated[
        Path | None, Option("--out", "--plot", help="The plot. Default: NAME-trace.png, here.")
    ] = None,
) -> None:
    """Show what is read from a file of measured gains."""
    from macenv_agents.reports.trace import report

    report(file, options, horizon, out or Path(f"{file.stem}-trace.png"))
