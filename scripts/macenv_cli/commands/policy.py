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
    from macenv_agents import plot_policies
    from macenv_agents.reports import figures

    figures.check_output(out)
    with waiting():
        figure = plot_policies(agents_by_label(agents) if agents else None, scenario, slot, left)
    figures.save_figure(figure, out)
    print(f"Saved {out}")
