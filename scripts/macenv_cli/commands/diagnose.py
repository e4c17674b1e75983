"""`macenv diagnose`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from macenv_cli.console import deliver, waiting, writable
from macenv_cli.options import AsJson, Outputs, Seed, labelled
from macenv_cli.scenario_flags import with_scenario


@with_scenario
def diagnose(
    scenario: Any,
    agent: Annotated[str, Option("--agent", metavar="AGENT", help="One agent, as for compare.")],
    episodes: Annotated[int, Option(help="How many episodes it plays.")] = 10_000,
    seed: Seed = 0,
    resolution: Annotated[
        float | None, Option(help="More takes longer, and lowers the ground truth's error.")
    ] = None,
    as_json: AsJson = False,
    out: Outputs = None,
) -> None:
    """Show in which slots and at which gains an agent loses.

    --out writes .png, .pdf, .svg or .json; by default diagnosis.png, or none with --json.
    """
    from macenv import Scenario
    from macenv.support.messages import say
    from macenv_agents.analysis import diagnosis, regret

    paths = writable(out or ([] if as_json else [Path("diagnosis.png")]), diagnosis.SUFFIXES)
    [(label, spec)] = labelled([agent])
    with waiting():
        found = regret.diagnose(spec, scenario or Scenario(), episodes, seed, resolution=resolution)
    deliver(replace(found, name=label), paths, as_json)
    for path in paths:
        say(f"Saved {path}")
