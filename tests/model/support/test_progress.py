import io
import os
import re
import runpy
import sys
import threading
import time
import types
from pathlib import Path

import pytest

from macenv.support import messages, progress


class Screen(io.StringIO):
    terminal = False

    def isatty(self):
        return self.terminal

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.005)


@pytest.fixture
def screen(monkeypatch):
    shown = Screen()
    monkeypatch.setattr(messages, "sys", types.SimpleNamespace(stderr=shown))
    monkeypatch.setattr(progress, "sys", types.SimpleNamespace(stderr=shown, modules=sys.modules))
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0.02)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.005)
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: False)
    monkeypatch.delenv("MACENV_PROGRESS", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("NO_COLOR", "1")
    return shown


def test_quick_work_shows_nothing_and_leaves_no_thread(screen, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 60)
    before = threading.active_count()
    assert list(progress.track("abc", "spelling")) == ["a", "b", "c"]
    assert (screen.getvalue(), threading.active_count()) == ("", before)


def test_a_wait_for_the_compiler_is_explained_once(screen, monkeypatch):
    monkeypatch.setattr(progress._state, "reasons_given", set())
    Path("fresh.py").write_text(
        "from macenv.support.compiled import kernel\n@kernel\ndef double(x): return 2 * x\n"
    )
    double = runpy.run_path("fresh.py")["double"]
    for number, name in [(1, "first"), (1.0, "second")]:
        with progress.task(name):
            double(number)
            screen.wait_for(name)
            screen.wait_for("compiling the solvers")
    assert screen.getvalue().count("compiling") == 1


def test_a_log_gets_an_occasional_plain_line(screen):
    with progress.task("solving", 10, done=3):
        screen.wait_for("\n")
        time.sleep(0.05)
    assert screen.getvalue().startswith("solving 30%")
    assert screen.getvalue().count("\n") == 1
    assert "\r" not in screen.getvalue()


@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_nested_tasks_share_one_line_that_messages_and_the_end_clear(screen, place, monkeypatch):
    screen.terminal = place == "terminal"
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", types.SimpleNamespace(kernelapp=None))
    with progress.task("suite", 4) as advance, progress.task("optimum"):
        advance(1)
        screen.wait_for(f"\r{'━' * 4:<16} suite 25%")
        screen.wait_for(" > optimum")
        messages.say("a warning")
    assert " \ra warning\n" in screen.getvalue()
    assert screen.getvalue().count("\n") == 1
    assert screen.getvalue()[-1] in "\r\n"


@pytest.mark.parametrize("term", ["xterm-256color", "dumb"])
def test_a_line_fits_the_terminal(screen, monkeypatch, term):
    screen.terminal = True
    monkeypatch.delenv("NO_COLOR")
    monkeypatch.setenv("TERM", term)
    with progress.task("信道" * 100, 4), progress.task("inner\n", 2):
        screen.wait_for("信道")
    plain = re.sub(r"\x1b\[[\d;]*m", "", screen.getvalue())
    assert (plain == screen.getvalue()) == (term == "dumb")
    assert max(len(line) + len(re.findall("信|道", line)) for line in plain.split("\r")) <= 80
    assert "\n" not in plain


def test_a_console_without_unicode_gets_a_plain_bar(screen, monkeypatch):
    screen.terminal = True
    monkeypatch.setattr(Screen, "encoding", "ascii")
    with progress.task("solving", 2, done=1):
        screen.wait_for(f"\r{'-' * 8:<16} solving 50%")


def test_a_lost_terminal_stops_nothing(screen):
    screen.terminal = True
    with progress.task("solving", 2) as advance:
        screen.wait_for("solving")
        screen.close()
        time.sleep(0.05)
        advance(1)
        messages.say("nobody reads this")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_shows_only_its_own_work(screen):
    screen.terminal = True
    with progress.task("the parent's"):
        screen.wait_for("the parent's")
        if not (child := os.fork()):
            try:
                with progress.task("the child's"):
                    screen.wait_for("\rthe child's")
                os._exit(0)
            finally:
                os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def test_the_estimate_leaves_out_what_was_done_before(monkeypatch):
    now = [0]
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    resumed = progress.Task("training", 100, done=50)
    now[0] = 1000
    resumed(10)
    assert resumed.text() == "training 60%, 1:06:40 left"
    now[0] = 1100
    assert resumed.text() == "training 60%, 1:05:00 left"
    now[0] = 7200
    assert resumed.text() == "training 60%, 2:00:00 so far"


def test_it_can_be_switched_off(screen, monkeypatch):
    with progress.hidden(), progress.task("solving"):
        time.sleep(0.1)
    monkeypatch.setenv("MACENV_PROGRESS", "0")
    with progress.task("solving"):
        time.sleep(0.1)
    assert not screen.getvalue()
