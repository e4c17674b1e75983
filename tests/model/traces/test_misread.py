"""Made-up numbers in the shapes of public measurement files, each of which was once misread."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from macenv import load_trace


@pytest.fixture(autouse=True)
def _files(data, _own_folder):
    shutil.copytree(data / "misread", ".", dirs_exist_ok=True)


def levels(trace):
    return 10 * np.log10(trace.gains)


def refusal(*arguments, **options):
    with pytest.raises(ValueError, match="cannot read the trace") as caught:
        load_trace(*arguments, **options)
    return str(caught.value)


def commands(message):
    lines = [shlex.split(line) for line in message.splitlines() if line.startswith("  macenv ")]
    return [shlex.join(words[1:]) for words in lines]


def test_a_simulators_ids_are_not_users(cli):
    message = refusal("simulator_ids.txt", "linear")
    assert ["2", "IMSI", "1", "to", "3", "3"] in [line.split() for line in message.splitlines()]
    wanted = "trace simulator_ids.txt --unit linear --user-column IMSI --columns sinr"
    assert wanted in commands(message)
    assert "30 slots by 3 users" in cli(wanted).out
    gains = load_trace("simulator_ids.txt", "linear", "sinr", "IMSI").gains
    np.testing.assert_equal(gains, np.loadtxt("simulator_ids.txt", skiprows=1)[:, 5].reshape(30, 3))


def test_coordinates_are_not_users():
    trace = load_trace("coordinates.csv")
    stored = np.loadtxt("coordinates.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(levels(trace), stored[:, 2:])
    assert trace.gains.shape == (20, 2)
    assert "'x', 'y'" in trace.caveats[0]


def test_a_lost_row_does_not_hide_a_long_table():
    with pytest.warns(UserWarning, match="user_column='IMSI'"):
        assert "IMSI" in load_trace("handover.txt", "linear", "sinr").caveats[0]


def test_a_lost_packet_is_a_gap_in_time():
    with pytest.warns(UserWarning, match="drift 1 slot apart.*time_column='time'"):
        load_trace("lost_packet.csv", user_column="user")
    trace = load_trace("lost_packet.csv", user_column="user", time_column="time")
    expected = [[-60, np.nan, -62, -63, -64, -65], [-70, -71, -72, -73, np.nan, -75]]
    np.testing.assert_allclose(levels(trace).T, expected)


def test_users_are_picked_from_rows(cli):
    assert "keep_users" in cli("trace users_in_rows.csv --transpose --columns 0,1").err
    assert "40 slots by 2" in cli("trace users_in_rows.csv --transpose --keep-users 0,1").out
    trace = load_trace("users_in_rows.csv", transpose=True, keep_users="0-1")
    np.testing.assert_allclose(levels(trace), np.loadtxt("users_in_rows.csv", delimiter=",")[:2].T)


def test_small_negatives_at_night_are_not_decibels():
    assert "--unit linear --negatives zero" in commands(refusal("night_negatives.csv"))[1]
    assert "missing" not in refusal("night_negatives.csv", "linear")
    trace = load_trace("night_negatives.csv", negatives="zero")
    assert trace.gains[:, 0].tolist() == [0, 0, 0, 3.5, 12, 25, 38, 31, 18, 6, 0, 0]
    assert trace.caveats == ("Read 5 negative readings as 0.",)


@pytest.mark.parametrize(
    ("name", "options", "shape", "complete"),
    [
        ("deep_fade.csv", {}, (30, 2), 30),
        ("mostly_blank.csv", {}, (20, 1), 8),
        ("units_row.csv", {"user_column": "user"}, (2, 2), 2),
        ("category.csv", {"columns": "RSRP"}, (20, 1), 20),
        ("with_string.mat", {"variable": "gains", "unit": "linear"}, (200, 2), 200),
    ],
)
def test_sound_files_are_read_with_no_refusal_or_warning(name, options, shape, complete):
    trace = load_trace(name, **options)
    assert (trace.gains.shape, trace.complete.sum()) == (shape, complete)


def test_a_cell_array_is_named_with_its_mend():
    assert "'H' is a cell array" in (message := refusal("cell_array.mat", "linear", variable="H"))
    assert "cell2mat(H)" in message


def test_an_ascii_console_still_gets_the_table(python):
    code = "import sys, macenv_cli\nsys.argv[1:] = ['trace', 'accented.csv']\nmacenv_cli.main()"
    assert "3 slots by 2 users" in python(code, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")


def test_a_plan_in_a_code_page_gets_a_note(cli):
    plan = Path("plan_cp1251.toml")
    plan.write_bytes(plan.read_bytes().replace(b"one-shot", b"no-agent"))  # so that nothing runs
    assert "save the file as UTF-8" in cli(f"sweep {plan}", status=1).err
