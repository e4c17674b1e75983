"""Cells on a Dask cluster. Its scheduler runs a lost worker's cell again."""

from collections.abc import Generator, Sequence

from macenv.support import checks
from macenv.support.messages import explain, say
from macenv_agents.sweep.cells import Cell, Outcome, run_cell


def run_on_cluster(
    cells: Sequence[Cell], address: str
) -> Generator[tuple[Cell, Outcome], None, None]:
    checks.require_extra("dask", "--scheduler", "distributed")
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            say("waiting for the cluster's first worker ...")
        futures = {client.submit(run_cell, cell, pure=False): cell for cell in cells}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # such as a cell that has killed several workers
                outcome = Outcome(error=explain(error))
            yield futures.pop(future), outcome
            future.release()  # or losing its worker later would have it computed again
