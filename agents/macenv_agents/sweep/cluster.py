"""Workers on a Dask cluster.

Each step is pinned to a worker. Left to itself, the scheduler would pass a step that kills its
worker from one to the next, and blame every step that was queued beside it.
"""

import logging
import queue
import threading
import time
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from macenv.support import checks, progress
from macenv.support.messages import explain, say
from macenv_agents.sweep.parcels import LARGE_BYTES, Parcel
from macenv_agents.sweep.steps import Failed, Outcome, Paused, Scored, Step, Trained, run_step

_CONNECT_SECONDS, _ANSWER_SECONDS = 10, 300
_POLL_SECONDS = 0.5
_MOST_PLACEHOLDERS = 10_000
_LOGGERS = ("distributed.batched", "distributed.client", "distributed.core")


def _with_parts(step: Step, large: Mapping[str, bytes]) -> Step:
    """`step` with `large` in place of its parts of those names."""

    def changed(parcel: Parcel) -> Parcel:
        return Parcel(parcel.root, {key: large.get(key, own) for key, own in parcel.parts.items()})

    cell = step.cell
    attachment = cell.attachment and changed(cell.attachment)
    return step._replace(cell=replace(cell, scenario=changed(cell.scenario), attachment=attachment))


class _Opaque:
    """Keeps Dask from looking into a step's tuples for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def macenv_step(step: _Opaque, large: Mapping[str, bytes]) -> Outcome:
    from distributed import get_worker

    return run_step(_with_parts(step.content, large), get_worker().local_directory)


def macenv_data(part: _Opaque) -> Any:
    return part.content


class _Cluster:
    def __init__(self, client: Any, address: str, status: progress.Task) -> None:
        self._client, self._address, self._status = client, address, status
        self._threads: dict[Hashable, int] = {}
        self._running: dict[str, tuple[Any, Hashable]] = {}
        self._data: dict[str, Any] = {}
        self._placeholders: list[Any] = []
        self._fetched = queue.SimpleQueue[tuple[str, Any, Outcome | None]]()
        self._next_poll = 0.0

    def check_connection(self, error: Exception | None = None) -> None:
        if self._client.status != "running" or isinstance(error, OSError):
            raise ConnectionError(
                f"lost the Dask scheduler at {self._address}. Finished cells and checkpoints are "
                "saved; run the sweep again to go on"
            ) from error

    def _poll(self) -> None:
        self.check_connection()
        try:
            self._threads = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
        except OSError as error:
            self.check_connection(error)

    def capacity(self, backlog: int) -> Mapping[Hashable, int]:
        if time.monotonic() >= self._next_poll:
            self._poll()
            self._next_poll = time.monotonic() + _POLL_SECONDS
            self._request_threads(backlog + len(self._running))
        if self._threads:
            self._status.description = ""
        elif not self._status.description:
            say(f"no worker is connected to {self._address}; waiting (Ctrl-C loses nothing)")
            self._status.description = "waiting for a worker"
        return self._threads

    def _request_threads(self, threads: int) -> None:
        """Make an adaptive cluster grow to `threads`, by giving it tasks that can never run.

        Its target is the expected time of all its tasks over `target-duration`. It times tasks by
        name, so these have a name of their own, and keep the time that it assumes for a new one.
        """
        from dask import config
        from dask.utils import parse_timedelta

        target = parse_timedelta(config.get("distributed.adaptive.target-duration"))
        assumed = parse_timedelta(config.get("distributed.scheduler.unknown-task-duration"))
        short = threads > sum(self._threads.values())
        wanted = min(round(threads * target / assumed), _MOST_PLACEHOLDERS) if short else 0
        del self._placeholders[wanted:]
        if more := wanted - len(self._placeholders):
            options = {"key": "macenv_waiting", "resources": {"macenv-backlog": 1}, "pure": False}
            self._placeholders += self._client.map(macenv_data, [_Opaque(None)] * more, **options)

    def start(self, worker: Hashable, step: Step) -> None:
        parts = {**step.cell.scenario.parts, **(step.cell.attachment or Parcel("", {})).parts}
        large = [name for name, part in parts.items() if len(part) >= LARGE_BYTES]
        options = {"workers": [worker], "pure": False}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            for name in large:
                # The scheduler can repeat a task if its worker dies. Scattered data would be lost.
                if name not in self._data or self._data[name].status in ("error", "cancelled"):
                    self._data[name] = self._client.submit(
                        macenv_data, _Opaque(parts[name]), allow_other_workers=True, **options
                    )
            light = _Opaque(_with_parts(step, dict.fromkeys(large, b"")))
            data = {name: self._data[name] for name in large}
            future = self._client.submit(macenv_step, light, data, **options)
        self._running[step.cell.key] = future, worker
        fetcher = threading.Thread(target=self._fetch, args=[step.cell.key, future], daemon=True)
        fetcher.start()  # in a thread, since fetching from a worker that has died never returns

    def _fetch(self, key: str, future: Any) -> None:
        from distributed import KilledWorker

        try:
            outcome = future.result()
        except (CancelledError, KilledWorker, OSError):
            outcome = None
        except Exception as error:  # such as a worker without macenv
            outcome = Failed(explain(error))
        self._fetched.put((key, future, outcome))

    def wait(self) -> Sequence[tuple[str, Outcome | None]]:
        ended: dict[str, Outcome | None] = {
            key: None
            for key, (future, worker) in self._running.items()
            if worker not in self._threads and not future.done()
        }
        if not ended:
            with suppress(queue.Empty):
                key, future, outcome = self._fetched.get(timeout=_POLL_SECONDS)
                if key in self._running and self._running[key][0] is future:
                    ended[key] = outcome
        for key, outcome in ended.items():
            if not isinstance(outcome, Paused | Trained | Scored):
                self._poll()  # it is no fault of the cell's if the scheduler has gone
            self._running.pop(key)[0].cancel()
        return list(ended.items())


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Dask logs a traceback for each connection that a lost scheduler breaks."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(drop)
    try:
        yield
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(drop)


@contextmanager
def cluster_workers(address: str) -> Iterator[_Cluster]:
    checks.require_extra("dask", "--scheduler", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    with _quiet_logs(), progress.task("") as status:
        cluster = _Cluster(client, address, status)
        try:
            yield cluster
        except Exception:
            cluster.check_connection()  # the client has many ways to say that it is cut off
            raise
        finally:
            with suppress(OSError):
                client.close()
