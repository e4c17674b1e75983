"""Workers on this machine.

They are plain subprocesses. `multiprocessing` would run the user's script again in each, unless it
has a main guard; its pools cannot say whose work killed a process; and on Windows it cannot wait
for more than 63.
"""

import json
import os
import pickle
import queue
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from macenv_agents.sweep.steps import Outcome, Step
from macenv_agents.sweep.worker import GREETING

_GRACE_SECONDS = 3
# Ctrl-C reaches every process, and it is the sweep that stops its workers.
_PROGRAM = """
import json, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = json.loads(sys.argv[1])
from macenv_agents.sweep.worker import serve
serve(sys.argv[2])
"""

Ended = tuple[str, Outcome | None]


class _Worker:
    """A process, and a thread that passes it steps and waits for their outcomes."""

    def __init__(self, scratch: Path, ended: "queue.SimpleQueue[Ended]") -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, json.dumps(list(map(str, sys.path))), scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"MACENV_THREADS": "1", "MACENV_PROGRESS": "0"},
        )
        self.steps = queue.SimpleQueue[Step | None]()
        self.thread = threading.Thread(target=self._relay, args=[ended], daemon=True)
        self.thread.start()

    def _relay(self, ended: "queue.SimpleQueue[Ended]") -> None:
        requests, replies = self.process.stdin, self.process.stdout
        assert requests is not None
        assert replies is not None
        while replies.readline() not in (GREETING, b""):  # a site's start-up scripts may print
            pass
        while step := self.steps.get():
            try:
                pickle.dump(step, requests)
                requests.flush()
                outcome = pickle.load(replies)
            except Exception:  # whatever a broken pipe or half a message gives
                self.process.kill()
                self.process.wait()
                outcome = None
            ended.put((step.cell.key, outcome))

    def close(self, deadline: float) -> None:
        self.steps.put(None)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(max(deadline - time.monotonic(), 0))
        self.process.kill()
        self.process.wait()
        self.thread.join(_GRACE_SECONDS)
        for pipe in (self.process.stdin, self.process.stdout):
            if pipe and not self.thread.is_alive():
                with suppress(OSError):
                    pipe.close()


class _Processes:
    def __init__(self, count: int, scratch: Path) -> None:
        self._count, self._scratch = count, scratch
        self.started: dict[Hashable, _Worker] = {}
        self._ended = queue.SimpleQueue[Ended]()

    def capacity(self, backlog: int) -> Mapping[Hashable, int]:
        return dict.fromkeys(range(self._count), 1)

    def start(self, worker: Hashable, step: Step) -> None:
        if worker in self.started and self.started[worker].process.poll() is not None:
            self.started.pop(worker).close(0)
        if worker not in self.started:
            self.started[worker] = _Worker(self._scratch, self._ended)
        self.started[worker].steps.put(step)

    def wait(self) -> Sequence[Ended]:
        try:
            return [self._ended.get(timeout=0.5)]
        except queue.Empty:
            return []


@contextmanager
def local_workers(count: int, scratch: Path) -> Iterator[_Processes]:
    """Up to `count` workers, each started when first needed. `scratch` is theirs to fill."""
    processes = _Processes(count, scratch.absolute())
    try:
        scratch.mkdir(exist_ok=True)
        yield processes
    finally:
        for worker in processes.started.values():
            worker.process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        for worker in processes.started.values():
            worker.close(deadline)
        shutil.rmtree(scratch, ignore_errors=True)
