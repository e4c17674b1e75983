"""`macenv optimum`."""

from typing import Annotated, Any

from typer import Option

from macenv_cli.console import waiting
from macenv_cli.options import AsJson, Effort, Team
from macenv_cli.scenario_flags import with_scenario


@with_scenario
def optimum(
    scenario: Any,
    effort: Effort = 1.0,
    method: Annotated[str, Option(help="auto, dp or bracket.")] = "auto",
    team: Team = False,
    as_json: AsJson = False,
) -> None:
    """Bound what the best online policy, or team, earns."""
    import macenv
    import macenv_baselines
    from macenv.support import files
    from macenv_agents.benchmark import teams
    from macenv_agents.loading.registry import default_policies

    scenario = scenario or macenv.Scenario()
    with waiting():
        rivals = default_policies(scenario, team).values()
        best = macenv_baselines.optimum(scenario, effort, method=method, agents=rivals, team=team)
    about = {"scenario": scenario.to_dict(), "version": macenv.__version__, "effort": effort}
    document = teams.header("optimum", team) | about | best.to_dict() | {"notes": scenario.notes}
    lines = [str(scenario), str(best), *scenario.notes]
    print(files.to_json(document) if as_json else "\n".join(lines) + "\n", end="")
