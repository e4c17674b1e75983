"""What is taken for readings and for a unit when the caller does not say."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from macenv import load_trace
from macenv.support import caveats

ROWS = 60
_rng = np.random.default_rng(5)
DBM = _rng.normal(-70, 4, (3, ROWS)).round(1)
LINEAR = _rng.exponential(size=(3, ROWS)).round(4) + 0.01
SNR = _rng.normal(20, 3, (3, ROWS)).round(1)
TURNS = np.arange(ROWS) % 3 + 1


def saved(columns, header=True):
    """A list of columns is saved without a header."""
    named = isinstance(columns, dict)
    frame = pd.DataFrame(columns if named else dict(enumerate(columns)))
    frame.to_csv("t.csv", index=False, header=named and header)
    return "t.csv"


INTRUDERS = {
    "id": TURNS,
    "cellId": np.full(ROWS, 7),
    "channel": _rng.choice([37, 38, 39], ROWS),
    "y": np.arange(ROWS) % 5 / 2,
    "Longitude": -73.98 + _rng.normal(0, 1e-3, ROWS),
    "temp (C)": _rng.normal(4, 5, ROWS),
    "pressure": _rng.normal(1010, 4, ROWS),
}


@pytest.mark.parametrize("name", INTRUDERS)
@pytest.mark.parametrize("names", [("a", "b"), ("RSSI 1", "RSSI 2"), None])
def test_other_quantities_never_become_users(name, names):
    columns = {name: INTRUDERS[name], **dict(zip(names or "ab", DBM, strict=False))}
    if names == ("RSSI 1", "RSSI 2") and name != "id":
        assert load_trace(saved(columns)).users == names
    else:
        with pytest.raises(ValueError, match=r"(?s)distinct values.*macenv trace t\.csv"):
            load_trace(saved(columns, header=bool(names)), "db")


@pytest.mark.parametrize(
    "columns",
    [
        {"rssi_1": DBM[0], "snr_1": SNR[0]},
        {"gain": LINEAR[0], "retries": TURNS[::-1] * 2},
        {"rssi": DBM[0], "Feuchte": SNR[0]},
        [TURNS, LINEAR[0], LINEAR[1]],
        [LINEAR[0] * 1e-14, SNR[1]],
        {"re": SNR[0] - 20, "im": SNR[1] - 20},
    ],
)
def test_readings_of_two_kinds_are_refused(columns):
    with pytest.raises(ValueError, match="--columns"):
        load_trace(saved(columns), "db")


@pytest.mark.parametrize(
    ("names", "values", "unit"),
    [
        ("x y z", DBM, "db"),
        ("node gateway sensor", DBM, "db"),
        ("X1 X2 X3", LINEAR, "linear"),
        ("ch1 ch2 ch3", SNR.round(), "db"),
        ("alice bob carol", SNR.round(), "db"),
        ("near mid far", LINEAR * [[1e-6], [1e-9], [1e-12]], "linear"),
        ("cell1_rsrp cell2_rsrp temp_sensor_rsrp", DBM, "db"),
    ],
)
def test_users_of_one_kind_are_taken_unasked(names, values, unit):
    trace = load_trace(saved(dict(zip(names.split(), values, strict=True))), unit)
    np.testing.assert_allclose(trace.gains.T, 10 ** (values / 10) if unit == "db" else values)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("SINR(dB)", "db"),
        ("snr_db", "db"),
        ("SNRdB", "db"),
        ("P\n[dBm]", "db"),
        ("P (mW)", "linear"),
        ("ghi [W/m2]", "linear"),
    ],
)
def test_a_unit_in_the_header_counts(heading, unit):
    Path("t.csv").write_text("\n".join([heading, *map(str, SNR[0])]))
    assert load_trace("t.csv").unit == unit
    with pytest.warns(UserWarning, match=f"the header says {unit}"):
        load_trace("t.csv", "linear" if unit == "db" else "db")


def test_negatives_show_decibels_only_when_they_are_more_than_an_offset():
    assert load_trace(saved([10 * np.log10(LINEAR[0])])).unit == "db"
    assert load_trace(saved({"snr": np.append(SNR[0], [-0.5, -1])})).unit == "db"
    daylight = np.sin(np.arange(500) / 20).clip(0) * 5000
    solar = np.where(daylight > 0, daylight, -_rng.uniform(2, 6, 500))
    with pytest.raises(ValueError, match="either unit"):
        load_trace(saved({"ac_power": solar}))
    np.testing.assert_equal(load_trace("t.csv", negatives="zero").gains[:, 0], daylight)


def test_no_advice_erases_readings():
    for columns, unit in [
        (list(DBM), "linear"),
        ([SNR[0] * 100], "db"),
        ({"a": [*DBM[0], "-61*"]}, "db"),
    ]:
        with pytest.raises(ValueError, match="cannot read") as caught:
            load_trace(saved(columns), unit)
        assert "missing" not in str(caught.value)
        assert "negatives" not in str(caught.value)
    with pytest.warns(UserWarning, match="look like dB"):
        load_trace(saved(list(DBM)), negatives="zero")


def test_a_marker_that_is_another_users_reading_is_kept_with_a_warning():
    near, far = DBM[0].round() + 20, DBM[1].round() - 20
    near[[3, 9]] = far[0]
    with pytest.warns(UserWarning, match="line 4.*like a marker"):
        assert load_trace(saved([near, far])).complete.all()


def test_markers_are_found_between_the_sampled_rows():
    levels = np.random.default_rng(0).normal(-60, 3, 9000).round()
    levels[[1, 8001]] = -200
    with pytest.raises(ValueError, match=r"line 2.*missing=-200"):
        load_trace(saved([levels]))


def test_warnings_are_collected_and_kept_with_the_trace():
    with caveats.collected() as found, pytest.warns(UserWarning, match="loss as a gain"):
        trace = load_trace(saved({"Path loss (dB)": -DBM[0]}))
    assert found == [f"t.csv: {caveat}" for caveat in trace.caveats]


def test_weather_beside_two_kinds_of_reading():
    """The shape of the LoRa file."""
    columns = {"timestamp": 1605520800 + 3600 * np.arange(ROWS), "temp": SNR[2], "rain": LINEAR[0]}
    columns |= {"RSSI_01": DBM[0], "RSSI_02": np.append(np.nan, DBM[1, 1:]), "SNR_01": SNR[0]}
    with pytest.raises(ValueError, match="--columns RSSI_01,RSSI_02"):
        load_trace(saved(columns))
    for choice in ("RSSI_*", "3-4", "3,4"):
        trace = load_trace("t.csv", columns=choice)
        assert trace.users == ("RSSI_01", "RSSI_02")
        assert trace.caveats == ("1 of 60 slots lack a reading for some user.",)


def test_unnamed_ids_with_a_lost_row_are_noticed():
    with pytest.warns(UserWarning, match="user_column=0"):
        load_trace(saved([np.delete(TURNS, 7), DBM[0, 1:]]), columns=1)


def test_a_change_of_technology_is_not_a_change_of_user():
    columns = {"t": np.arange(ROWS), "net": ["LTE"] * 40 + ["5G"] * 20, "a": DBM[0]}
    assert load_trace(saved(columns)).caveats == ()
    with pytest.raises(ValueError, match="user_column='net'"):
        load_trace(saved(columns | {"t": np.arange(ROWS) % 40}))


@pytest.mark.parametrize(
    "content", ["a (mW),b (W)\n6,0.009\n7,0.008\n", "a\n-60 dBm\n-91 dBW\n-62 dBm\n"]
)
def test_units_of_two_scales_get_a_warning(content):
    Path("t.csv").write_text(content)
    with pytest.warns(UserWarning, match="(W and mW|dBW and dBm) alike"):
        load_trace("t.csv")
