"""`macenv dataset`."""

from typing import Annotated, Any

from typer import Option

from macenv_cli.console import waiting
from macenv_cli.scenario_flags import with_scenario


@with_scenario
def dataset(
    scenario: Any,
    agent: Annotated[str, Option(help="The agent to record, as for compare.")],
    dataset_id: Annotated[str, Option("--id", help="Minari's id, such as macenv/cec-v0.")],
    episodes: Annotated[int, Option(help="Episodes to record.")] = 1000,
    seed: Annotated[int, Option(help="Episode k is played from seed + k.")] = 0,
) -> None:
    """Record an agent as a Minari dataset."""
    from macenv import Scenario
    from macenv_agents.datasets import write_dataset

    with waiting():
        path = write_dataset(agent, scenario or Scenario(), episodes, seed, dataset_id)
    print(f"Saved {episodes:,} episodes as {dataset_id}, in {path}")
