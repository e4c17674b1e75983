"""Running whatever a sweep still lacks."""

import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from macenv import __version__
from macenv.support import checks, files, jobs
from macenv.support import progress as display
from macenv.support.messages import printable, say
from macenv_agents.benchmark import teams
from macenv_agents.sweep.cells import Cell
from macenv_agents.sweep.cluster import cluster_workers
from macenv_agents.sweep.dispatch import Workers, dispatch
from macenv_agents.sweep.local import local_workers
from macenv_agents.sweep.plan import PlanLike, read_plan
from macenv_agents.sweep.results import Sweep
from macenv_agents.sweep.steps import Failed, Paused, Scored
from macenv_agents.sweep.store import Store
from macenv_agents.training.sizes import check_size
from macenv_baselines.threads import usable_cores

MAX_WORKERS = 1024
_SCORING_COST = 10_000  # for the progress bar: scoring a cell takes about this many training steps


def run_sweep(
    plan: PlanLike,
    out: files.PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    rescore: bool = False,
    team: bool = False,
    progress: bool = True,
) -> Sweep:
    """Run every scenario of a plan with every agent and seed, and return the table.

    Whatever `out` already holds is reused. A cell that fails gets the status `failed`, and stops
    no other.

    Args:
        plan: A TOML file, or a dict with the same keys. A sweep's folder gives its table as it is.
        out: The sweep's folder. None means `runs/` and the file's name, or `runs/sweep` for a dict.
        workers: How many local processes to use. None means one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        rescore: Score again the cells that another version scored. Trained policies are kept.
        team: Give shares of the team optimum, as `team = true` in the plan does.
        progress: Show a progress bar, and a line for each finished cell.
    """
    if workers is not None and scheduler:
        raise ValueError("give --workers or --scheduler, not both")
    count = checks.integer(
        "workers", usable_cores() if workers is None else workers, 1, MAX_WORKERS
    )
    team = teams.checked(team)
    file = None if isinstance(plan, Mapping) else Path(plan)
    if file and file.is_dir():
        if rescore:
            raise ValueError(f"to rescore, give the plan, with {file} as its --out")
        if team > (table := Store(file).results()).team:
            raise ValueError(f"{file} holds a central sweep; give the plan, with another --out")
        return table
    store = Store(Path("runs", file.stem if file else "sweep") if out is None else Path(out))
    with nullcontext() if progress else display.hidden():
        planned = read_plan(plan, team)
        job = f"the sweep of {file}" if file else f"a sweep of {len(planned):,} cells"
        with jobs.exit_on_sigterm(), jobs.folder_lock(store.folder, job):
            cells = store.start(planned)
            try:
                missing = _missing(cells, store, rescore, progress)
                if not scheduler:
                    _check_memory(missing, store)
                pool: AbstractContextManager[Workers] = (
                    cluster_workers(scheduler)
                    if scheduler and missing
                    else local_workers(count, store.scratch)
                )
                with pool as started:
                    _run(missing, started, store, progress)
            finally:
                store.write_table()
            return store.results()


def _missing(cells: Sequence[Cell], store: Store, rescore: bool, progress: bool) -> list[Cell]:
    missing = {}
    for cell, record in zip(cells, store.results().records(), strict=True):
        if record["status"] != "done" or (rescore and record["version"] != __version__):
            missing[cell.key] = cell
    if progress:
        count = len({cell.key for cell in cells})
        say(f"{count} cells: {count - len(missing)} already done, {len(missing)} to run")
    return list(missing.values())


def _check_memory(cells: Sequence[Cell], store: Store) -> None:
    """Refuse now a training run that this machine would refuse when its turn came."""
    for cell in {(cell.scenario.root, cell.recipe): cell for cell in cells}.values():
        if cell.recipe and store.next_step(cell).policy is None:
            try:
                check_size(cell.scenario.open(), cell.recipe)
            except ValueError as error:
                raise ValueError(f"{cell}: {error}") from None


def _run(cells: Sequence[Cell], workers: Workers, store: Store, progress: bool) -> None:
    work = {c.key: 1 + (c.recipe.steps / _SCORING_COST if c.recipe else 0) for c in cells}
    done = dict.fromkeys(work, 0.0)
    finished, next_table = 0, 0.0
    store.write_table()
    with display.task(f"running {len(cells):,} cells", sum(work.values())) as advance:
        for cell, outcome in dispatch(cells, workers, store.next_step):
            store.save(key := cell.key, outcome)
            ended = isinstance(outcome, Scored | Failed)
            reached = (work[key] - 1) * (outcome.fraction if isinstance(outcome, Paused) else 1)
            advance(reached + ended - done[key])
            done[key] = reached + ended
            finished += ended
            if ended and (now := time.monotonic()) >= next_table:
                store.write_table()  # seldom enough to take a twentieth of the time at most
                next_table = now + 20 * (time.monotonic() - now)
            if isinstance(outcome, Failed):
                say(printable(f"[{finished}/{len(cells)}] {cell}: failed: {outcome.error}"))
            elif ended and progress:
                say(printable(f"[{finished}/{len(cells)}] {cell}: done"))
