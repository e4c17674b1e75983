"""Cells on this machine's processes.

A `ProcessPoolExecutor` fails all its work when one process dies, and cannot say whose it was.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from macenv_agents.sweep.cells import Cell, Outcome, run_cell
from macenv_baselines import set_threads

_ATTEMPTS = 3


def _serve(pipe: Any) -> None:
    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops us
    threading.Thread(target=leave_with_parent, daemon=True).start()
    set_threads(1)
    sys.stdout = sys.stderr
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(run_cell(pipe.recv()))


def run_locally(cells: Sequence[Cell], workers: int) -> Generator[tuple[Cell, Outcome], None, None]:
    context = multiprocessing.get_context("spawn")
    queue, lost = deque(cells), Counter[str]()
    processes: dict[Any, Any] = {}
    busy: dict[Any, Cell] = {}
    try:
        while queue or busy:
            while queue and len(busy) < workers:
                pipe = next((pipe for pipe in processes if pipe not in busy), None)
                if pipe is None:
                    pipe, theirs = context.Pipe()
                    processes[pipe] = context.Process(target=_serve, args=(theirs,), daemon=True)
                    processes[pipe].start()
                    theirs.close()
                busy[pipe] = queue.popleft()
                with suppress(ConnectionError):  # a dead worker is noticed on reading
                    pipe.send(busy[pipe])
            ready: Any = wait(list(busy))[0]
            cell = busy.pop(ready)
            try:
                outcome = ready.recv()
            except (EOFError, OSError):
                processes.pop(ready).join()
                lost[cell.key] += 1
                if lost[cell.key] < _ATTEMPTS:
                    queue.append(cell)
                    continue
                outcome = Outcome(error=f"its worker died {_ATTEMPTS} times; is memory short?")
            yield cell, outcome
    finally:
        for process in processes.values():
            process.terminate()
            process.join()
