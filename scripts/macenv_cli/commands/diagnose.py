"""`macenv diagnose`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from macenv_cli.console import waiting
from macenv_cli.options import AsJson, Seed, labelled
from macenv_cli.scenario_flags import with_scenario


@with_scenario
def diagnose(
    scenario: Any,
    agent: Annotated[
        str,
        Option(
            "--agent",
            metavar="AGENT",
            help="A built-in agent's name, a policy file, a run's folder, an SB3 .zip or "
            "module:attr. LABEL=AGENT names it.",
        ),
    ],
    episodes: Annotated[int, Option(help="How many episodes it plays.")] = 10_000,
    seed: Seed = 0,
    resolution: Annotated[
        float | None, Option(help="More takes longer, and lowers the ground truth's error.")
    ] = None,
    as_json: AsJson = False,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Write this .png, .pdf, .svg or .json file. Repeatable. Default: diagnosis.png, "
            "or none with --json.",
        ),
    ] = None,
) -> None:
    """Show how much return an agent loses, in which slots and at which gains."""
    from macenv import Scenario
    from macenv.support.messages import say
    from macenv_agents.analysis import diagnosis, regret
    from macenv_agents.reports import figures

    paths = out or ([] if as_json else [Path("diagnosis.png")])
    for path in paths:
        figures.check_output(path, diagnosis.SUFFIXES)
    [(label, spec)] = labelled([agent])
    with waiting():
        found = regret.diagnose(spec, scenario or Scenario(), episodes, seed, resolution=resolution)
    found = replace(found, name=label)
    for path in paths:
        found.save(path)
    print(found.to_json() if as_json else f"{found}\n", end="")
    for path in paths:
        say(f"Saved {path}")
