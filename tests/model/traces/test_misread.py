"""Made-up numbers in the shapes of public measurement files, each of which was once misread."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from macenv import Scenario, load_trace

SUN = [0, 25, 110, 270, 395, 480, 525, 465, 340, 205, 85, 15]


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


def written(text):
    Path("t.csv").write_text(text)
    return "t.csv"


def test_zeros_beside_decibels_get_a_warning():
    with pytest.warns(UserWarning, match="line 3.*like a marker; give missing=0"):
        load_trace("zero_for_no_signal.csv")
    trace = load_trace("zero_for_no_signal.csv", missing=0)
    assert np.flatnonzero(~trace.complete).tolist() == [1, 2, 6]


@pytest.mark.parametrize(
    "values",
    [
        [0, -1, 0, -3, -2, -7, -4],
        [0, -10, -20, 0, -30, -10],
        [-8, 0, 0, 9, 12, -5],
        [0, -4, -5, -6],
    ],
    ids=["clipped", "a few states", "within the range", "scaled to its peak"],
)
def test_a_true_0_db_gets_none(values):
    assert load_trace(written("\n".join(map(str, values))), "db").caveats == ()


@pytest.mark.parametrize("marker", ["9999", "999.9", "99999", "32767"])
def test_nines_are_not_sunlight(marker):
    name = written(Path("sun_with_nines.csv").read_text().replace("9999", marker))
    assert f"give missing={marker}" in refusal(name)
    assert np.nanmax(load_trace(name, missing=marker).gains) == 525
    assert load_trace(written("P (W)\n0\n400\n999\n999\n985\n970\n")).gains.max() == 999


@pytest.mark.parametrize("marker", ["-9999.9", "-7999", "-99"])
def test_a_marker_is_not_darkness(marker):
    name = written(Path("night_with_marker.csv").read_text().replace("-9999.9", marker))
    assert f"give missing={marker}" in refusal(name, negatives="zero")
    gains = load_trace(name, negatives="zero", missing=marker).gains[:, 0]
    np.testing.assert_equal(gains, [0, 0, 110, 270, np.nan, np.nan, *SUN[6:]])


def test_quality_flags_are_not_users():
    wanted = "trace quality_flags.csv --columns 'GHI (W/m^2)'"
    assert commands(refusal("quality_flags.csv")) == [wanted]


@pytest.mark.parametrize("name", ["pl", "x1"])
def test_a_loss_is_known_by_its_name_or_its_size(name):
    written(Path("loss_beside_power.csv").read_text().replace("pl", name))
    with pytest.warns(UserWarning, match="loss as a gain"):
        load_trace("t.csv", "db", name)
    with pytest.warns(UserWarning, match="loss as a gain"):
        load_trace("loss_beside_power.csv", "db", ["rsrp", "pl"])


def test_times_in_two_parts_name_both_readings():
    with pytest.warns(UserWarning, match="hours and minutes.*minutes and seconds.*slot_length=120"):
        load_trace("stopwatch.csv", time_column="time", slot_length=2)
    assert load_trace("stopwatch.csv", time_column="time", slot_length=120).gains.shape == (6, 2)


def test_an_afternoon_and_the_end_of_a_day_are_times():
    assert load_trace("twelve_hour_clock.csv", time_column="time").complete.tolist() == [True] * 12
    trace = load_trace("hour_24.csv", columns=2, time_column="0,1")
    assert (trace.gains.shape, trace.caveats) == ((12, 1), ())  # so none of `TotCld source`


def test_a_header_of_codes_is_not_a_slot():
    assert "--header" in commands(refusal("station_codes.txt", "linear", 2))[0]
    assert load_trace("station_codes.txt", "linear", 2, header=True).gains[:, 0].tolist() == SUN


def test_a_total_is_named_and_months_are_not_users():
    with pytest.warns(UserWarning, match="'Totals'.*give rows=12") as warned:
        load_trace("monthly_total.csv", columns=2)
    assert len(warned) == 1
    assert load_trace("monthly_total.csv", columns=2, rows=12).gains[:, 0].tolist() == SUN


@pytest.mark.parametrize("label", ["Total", ""])
@pytest.mark.parametrize("options", [{}, {"columns": 2}, {"time_column": 0, "user_column": 1}])
def test_a_total_in_decibels_is_not_taken_for_a_marker(label, options):
    rows = [f"{row // 2},{'ab'[row % 2]},{-60 - row}" for row in range(8)]
    message = refusal(written("\n".join(["time,user,rssi", *rows, f"{label},,-508"])), **options)
    assert "missing" not in message
    assert "--rows 8" in commands(message)[0]


@pytest.mark.parametrize(
    "content",
    [
        "time,a,b\n0,(61.2),(70.4)\n1,(63.5),(68.9)\n",
        "(61),(70)\n(63),(68)\n",
        "a,b\n(3),5\n4,(6)\n7,2\n",
        "time,rssi\n2024-03-15 13:00:00,(61.2)\n2024-03-15 13:00:01,(70.4)\n",
    ],
)
def test_negatives_in_brackets_are_named(content):
    assert "minus signs" in refusal(written(content), "db")


@pytest.mark.parametrize(
    ("name", "column", "bounds"),
    [
        ("preamble.epw", 13, {"skip_rows": 5}),
        ("table_above.csv", "G(h)", {"skip_rows": 5}),
        ("legend_below.csv", "G(i)", {"rows": 12}),
    ],
)
def test_a_table_between_other_lines(name, column, bounds):
    [(option, count)] = bounds.items()
    assert f"give {option}={count}\n" in refusal(name, "linear", column)
    assert load_trace(name, "linear", column, **bounds).gains[:, 0].tolist() == SUN
    source = {"model": "trace", "path": name, "unit": "linear", "columns": column, **bounds}
    assert Scenario(horizon=2, fading=source, harvest=source | {"mean": 0.1}).n_users == 1


@pytest.mark.parametrize("header", ["", "a,b\n"])
@pytest.mark.parametrize("rows", [1, 3, 300])
def test_bounds_pick_what_pandas_picks(header, rows, rng):
    def table(count, width):
        return "".join(",".join(map(str, r)) + "\n" for r in rng.uniform(1, 2, (count, width)))

    other = table(400, 3).replace(",", ";")
    name = written(other + "\n" + header + table(rows, 2) + "x;y;z\n" + other)
    expected = pd.read_csv(name, skiprows=401, nrows=rows, header=0 if header else None)
    np.testing.assert_allclose(load_trace(name, "linear", skip_rows=401, rows=rows).gains, expected)


def test_bounds_count_the_files_own_lines_and_an_arrays_rows():
    assert "line 4, column 'b'" in refusal(written("1\n2\na,b\n-60,x\n-61,-7\n"), skip_rows=2)
    assert "only 5 lines" in refusal("t.csv", skip_rows=5)
    np.save("t.npy", SUN)
    assert load_trace("t.npy", "linear", skip_rows=2, rows=3).gains[:, 0].tolist() == SUN[2:5]
    for bad in ({"rows": 0}, {"skip_rows": -1}, {"rows": 2.5}):
        with pytest.raises(ValueError, match="must be an integer"):
            load_trace("t.csv", **bad)


def test_what_pandas_read_is_handed_over_as_a_file():
    index = pd.date_range(
        "2024-03-31", periods=12, freq="h", tz="Europe/Rome"
    )  # summer time starts
    power = pd.Series(SUN, index, name="ghi")
    with pytest.raises(TypeError, match="to_csv"):
        load_trace(power)
    for data in (power, power.to_frame(), power.to_numpy()):
        with pytest.raises(ValueError, match=r"to_csv.*give that file's path"):
            Scenario(harvest={"model": "trace", "path": data, "mean": 0.1})
        with pytest.raises(ValueError, match=f"got a {type(data).__name__}.*to_csv"):
            Scenario(fading={"model": "trace", "path": data})
    power.to_csv("t.csv", index_label="time")
    assert load_trace("t.csv", "linear", time_column="time").gains[:, 0].tolist() == SUN
