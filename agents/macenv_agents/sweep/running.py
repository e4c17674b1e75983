"""Running whatever a sweep still lacks."""

from contextlib import closing
from pathlib import Path

from macenv.support.messages import say
from macenv_agents.reports.tables import printable
from macenv_agents.sweep.cluster import run_on_cluster
from macenv_agents.sweep.local import run_locally
from macenv_agents.sweep.plan import read_plan
from macenv_agents.sweep.store import Store
from macenv_baselines.threads import usable_cores


def run_sweep(file: Path, store: Store, workers: int | None, scheduler: str | None) -> None:
    if workers and scheduler:
        raise ValueError("give --workers or --scheduler, not both")
    cells = read_plan(file)
    store.start(cells)
    distinct = {cell.key: cell for cell in cells}
    missing = [cell for key, cell in distinct.items() if store.result(key) is None]
    say(
        f"{len(distinct)} cells: {len(distinct) - len(missing)} already done, {len(missing)} to run"
    )
    if not missing:
        return
    if scheduler:
        outcomes = run_on_cluster(missing, scheduler)
    else:
        outcomes = run_locally(missing, workers or usable_cores())
    try:
        with closing(outcomes):
            for count, (cell, outcome) in enumerate(outcomes, 1):
                store.save(cell.key, outcome)
                verdict = "done" if outcome.error is None else f"failed: {outcome.error}"
                say(printable(f"[{count}/{len(missing)}] {cell}: {verdict}"))
    finally:
        store.write_table()
