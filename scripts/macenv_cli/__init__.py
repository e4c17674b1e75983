"""The `macenv` command. Commands import the library when they run, so that help is immediate."""

import functools
import os
import sys
import warnings

__all__ = ["main"]


def _say(message: str) -> None:
    from macenv.support.messages import say

    say(message)


def main() -> None:
    from macenv_cli.app import app

    say_once = functools.cache(_say)  # Python forgets what it has shown whenever numba compiles
    warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
    try:
        app(prog_name="macenv")
    except Exception as error:
        if os.environ.get("MACENV_DEBUG"):
            raise
        from macenv.support.messages import explain

        _say(f"error: {explain(error)}")
        sys.exit(1)
