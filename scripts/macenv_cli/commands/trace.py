"""`macenv trace`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from macenv_cli.trace_flags import with_trace_options


@with_trace_options
def trace(
    options: dict[str, Any],
    file: Annotated[Path, Argument(help="Text, .xlsx, NumPy, MATLAB or HDF5; .gz too.")],
    horizon: Annotated[int, Option(min=1, help="For counting the episodes that it gives.")] = 5,
    out: Annotated[
        Path | None, Option("--out", "--plot", help="The plot. Default: NAME-trace.png, here.")
    ] = None,
) -> None:
    """Show what is read from a file of measured gains."""
    from macenv import load_trace
    from macenv.channels.replay import TRAIN_FRACTION
    from macenv_agents.reports import figures
    from macenv_agents.reports.trace import trace_figure, trace_table

    out = out or Path(f"{file.stem}-trace.png")
    figures.check_output(out)
    fraction = options.pop("train_fraction", TRAIN_FRACTION)
    found = load_trace(file, **options)
    table = trace_table(found, str(file), horizon, fraction)
    figures.save_figure(trace_figure(found, file.name, fraction), out)
    print(f"{table}\nSaved {out}")
