"""The `macenv` command. Commands import the library when they run, so that help is immediate."""

import functools
import io
import os
import sys
import warnings
from pathlib import Path

__all__ = ["main"]

_NO_WORK = {"-h", "--help", "--version"}


def _expand_home(argument: str) -> str:
    """Windows' shells leave `~` to the program."""
    return str(Path.home()) + argument[1:] if argument[:2] in ("~", "~/", "~\\") else argument


def _run(arguments: list[str]) -> None:
    from macenv_cli.app import app

    try:
        app(arguments, prog_name="macenv")  # given these, Click does not expand `*` on Windows
    except SystemExit as stop:
        cause = stop.__context__ and stop.__context__.__cause__
        if isinstance(cause, EOFError):  # Click takes it for Ctrl-D, and says only "Aborted!"
            raise cause from None
        raise


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Untranslated, or Windows would end a CSV's lines with \r\r\n.
        sys.stdout.reconfigure(errors="backslashreplace", newline="\n")
    arguments = [_expand_home(argument) for argument in sys.argv[1:]]
    if not arguments or arguments[-1] in _NO_WORK:
        _run(arguments)
    from macenv.support.jobs import exit_on_sigterm
    from macenv.support.messages import explain, say

    say_once = functools.cache(say)  # Python forgets what it has shown whenever numba compiles
    warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
    try:
        with exit_on_sigterm():
            _run(arguments)
    except Exception as error:
        if os.environ.get("MACENV_DEBUG"):
            raise
        say(f"error: {explain(error)}")
        sys.exit(1)
