"""Whatever a message advises works on that file: in Python, and through each kind of flag."""

import re
import shlex
import shutil
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import typer

from macenv import Scenario, load_trace
from macenv.channels.replay import TRAIN_FRACTION, stretches
from macenv_agents.reports import figures
from macenv_agents.reports import trace as report
from macenv_cli.commands.trace import trace as trace_command
from macenv_cli.scenario_flags import with_scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLES = Path(__file__).parents[2] / "data" / "misread"
FIRST_TRIES = [{}, {"unit": "db"}, {"negatives": "zero"}, {"unit": "linear", "columns": 2}]
ROWS = "".join(f"{slot},{-60 - slot % 7},{-70.5 - slot % 5}\n" for slot in range(2, 14))
WRITTEN = {
    "two markers.csv": "time,a,b\n0,lost,-200\n1,inf,-200\n" + ROWS,
    "numbered.csv": "1,0,2\n" + "".join(f"{u},{1.5 + u + t},7\n" for t in range(9) for u in (1, 2)),
    "commas.csv": "".join(f"-6{slot % 7},{slot % 4}5\n" for slot in range(12)),
}
PLAYED = []


@cache
def commands():
    """`macenv trace`, and a command that takes a scenario as `compare` and `train` do."""
    app = typer.Typer()
    app.command("trace")(trace_command)

    @app.command("play")
    @with_scenario
    def play(scenario):
        PLAYED.append(scenario)

    return typer.main.get_command(app)


def run(words):
    commands().main(words, standalone_mode=False)


def messages(build):
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            build()
        except ValueError as error:
            return [str(error)]
    return [str(each.message) for each in warned]


def advised_options(message):
    found = re.search(r"; give (\w+=.*?)\.?$", message.splitlines()[0])
    ways = found[1].split(", or ") if found else []
    return [eval(f"dict({way.replace(' and ', ', ')})") for way in ways]


def lines(message, start):
    return [shlex.split(line) for line in message.splitlines() if line.startswith(f"  {start} ")]


def replayable(trace, slots):
    windows = stretches(trace.complete, slots, TRAIN_FRACTION)[1].values()
    return all(map(len, windows))


@pytest.mark.parametrize(
    "name", [*sorted(p.name for p in SAMPLES.iterdir() if p.suffix != ".toml"), *WRITTEN]
)
def test_every_advice_works(name, monkeypatch):
    if name in WRITTEN:
        Path(name).write_text(WRITTEN[name])
    else:
        shutil.copy(SAMPLES / name, name)
    shown = []
    monkeypatch.setattr(report, "trace_figure", lambda trace, *_: shown.append(trace))
    monkeypatch.setattr(figures, "save_figure", lambda *_: None)
    for given in FIRST_TRIES:
        harvest = {"model": "trace", "path": name, "mean": 0.1, **given}
        for message in messages(lambda: load_trace(name, **given)):  # noqa: B023
            traces = [load_trace(name, **given | fix) for fix in advised_options(message)]
            if not (advised := lines(message, "macenv")):
                continue
            [refusal] = messages(lambda: Scenario(horizon=1, harvest=harvest))  # noqa: B023
            harvests = lines(refusal, "--harvest")
            for trace, words, as_harvest in zip(traces, advised, harvests, strict=True):
                run(words[1:])
                np.testing.assert_array_equal(shown.pop().gains, trace.gains)
                if replayable(trace, 2):
                    run(["play", "--horizon", "1", "--trace", *words[2:]])
                    run(["play", "--horizon", "1", *as_harvest])
                    fading, power = PLAYED.pop(-2).channel, PLAYED.pop().arrivals
                    assert power.fingerprint.startswith(fading.fingerprint)


def test_on_windows_advice_is_in_double_quotes(monkeypatch):
    Path("my log.csv").write_text("time,a,b\n1,-9999,-70\n" + ROWS)
    monkeypatch.setattr("macenv.support.messages.sys", SimpleNamespace(platform="win32"))
    harvest = {"model": "trace", "path": "my log.csv", "mean": 0.1}
    [message] = messages(lambda: Scenario(harvest=harvest))
    assert 'macenv trace "my log.csv" --missing -9999' in message
    assert r'--harvest "{\"model\": \"trace\", \"path\": \"my log.csv\",' in message


def test_faults_that_follow_each_other_are_settled_in_one_command():
    Path("t.csv").write_text(WRITTEN["two markers.csv"])
    [message] = messages(lambda: load_trace("t.csv"))
    assert advised_options(message)[0] == {"missing": ["lost", "inf", -200]}


def test_an_option_that_leaves_the_fault_is_not_advised():
    Path("t.csv").write_text("time,a,b\n1,-9999,-70\n" + ROWS)
    [message] = messages(lambda: load_trace("t.csv"))
    assert advised_options(message) == [{"missing": -9999}]
    assert "Also" not in message


def test_nothing_is_advised_where_no_option_is_enough():
    Path("t.csv").write_text("time,a,b\n0,lost,-70\n1,-61,-7o\n" + ROWS)
    [message] = messages(lambda: load_trace("t.csv"))
    assert re.search(r"'lost'.*Also, line 3.*'-7o'", message)
    assert not advised_options(message)
    assert not lines(message, "macenv")


@pytest.mark.parametrize("word", ["False", "false"])
def test_a_switch_within_the_harvest_flag_is_not_taken_for_true(word):
    Path("t.csv").write_text("1.5,2.5\n2.5,0.5\n" * 6)
    run(
        [
            "play",
            "--horizon",
            "1",
            "--harvest",
            f"trace:path=t.csv,mean=1,unit=linear,transpose={word}",
        ]
    )
    assert PLAYED.pop().n_users == 2
