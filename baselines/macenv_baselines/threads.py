"""Running kernels on several cores.

Work is cut into the same pieces whatever the number of threads, so results do not depend on it.
Threads live only for one call, so a fork never inherits a pool.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from macenv.support import checks

_chosen: int | None = None


def set_threads(count: int | None) -> None:
    """Set how many threads the solvers use. None means `MACENV_THREADS`, or else every core."""
    global _chosen
    _chosen = None if count is None else checks.integer("threads", count, 1, 1024)


def get_threads() -> int:
    """How many threads the solvers use."""
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("MACENV_THREADS", "").strip():
        return checks.integer("MACENV_THREADS", int(text) if text.isdecimal() else text, 1, 1024)
    return usable_cores()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_pieces(work: Callable[[slice], None], count: int, size: int) -> None:
    """Call `work` on consecutive slices of `range(count)`, each of at most `size` items."""
    size = max(size, 1)
    pieces = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    if len(pieces) < 2 or (threads := get_threads()) == 1:
        for piece in pieces:
            work(piece)
        return
    pool = ThreadPoolExecutor(min(threads, len(pieces)))
    try:
        list(pool.map(work, pieces))
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C waits for one piece at most
