"""`macenv curves`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from macenv_cli.options import AsJson, labelled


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
    as_json: AsJson = False,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Write this .png, .pdf, .svg, .json, .csv or .md file. Repeatable. Default: "
            "curves.png.",
        ),
    ] = None,
) -> None:
    """Compare how fast methods learn, beside the reference learners."""
    from macenv.support.messages import say
    from macenv_agents.benchmark import learning_speed
    from macenv_agents.reports import figures

    paths = out or ([] if as_json else [Path("curves.png")])
    for path in paths:
        figures.check_output(path, learning_speed.SUFFIXES)
    runs: dict[str, list[str]] = {}
    for label, source in labelled(methods or []):
        # A shell expands an unquoted pattern, whose files are still runs of one method.
        runs.setdefault("mine" if label == source else label, []).append(source)
    result = learning_speed.compare_curves(runs, tasks, with_reference=reference)
    for path in paths:
        result.save(path)
    print(result.to_json() if as_json else f"{result}\n", end="")
    if paths and not out:
        say(f"The picture is {paths[0]}")
