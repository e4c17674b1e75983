"""Showing how far a long piece of work has come.

Quick work shows nothing. After a few seconds, a terminal or a notebook gets one line with a bar,
and a log gets a plain line now and then. `MACENV_PROGRESS=0` switches both off. A thread does the
drawing, so that time is seen to pass even within one long call.

`rich` renders the line, and `messages` writes it: rich's own live display needs ipywidgets in a
notebook, and exits when a pipe breaks.
"""

import io
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeVar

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

    def text(self) -> str:
        words = messages.printable(self.description) or "working"
        so_far = f"{timedelta(seconds=round(self.seconds))} so far"
        if not self.total:
            return f"{words}, {so_far}"
        left = 0.0
        if self.done > self._done_before:
            pace = (self._advanced - self._began) / (self.done - self._done_before)
            left = pace * (self.total - self.done) - (time.monotonic() - self._advanced)
        # No time seems left while there is no pace yet, or once the pace has proved wrong.
        clock = f"{timedelta(seconds=round(left))} left" if left > 0 else so_far
        return f"{words} {min(int(100 * self.done / self.total), 100)}%, {clock}"


class _State:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.tasks: list[Task] = []
        self.hiding = 0
        self.reason: str | None = None
        self.reasons_given: set[str] = set()
        self.display: tuple[threading.Thread, threading.Event] | None = None


_state = _State()
if hasattr(os, "register_at_fork"):  # a child inherits neither the work nor the thread
    os.register_at_fork(after_in_child=lambda: _State.__init__(_state))


def _shown() -> list[Task]:
    """The named tasks that have lasted a while, from the outermost in; or else the first one."""
    named = [each for each in _state.tasks if each.description]
    lasting = [each for each in named if each.seconds >= PATIENCE_SECONDS / 2]
    return [] if _state.hiding else lasting or named[:1] or _state.tasks[:1]


def _with_bar(text: str, tasks: list[Task], width: int) -> str:
    """`text` after a bar for the outermost task that has a total, cut to `width` cells."""
    from rich import console, progress_bar, table
    from rich.text import Text

    bars = [progress_bar.ProgressBar(t.total, t.done, _BAR_WIDTH) for t in tasks if t.total]
    row = table.Table.grid(padding=(0, 1))
    row.add_row(*bars[:1], Text(text, no_wrap=True, overflow="crop"))
    like_stderr = io.TextIOWrapper(io.BytesIO(), getattr(sys.stderr, "encoding", None) or "utf-8")
    page = console.Console(file=like_stderr, width=width, force_terminal=True, force_jupyter=False)
    page.no_color |= page.legacy_windows
    with page.capture() as drawn:
        page.print(row, width=width)
    return drawn.get().rstrip()


def _display(finished: threading.Event) -> None:
    began, pause, next_line = time.monotonic(), PATIENCE_SECONDS, 0.0
    in_notebook = hasattr(sys.modules.get("ipykernel"), "kernelapp")
    while not finished.wait(pause):
        pause, seconds, tasks = _REDRAW_SECONDS, time.monotonic() - began, _shown()
        text = " > ".join(each.text() for each in tasks)
        with messages.writing():
            if text and (reason := _state.reason) and reason not in _state.reasons_given:
                _state.reasons_given.add(reason)
                messages.say(reason)
            if text and (in_notebook or getattr(sys.stderr, "isatty", bool)()):
                columns = 120 if in_notebook else shutil.get_terminal_size().columns
                messages.show_status(_with_bar(text, tasks, columns - 1), in_notebook)
            elif text and seconds >= next_line:
                messages.say(f"{text} ...")
                next_line = seconds + min(max(seconds / 4, _LOG_SECONDS[0]), _LOG_SECONDS[1])
            else:
                messages.show_status("")
    messages.show_status("")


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
            ended = None
            if not _state.tasks:
                ended, _state.display, _state.reason = _state.display, None, None
        if ended:
            ended[1].set()
            ended[0].join()


def explain_wait(reason: str) -> None:
    """Say `reason`, once in a process, if the tasks under way last long enough to be shown."""
    with _state.lock:
        _state.reason = reason if _state.tasks else None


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
