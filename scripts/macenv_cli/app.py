"""The list of commands, and the flags that all of them take."""

import importlib
import os
from typing import Annotated

from typer import Exit, Option, Typer

from macenv_cli.options import expanding

COMMANDS = (
    "compare",
    "train",
    "optimum",
    "diagnose",
    "policy",
    "paper",
    "trace",
    "suite",
    "curves",
    "sweep",
    "dataset",
)

app = Typer(
    no_args_is_help=True, add_completion=False, rich_markup_mode=None,
    pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]},
)  # fmt: skip
Threads = Annotated[int | None, Option(min=1, help="For the solvers. Default: all cores.")]
NoCache = Annotated[bool | None, Option("--no-cache", help="Solve afresh, and store nothing.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"macenv {version('macenv')}")
        raise Exit


@app.callback()
def settings(
    threads: Threads = None,
    no_cache: NoCache = None,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Agents on a fading multiple-access channel, measured against the true optimum."""
    if threads:
        os.environ["MACENV_THREADS"] = str(threads)
    if no_cache:
        os.environ["MACENV_NO_CACHE"] = "1"


# The same flags again, so that they may also follow the command's name.
_with_settings = expanding(
    None, {"threads": Threads, "no_cache": NoCache}, lambda given: settings(**given)
)
for _name in COMMANDS:
    _module = importlib.import_module(f"macenv_cli.commands.{_name}")
    app.command()(_with_settings(getattr(_module, _name)))
