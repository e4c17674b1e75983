"""`macenv dataset`."""

from typing import Annotated, Any

from typer import Option

from macenv_cli.console import waiting
from macenv_cli.scenario_flags import with_scenario

_AGENT = "The agent to record, as for compare; or a standard recipe: poor, medium or expert."
_ID = "Minari's id. By default macenv/AGENT-v0, or for a recipe macenv/TASK/RECIPE-v0."
_NOISE = "Explore with this standard deviation around each action, and store the log densities."
_REFERENCE = "Store the returns that normalise a score. They need the optimum, which may be slow."


@with_scenario
def dataset(
    scenario: Any,
    agent: Annotated[str, Option(help=_AGENT)],
    dataset_id: Annotated[str | None, Option("--id", help=_ID)] = None,
    episodes: Annotated[int, Option(help="Episodes to record.")] = 1000,
    seed: Annotated[int, Option(help="Episode k is played from seed + k.")] = 0,
    noise: Annotated[float | None, Option(help=_NOISE)] = None,
    reference_scores: Annotated[bool, Option(help=_REFERENCE)] = True,
) -> None:
    """Record an agent, or a standard recipe, as a Minari dataset."""
    from macenv import Scenario
    from macenv_agents.datasets import write_dataset

    options: dict[str, Any] = {"noise": noise, "reference_scores": reference_scores}
    with waiting():
        path = write_dataset(agent, scenario or Scenario(), episodes, seed, dataset_id, **options)
        from minari import MinariDataset  # after `write_dataset` has said how to install it

    print(f"Saved {episodes:,} episodes as {MinariDataset(path / 'data').id}, in {path}")
