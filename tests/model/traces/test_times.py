"""Rows into slots, by time or by count."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from macenv import Scenario, load_trace


def load(rows, header="time,user,gain", **options):
    Path("t.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return load_trace("t.csv", **{"unit": "linear", "user_column": "user"} | options)


def test_slots_hold_the_mean_linear_power_that_pandas_finds(rng):
    """The shape of the Bluetooth file: no header, epoch times, ids that look like numbers."""
    names = ["aa00bb00cc0a", "000000000102", "000000000101"]
    frame = pd.DataFrame({"t": 1.58e9 + np.sort(rng.uniform(0, 60, 400))})
    frame = frame.assign(user=names + list(rng.choice(names, 397)), dbm=rng.integers(-90, -50, 400))
    frame.to_csv("t.mbd", header=False, index=False)
    trace = load_trace("t.mbd", user_column=1, columns=2, time_column=0, slot_length=0.5)
    slots = ((frame.t - frame.t[0]) // 0.5).astype(int)
    means = (10 ** (frame.dbm / 10)).groupby([slots, frame.user]).mean().unstack()
    assert trace.users == tuple(names)
    np.testing.assert_allclose(trace.gains, means.reindex(range(slots.max() + 1))[names])
    assert [caveat.split()[0] for caveat in trace.caveats] == [
        "Averaged",
        str((~trace.complete).sum()),
    ]
    with pytest.warns(UserWarning, match="time_column=0"):
        counted = load_trace("t.mbd", user_column=1, columns=2)
    assert f"Dropped {400 - counted.gains.size} readings of 400" in counted.caveats[0]


@pytest.mark.parametrize(("start", "step"), [(0, 0.001), (0.7, 0.1), (1.6e9, 0.01), (5, 1 / 30)])
@pytest.mark.parametrize("stated", [True, False])
def test_rounded_times_never_slip_a_slot(start, step, stated):
    gains = 1 + np.arange(3000) % 7
    rows = [(f"{start + slot * step:.6f}", "a", gain) for slot, gain in enumerate(gains)]
    trace = load(rows, time_column="time", slot_length=step if stated else None)
    np.testing.assert_equal(trace.gains[:, 0], gains)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f-07:00",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%H:%M:%S",
    ],
)
def test_timestamps_count_in_seconds(form):
    stamps = pd.Timestamp("2024-03-25 11:58") + pd.to_timedelta([0, 1, 3, 4], "min")
    rows = [(stamp, "a", gain) for gain, stamp in enumerate(stamps.strftime(form), 1)]
    np.testing.assert_equal(load(rows, time_column=0).gains[:, 0], [1, 2, np.nan, 3, 4])
    np.testing.assert_equal(load(rows, time_column=0, slot_length=120).gains[:, 0], [1.5, 3, 4])


def test_a_wide_table_with_its_date_and_time_apart():
    rows = [("2024-01-31", "23:59:59", 1, 5), ("2024-02-01", "00:00:01", 2, "")]
    options = {"user_column": None, "time_column": ["date", "time"], "slot_length": 1}
    gains = load(rows, "date,time,a,b", **options).gains
    np.testing.assert_equal(gains, [[1, 5], [np.nan, np.nan], [2, np.nan]])


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["01/02/2024", "02/02/2024", "03/02/2024"], {}, "day and month"),
        ([0, "", 2], {}, "line 3, column 'time' holds no time"),
        (["2024-01-01", "soon", "2024-01-03"], {}, "line 3"),
        ([0, 1.6e9, 1.6e9 + 1], {}, "too many"),
        ([4, 4, 4], {}, "two different times"),
        ([0, 1, 2], {"slot_length": 0}, "above 0"),
        ([0, 1, 2], {"slot_length": 1, "time_column": None}, "goes with time_column"),
    ],
)
def test_unusable_times_are_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        load([(time, "a", 1.5) for time in times], **{"time_column": 0} | options)


def test_a_clock_that_starts_again_gets_a_warning():
    with pytest.warns(UserWarning, match="go back"):
        load([(time % 4, "a", 1.5 + time) for time in range(8)], time_column=0)


def test_users_who_take_turns_within_a_slot_do_not_drift():
    rows = [(slot + user / 4, "abcd"[user], 1.5 + slot) for slot in range(9) for user in range(4)]
    assert load(rows).caveats == ()
    np.testing.assert_equal(load(rows, time_column=0).gains, load(rows).gains)


def test_two_columns_name_a_user(cli):
    links = [(1, 2), (1, 3), (2, 3)]
    rows = [(t, *link, 10 * t + i + 0.5) for t in range(4) for i, link in enumerate(links)]
    trace = load(rows, "t,src,dst,gain", user_column=["src", "dst"])
    assert trace.users == ("1 > 2", "1 > 3", "2 > 3")
    np.testing.assert_equal(trace.gains[1], [10.5, 11.5, 12.5])
    assert "4 slots by 3 users" in cli("trace t.csv --unit linear --user-column src,dst").out
    with pytest.raises(ValueError, match="--user-column src,dst"):
        load_trace("t.csv", "linear")
    with pytest.warns(UserWarning, match=r"user_column=\['src', 'dst'\]"):
        load(rows, "t,src,dst,gain", user_column="src", time_column="t")


def test_a_user_who_is_left_out_does_not_cut_the_others():
    rows = [(t, user, t + 1.5) for t in range(40) for user in ("a", "rare", "b")[:: 1 + bool(t)]]
    assert "Dropped 78 readings of 81" in load(rows).caveats[0]
    trace = load(rows, keep_users=["b", "a"])
    assert (trace.users, trace.gains.shape, trace.caveats) == (("b", "a"), (40, 2), ())
    fading = {"model": "trace", "path": "t.csv", "unit": "linear", "user_column": "user"}
    assert Scenario(fading=fading | {"keep_users": "a,b", "time_column": "time"}).n_users == 2


@pytest.mark.parametrize("form", ["%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %I:%M%p", "%I:%M:%S %p"])
@pytest.mark.parametrize("hour", [0, 1, 11, 12, 13, 22])
def test_a_twelve_hour_clock_may_start_at_any_hour(form, hour):
    stamps = pd.Timestamp(2024, 1, 15, hour) + pd.to_timedelta([0, 30, 90], "min")
    rows = [(stamp, "a", gain) for gain, stamp in enumerate(stamps.strftime(form), 1)]
    gains = load(rows, time_column=0, slot_length=1800).gains[:, 0]
    np.testing.assert_equal(gains, [1, 2, np.nan, 3])
