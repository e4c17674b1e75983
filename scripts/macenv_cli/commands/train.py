"""`macenv train`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from macenv_cli.options import assignments
from macenv_cli.scenario_flags import with_scenario


@with_scenario
def train(
    scenario: Any,
    algorithm: Annotated[str, Argument(help="A learner, such as ppo, sac or mappo.")] = "ppo",
    out: Annotated[
        Path | None, Option(help="The run's folder. Default: runs/ALGORITHM-seedSEED.")
    ] = None,
    seed: Annotated[int | None, Option(help="Fixes the whole run. Default 0.")] = None,
    steps: Annotated[
        int | None, Option(help="Environment steps, to which the recipe is fitted.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Change a setting of the recipe. Repeatable."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's run.")] = False,
) -> None:
    """Train a learner, and save its policy.

    For example: macenv train ppo --task drift --steps 100000 --out runs/mine
    """
    import macenv_agents
    from macenv.support.messages import command_line, say
    from macenv_agents.training.recipes import make_recipe

    recipe: dict[str, Any] = assignments(changes or [], "--set") | (
        {} if steps is None else {"steps": steps}
    )
    make_recipe(algorithm, recipe)  # or a setting could pass for one of train's own arguments
    folder = out or Path("runs") / f"{algorithm}-seed{seed or 0}"
    try:
        macenv_agents.train(
            algorithm, scenario, seed, out=folder, resume=resume, overwrite=overwrite, **recipe
        )
    except (KeyboardInterrupt, SystemExit):
        if (folder / "run.json").exists():
            again = command_line(["macenv", "train", algorithm, "--out", str(folder), "--resume"])
            say(f"Stopped. To go on from the last checkpoint: {again}")
        raise
    print(f"The run is complete: {folder / 'policy.npz'}, with its curve in {folder / 'curve.png'}")
