"""The commands and their flags. Each hands its work to the library or to a module beside this."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from macenv_cli import options as shared
from macenv_cli.console import say, waiting
from macenv_cli.options import Agents, AsJson, Effort, Episodes, Seed

app = Typer(
    no_args_is_help=True, add_completion=False, rich_markup_mode=None,
    pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]},
)  # fmt: skip
Outputs = Annotated[
    list[Path] | None,
    Option(
        "--out",
        metavar="FILE",
        help="Also write this .json, .csv, .png, .pdf or .svg file. Repeatable.",
    ),
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"macenv {version('macenv')}")
        raise Exit


@app.callback()
def settings(
    threads: Annotated[
        int | None, Option(min=1, help="For the solvers. Default: all cores.")
    ] = None,
    no_cache: Annotated[
        bool, Option("--no-cache", help="Solve afresh, and store nothing.")
    ] = False,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Agents on a fading multiple-access channel, measured against the true optimum."""
    if threads:
        os.environ["MACENV_THREADS"] = str(threads)
    if no_cache:
        os.environ["MACENV_NO_CACHE"] = "1"


@app.command()
@shared.with_scenario
def compare(
    scenario: Any,
    agents: Agents = None,
    with_defaults: Annotated[
        bool, Option("--with-defaults", help="Show the built-in agents beside those named.")
    ] = False,
    episodes: Episodes = 10_000,
    seed: Seed = 0,
    effort: Effort = 1.0,
    as_json: AsJson = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, and nothing else.")] = False,
    out: Outputs = None,
    plot: Annotated[Path | None, Option(help="Draw the shares in this file.")] = None,
) -> None:
    """Compare agents, each as a share of the optimum."""
    import macenv_agents
    from macenv_agents import figures, results

    if as_json and as_csv:
        raise ValueError("give --json or --csv, not both; --out writes further files")
    for path in out or []:
        figures.check_suffix(path, results.SUFFIXES)
    if plot:
        figures.check_suffix(plot)
    with waiting() as step:
        result = macenv_agents.compare(
            shared.agents_by_label(agents) if agents else None, scenario, episodes, seed,
            with_defaults=with_defaults, effort=effort, on_status=step,
        )  # fmt: skip
    print(result.to_json() if as_json else result.to_csv() if as_csv else f"{result}\n", end="")
    for path in (out or []) + ([plot] if plot else []):
        result.save(path)


@app.command()
@shared.with_scenario
def train(
    scenario: Any,
    algorithm: Annotated[str, Argument(help="ppo or sac.")] = "ppo",
    out: Annotated[
        Path | None, Option(help="The run's folder. Default: runs/ALGORITHM-seedSEED.")
    ] = None,
    seed: Annotated[int | None, Option(help="Fixes the whole run. Default 0.")] = None,
    steps: Annotated[int | None, Option(help="Environment steps. Default: the recipe's.")] = None,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Change a setting of the recipe. Repeatable."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's run.")] = False,
) -> None:
    """Train PPO or SAC, and save the policy."""
    import macenv_agents
    from macenv_agents.recipes import make_recipe

    recipe: dict[str, Any] = shared.assignments(changes or [], "--set") | (
        {} if steps is None else {"steps": steps}
    )
    make_recipe(algorithm, recipe)  # or a setting could pass for one of train's own arguments
    folder = out or Path("runs") / f"{algorithm}-seed{seed or 0}"
    try:
        macenv_agents.train(
            algorithm, scenario, seed, out=folder, resume=resume, overwrite=overwrite, **recipe
        )
    except KeyboardInterrupt:
        if (folder / "run.json").exists():
            again = shlex.join(["macenv", "train", algorithm, "--out", str(folder), "--resume"])
            say(f"Stopped. To go on from the last checkpoint: {again}")
        raise
    print(f"The run is complete: {folder / 'policy.npz'}, with its curve in {folder / 'curve.png'}")


@app.command()
@shared.with_scenario
def optimum(
    scenario: Any,
    effort: Effort = 1.0,
    method: Annotated[str, Option(help="auto, dp or bracket.")] = "auto",
    as_json: AsJson = False,
) -> None:
    """Bound what the best online policy earns."""
    import macenv
    import macenv_baselines
    from macenv import files
    from macenv_agents.shipped import shipped_policies

    scenario = scenario or macenv.Scenario()
    with waiting() as step:
        step("finding the optimum")
        rivals = shipped_policies(scenario).values()
        best = macenv_baselines.optimum(scenario, effort, method=method, agents=rivals)
    about = {"scenario": scenario.to_dict(), "version": macenv.__version__, "effort": effort}
    document = files.header("optimum", 1) | about | best.to_dict()
    print(files.to_json(document) if as_json else f"{scenario}\n{best}\n", end="")


