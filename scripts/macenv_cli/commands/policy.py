"""`macenv policy`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from macenv_cli.console import waiting
from macenv_cli.options import Agents, agents_by_label
from macenv_cli.scenario_flags import with_scenario


@with_scenario
def policy(
    scenario: Any,
    agents: Agents = None,
    slot: Annotated[int, Option(help="The slot to show, from 1.")] = 1,
    left: Annotated[float, Option(help="The share of its budget that each user still has.")] = 1.0,
    out: Annotated[Path, Option(help="A .png, .pdf or .svg file.")] = Path("policy.png"),
) -> None:
    """Draw the energy spent against two users' gains."""
    from macenv import Scenario
    from macenv_agents.analysis.policy_picture import draw_policies
    from macenv_agents.reports import figures

    figures.check_suffix(out)
    with waiting() as step:
        step("asking the agents")
        figure = draw_policies(agents_by_label(agents or []), scenario or Scenario(), slot, left)
    figures.save_figure(figure, out)
    print(f"Saved {out}")
