"""A local worker's process. It reads steps from stdin, and writes their outcomes to stdout."""

import functools
import os
import pickle
import queue
import sys
import threading
import warnings
from contextlib import suppress

from macenv.support.jobs import exit_on_sigterm
from macenv.support.messages import say
from macenv_agents.sweep.steps import Step, run_step

GREETING = b"macenv worker\n"


def serve(scratch: str) -> None:
    # The pipes are ours alone: an agent reads nothing, and what it prints goes to stderr.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    say_once = functools.cache(say)
    warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
    steps = queue.SimpleQueue[Step]()

    def listen() -> None:
        try:
            with suppress(EOFError):
                while True:
                    steps.put(pickle.load(requests))
        finally:
            os._exit(1)  # the sweep is gone

    threading.Thread(target=listen, daemon=True).start()
    try:
        with exit_on_sigterm():
            replies.write(b"\n" + GREETING)
            while True:
                replies.flush()
                pickle.dump(run_step(steps.get(), scratch), replies)
    finally:
        os._exit(1)  # without waiting for an agent's threads