@app.command()
@shared.with_scenario
def policy(
    scenario: Any,
    agents: Agents = None,
    slot: Annotated[int, Option(help="The slot to show, from 1.")] = 1,
    left: Annotated[float, Option(help="The share of its budget that each user still has.")] = 1.0,
    out: Annotated[Path, Option(help="A .png, .pdf or .svg file.")] = Path("policy.png"),
) -> None:
    """Draw the energy spent against two users' gains."""
    from macenv import Scenario
    from macenv_agents import figures
    from macenv_cli.policy_picture import draw_policies

    figures.check_suffix(out)
    with waiting() as step:
        step("asking the agents")
        figure = draw_policies(
            shared.agents_by_label(agents or []), scenario or Scenario(), slot, left
        )
    figures.save_figure(figure, out)
    print(f"Saved {out}")


@app.command()
def paper(
    out: Annotated[Path, Option(help="A folder for the plots and their data.")] = Path("paper"),
    episodes: Episodes = 10_000,
    seed: Seed = 0,
    max_users: Annotated[int, Option(min=1, help="Where the plots against N end.")] = 64,
) -> None:
    """Redraw the paper's four plots, with their data."""
    from macenv_cli.paper import redraw

    with waiting() as step:
        written = redraw(out, episodes, seed, max_users, step)
    print("\n".join(f"Saved {path}" for path in written))


@app.command()
@shared.with_trace_options
def trace(
    options: dict[str, Any],
    file: Annotated[Path, Argument(help="A text table, .npy, .npz or .mat.")],
    horizon: Annotated[int, Option(min=1, help="For counting the episodes that it gives.")] = 5,
    out: Annotated[
        Path | None, Option("--out", "--plot", help="The plot. Default: NAME-trace.png, here.")
    ] = None,
) -> None:
    """Show what is read from a file of measured gains."""
    from macenv_cli.trace_report import report

    report(file, options, horizon, out or Path(f"{file.stem}-trace.png"))


@app.command()
def suite(
    agents: Annotated[
        list[str] | None,
        Option(
            "--agent",
            metavar="LABEL=AGENT",
            help="As for compare. In a path, {task} stands for the task and * matches training "
            "seeds. Agents with one label are runs of one method. Repeatable.",
        ),
    ] = None,
    tasks: Annotated[
        list[str] | None, Option("--task", metavar="NAME", help="Default: all. Repeatable.")
    ] = None,
    episodes: Annotated[int | None, Option(help="Published scores use the default.")] = None,
    as_json: AsJson = False,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Also write this .json, .csv, .md, .png, .pdf or .svg file. Repeatable.",
        ),
    ] = None,
) -> None:
    """Score agents on the benchmark's eight tasks."""
    from macenv_agents import figures, leaderboard, run_suite
    from macenv_agents.suite import EPISODES

    for path in out or []:
        figures.check_suffix(path, leaderboard.SUFFIXES)
    runs: dict[str, list[str]] = {}
    for label, agent in shared.labelled(agents or []):
        runs.setdefault(label, []).append(agent)
    methods = {label: each if len(each) > 1 else each[0] for label, each in runs.items()}
    with waiting() as step:
        board = run_suite(
            methods, tasks, EPISODES if episodes is None else episodes, on_status=step
        )
    print(board.to_json() if as_json else f"{board}\n", end="")
    for path in out or []:
        board.save(path)


@app.command()
def sweep(
    file: Annotated[Path, Argument(help="A TOML file; or a sweep's folder, to show its table.")],
    out: Annotated[
        Path | None, Option(help="The sweep's folder. Default: runs/ and the file's name.")
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local processes. Default: a core each.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
) -> None:
    """Run a grid of scenarios, agents and seeds."""
    from macenv_cli.sweep.running import run_sweep
    from macenv_cli.sweep.store import Store

    store = Store(file if file.is_dir() else out or Path("runs") / file.stem)
    if not file.is_dir():
        run_sweep(file, store, workers, scheduler)
    print(store.table())
    if any(record["status"] == "failed" for record in store.records()):
        raise Exit(1)


@app.command()
@shared.with_scenario
def dataset(
    scenario: Any,
    agent: Annotated[str, Option(help="The agent to record, as for compare.")],
    dataset_id: Annotated[str, Option("--id", help="Minari's id, such as macenv/cec-v0.")],
    episodes: Annotated[int, Option(help="Episodes to record.")] = 1000,
    seed: Annotated[int, Option(help="Episode k is played from seed + k.")] = 0,
) -> None:
    """Record an agent as a Minari dataset."""
    from macenv import Scenario, checks

    checks.require_extra("minari", "a dataset", "minari", "h5py")
    from macenv_cli.dataset import write_dataset

    with waiting() as step:
        step("recording")
        path = write_dataset(agent, scenario or Scenario(), episodes, seed, dataset_id)
    print(f"Saved {episodes:,} episodes as {dataset_id}, in {path}")
