"""`macenv curves`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from macenv_cli.console import deliver, writable
from macenv_cli.options import AsJson, Outputs, labelled


def curves(
    methods: Annotated[
        list[str] | None,
        Argument(
            metavar="[LABEL=CURVES]...",
            help="A method's saved curves: a file, a folder, or a pattern with * in quotes. Those "
            "with one label are runs of one method.",
        ),
    ] = None,
    tasks: Annotated[
        list[str] | None,
        Option("--task", metavar="NAME", help="Default: those of your curves. Repeatable."),
    ] = None,
    reference: Annotated[bool, Option(help="Show the reference learners.")] = True,
    team: Annotated[
        bool, Option("--team", help="Show teams' curves. Default: the kind of your curves.")
    ] = False,
    as_json: AsJson = False,
    out: Outputs = None,
) -> None:
    """Compare how fast methods learn, beside the reference learners.

    --out writes .png, .pdf, .svg, .json, .csv or .md; by default curves.png, or none with --json.
    """
    from macenv.support.messages import say
    from macenv_agents.benchmark import learning_speed

    paths = writable(out or ([] if as_json else [Path("curves.png")]), learning_speed.SUFFIXES)
    runs: dict[str, list[str]] = {}
    for label, source in labelled(methods or []):
        # A shell expands an unquoted pattern, whose files are still runs of one method.
        runs.setdefault("mine" if label == source else label, []).append(source)
    found = learning_speed.compare_curves(runs, tasks, with_reference=reference, team=team or None)
    deliver(found, paths, as_json)
    if paths and not out:
        say(f"The picture is {paths[0]}")
