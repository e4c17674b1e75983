"""Showing how far a long piece of work has come.

Quick work shows nothing. After a few seconds, a terminal or a notebook gets one line with a bar,
and a log gets a plain line now and then. `MACENV_PROGRESS=0` switches both off. A thread does the
drawing, so that time is seen to pass even within one long call.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich.cells import cell_len, set_cell_size

from macenv.support import messages

Item = TypeVar("Item")

PATIENCE_SECONDS = 2.0
_REDRAW_SECONDS = 0.25
_LOG_SECONDS = (10, 300)  # the least and the most between a log's lines
_BAR_WIDTH = 16


class Task:
    """Call it, from any thread, with how much more is done. Its fields may be changed."""

    def __init__(self, description: str, total: float | None, done: float) -> None:
        self.description, self.total, self.done = description, total, done
        self._began = self._advanced = time.monotonic()
        self._done_before = done

    def __call__(self, amount: float) -> None:
        with _state.lock:
            self.done += amount
            self._advanced = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def text(self, bar: bool = False) -> str:
        words = messages.printable(self.description) or "working"
        if not self.total:
            return f"{words}, {_clock(self.seconds)} so far"
        fraction = min(self.done / self.total, 1)
        if bar:
            words += f" [{'#' * int(fraction * _BAR_WIDTH):-<{_BAR_WIDTH}}]"
        left = 0.0
        if self.done > self._done_before:
            pace = (self._advanced - self._began) / (self.done - self._done_before)
            left = pace * (self.total - self.done) - (time.monotonic() - self._advanced)
        if left <= 0:  # there is no pace yet, or it has proved wrong
            return f"{words} {int(100 * fraction)}%, {_clock(self.seconds)} so far"
        return f"{words} {int(100 * fraction)}%, {_clock(left)} left"


class _State:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.tasks: list[Task] = []
        self.hiding = 0
        self.display: tuple[threading.Thread, threading.Event] | None = None


_state = _State()
if hasattr(os, "register_at_fork"):  # a child inherits neither the work nor the thread
    os.register_at_fork(after_in_child=lambda: _State.__init__(_state))


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def _line(width: int, bar: bool) -> str:
    """The open tasks from the outermost in, less those that do not fit."""
    everything = list(_state.tasks)
    named = [each for each in everything if each.description]
    lasting = [each for each in named if each.seconds >= PATIENCE_SECONDS / 2]
    tasks = lasting or named[:1] or everything[:1]
    while True:
        barred = next((each for each in tasks if each.total), None) if bar else None
        line = " > ".join(each.text(each is barred) for each in tasks)
        if cell_len(line) <= width or len(tasks) <= 1:
            return set_cell_size(line, width).rstrip()
        tasks.remove(next((each for each in tasks if not each.total), tasks[len(tasks) // 2]))


def _display(finished: threading.Event) -> None:
    began = time.monotonic()
    if finished.wait(PATIENCE_SECONDS):
        return
    in_notebook = hasattr(sys.modules.get("ipykernel"), "kernelapp")
    live = in_notebook or getattr(sys.stderr, "isatty", bool)()
    next_line = 0.0
    while True:
        seconds = time.monotonic() - began
        if _state.hiding:
            messages.show_status("")
        elif live:
            columns = 120 if in_notebook else shutil.get_terminal_size().columns
            messages.show_status(_line(columns - 1, bar=True))
        elif seconds >= next_line and (line := _line(200, bar=False)):
            messages.say(f"{line} ...")
            next_line = seconds + min(max(seconds / 4, _LOG_SECONDS[0]), _LOG_SECONDS[1])
        if finished.wait(_REDRAW_SECONDS):
            messages.show_status("")
            return


@contextmanager
def task(description: str, total: float | None = None, done: float = 0) -> Iterator[Task]:
    """Gives a function that takes how much more of `total` is done. Tasks may nest.

    Work that resumes gives what it had `done`, which then does not count towards its pace.
    """
    opened = Task(description, total, done)
    try:
        with _state.lock:
            _state.tasks.append(opened)
            if _state.display is None and os.environ.get("MACENV_PROGRESS") != "0":
                finished = threading.Event()
                thread = threading.Thread(target=_display, args=[finished], daemon=True)
                thread.start()
                _state.display = thread, finished
        yield opened
    finally:
        with _state.lock:
            _state.tasks = [each for each in _state.tasks if each is not opened]
            ended, _state.display = (
                (None, _state.display) if _state.tasks else (_state.display, None)
            )
        if ended:
            ended[1].set()
            ended[0].join()


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    with task(description, len(items)) as advance:
        for item in items:
            yield item
            advance(1)


@contextmanager
def hidden() -> Iterator[None]:
    """No progress is shown within this block."""
    with _state.lock:
        _state.hiding += 1
    try:
        yield
    finally:
        with _state.lock:
            _state.hiding -= 1
