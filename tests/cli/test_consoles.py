"""Consoles and shells unlike this machine's, by imitation."""

import csv
import io
import os
import sys
import types
from pathlib import Path

import pytest
import typer.core

from macenv_agents import compare
from macenv_agents.reports.tables import Table
from macenv_cli import main

QUICK = ["compare", "--agent", "信道😀=cec", "--episodes", "50"]


@pytest.fixture
def run_on(monkeypatch):
    """Runs the command with a stdout that encodes and ends lines as on Windows."""

    def run(encoding, *arguments):
        console = io.TextIOWrapper(io.BytesIO(), encoding, newline="\r\n")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", console)
            patch.setattr(sys, "argv", ["macenv", *arguments])
            with pytest.raises(SystemExit, match=r"^0$"):
                main()
        console.flush()
        return console.buffer.getvalue().decode(encoding)

    return run


@pytest.mark.parametrize("encoding", ["ascii", "gbk", "cp932", "cp949", "cp1252"])
def test_any_console_gets_the_table_and_the_file_keeps_the_name(run_on, encoding):
    printed = run_on(encoding, *QUICK, "--out", "result.csv")
    assert ("+/-" if encoding == "ascii" else "±") in printed
    assert "\\U0001f600" in printed
    assert "信道😀" in Path("result.csv").read_text("utf-8")


def test_printed_csv_has_no_blank_lines(run_on):
    printed = run_on("cp1252", *QUICK, "--csv")
    assert "\r\r" not in printed
    assert len(list(csv.reader(printed.splitlines()))) == 2


def test_printing_from_python_falls_back_too(monkeypatch):
    result = compare({"信道": "cec"}, episodes=50)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    print(result, flush=True)
    assert b"\\u4fe1\\u9053" in console.buffer.getvalue()


def test_wide_and_combining_characters_keep_columns_aligned():
    table = Table("", ["agent", "mean"], [["信道信道", "1"], ["e\u0301", "2"]])
    assert str(table).splitlines()[2:] == ["信道信道     1", "e\u0301            2"]


def test_a_star_reaches_the_command_on_windows(cli, monkeypatch):
    for name in ("seed0", "seed1"):
        Path(name).touch()
    monkeypatch.setattr(typer.core, "os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    assert "seed*" in cli("sweep seed*", status=1).err


def test_a_truncated_file_is_not_taken_for_ctrl_d(cli):
    Path("unpickles.py").write_text("import pickle\ndef agent(scenario): pickle.loads(b'')")
    assert "Ran out of input" in cli("compare --agent unpickles:agent", status=1).err
