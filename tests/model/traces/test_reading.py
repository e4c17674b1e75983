import hashlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from macenv import load_trace

DB = np.array([[-56.5, -70.25], [-58.0, np.nan], [-61.125, -69.5], [-55.0, -72.0], [-57.5, -71.0]])
BODY = "0,-56.5,-70.25\n1,-58,\n2,-61.125,-69.5\n3,-55,-72\n4,-57.5,-71\n"
CLEAN = "time,Zoë,b\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FILLED = CLEAN.replace(",\n", ",NA\n")
LONG = "".join(
    f"{1.6e9 + 2 * slot + user},{name},{DB[slot, user]},7\n"
    for slot in range(5)
    for user, name in enumerate(["007", "7e0"])
)


def load(content, unit="db", name="trace", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_trace(name, unit, **options)


SAVED_AS = {
    "clean": CLEAN,
    "no header": BODY,
    "no index": "".join(line.split(",", 1)[1] for line in CLEAN.splitlines(True)),
    "semicolons and decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "spaces and decimal commas": FILLED.replace(",", " ").replace(".", ","),
    "aligned": FILLED.replace(",", "    ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": GERMAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": GERMAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Site 4, run 2\n\n" + CLEAN,
    "padded title": "Messung 2024;;\n;;\n" + GERMAN,
    "title over spaces": "Gains of two users\n" + FILLED.replace(",", " "),
    "title and no header": "Gains\n" + BODY,
    "units": CLEAN.replace("b\n", "b\ns,dBm,dBm\n"),
    "excel hint": "sep=;\n" + GERMAN,
    "savetxt": "# " + FILLED.replace(",", " "),
    "empty rows": CLEAN.replace("\n2", "\n\n,,\n2") + "\n\n",
    "dash": CLEAN.replace(",\n", ",-\n"),
    "short row": CLEAN.replace(",\n", "\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "pandas": ",0,1\n" + BODY,
    "dates": "when,1,2\n" + "".join(f"2024-01-1{line}" for line in BODY.splitlines(True)),
    "metadata": "Frequency (GHz),2.4,\nSite,7,\n" + CLEAN,
    "distances as names": "time,1.5,3.0\n" + BODY,
    "ids as names": "Gains\n101,102\n" + "".join(x.split(",", 1)[1] for x in BODY.splitlines(True)),
    "a user named like an index": CLEAN.replace("Zoë", "NR (dBm)"),
    "counter last": "a,b,packet\n" + "".join(f"{x[2:]},{x[0]}\n" for x in BODY.splitlines()),
    "comment": CLEAN.replace("\n2", "\n# restarted at 12\n2"),
    "footer": CLEAN + "End of file\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_gives_the_clean_result(form):
    np.testing.assert_allclose(load(SAVED_AS[form]).gains, 10 ** (DB / 10))


@pytest.mark.parametrize(
    "save",
    [
        lambda stream: np.save(stream, DB),
        lambda stream: np.savez_compressed(stream, rssi=DB, time=np.arange(5), rate=3),
        lambda stream: np.savez(stream, a=DB[:, 0], b=DB[:, 1], t=np.arange(5)),
        lambda stream: savemat(stream, {"run": {"rssi": DB, "time": np.arange(5)}}),
        lambda stream: savemat(stream, {"rssi": DB, "site": "yard"}, do_compression=True),
    ],
)
def test_array_files_are_known_by_their_content(save):
    with Path("trace").open("wb") as stream:
        save(stream)
    np.testing.assert_allclose(load_trace("trace").gains, 10 ** (DB / 10))


@pytest.mark.parametrize("columns", [["b", "Zoë"], [2, 1], ["2", "Z*"], range(2, 0, -1)])
def test_columns_by_name_glob_or_position(columns):
    trace = load(SAVED_AS["code page"], columns=columns)
    assert trace.users == ("b", "Zoë")
    assert trace.sha256 == hashlib.sha256(SAVED_AS["code page"]).hexdigest()
    np.testing.assert_allclose(trace.gains, 10 ** (DB[:, ::-1] / 10))


def test_a_long_table_keeps_ids_as_text_and_is_cut_to_the_shortest():
    trace = load(LONG + "1700000000,007,-50,7\n", user_column=1, columns=2)
    assert trace.users == ("007", "7e0")
    assert "Dropped 1 readings" in trace.notes[-1]
    np.testing.assert_allclose(trace.gains, 10 ** (DB / 10))


@pytest.mark.parametrize(
    "ids",
    [
        ("1", "2"),
        ("#1", "#2"),
        ("10.0.0.1", "10.0.0.2"),
        ("a4:c1:38:12:34:56", "a4:c1:38:12:34:57"),
    ],
)
@pytest.mark.parametrize("order", [list, sorted])
def test_a_long_table_is_never_taken_for_a_wide_one(ids, order):
    rows = order((ids[row % 2], -60 - row * 7 % 11) for row in range(12))
    content = "tx,rssi\n" + "".join(f"{name},{level}\n" for name, level in rows)
    with pytest.raises(ValueError, match="user_column='tx'"):
        load(content)
    with pytest.warns(UserWarning, match="user_column='tx'"):
        load(content, columns="rssi")
    assert load(content, user_column="tx").users == ids


ONE_COLUMN = "-56,5\n-58,25\n-61,5\n"
MARKED = CLEAN.replace(",\n", ",-200\n") + "5,-200,-70\n"
AMBIGUOUS = [
    (ONE_COLUMN, "db", "decimal", {"decimal": ","}, (3, 1)),
    ("a;b\n1,234;2,500\n3,100;1,750\n", "linear", "decimal", {"decimal": "."}, (2, 2)),
    (MARKED, "db", "missing=-200", {"missing": -200}, (6, 2)),
    (MARKED, "db", "check_markers", {"check_markers": False}, (6, 2)),
    (MARKED.replace("-200", "0"), "db", "missing=0", {"missing": ["0"]}, (6, 2)),
    (
        CLEAN.replace("-72", "lost"),
        "db",
        "line 5, column 'b'.*missing='lost'",
        {"missing": "lost"},
        (5, 2),
    ),
    (BODY.replace("-56.5", "lost"), "db", "line 1", {"missing": "lost"}, (5, 2)),
    ("0,1\n0.5,2.5\n1.5,0.2\n", "linear", "header=True", {"header": True}, (2, 2)),
    (
        LONG.replace("007", "a").replace("7e0", "b"),
        "db",
        "user_column=1",
        {"user_column": 1, "columns": 2},
        (5, 2),
    ),
    ("-60 " * 30 + "\n" + "-61 " * 30, "db", "transpose", {"transpose": True}, (30, 2)),
    (MARKED + "6,-57,-199\n7,-58,-200\n", "db", "marker", {"missing": [-200, -199]}, (8, 2)),
    (CLEAN.replace("-55", "127"), "db", "missing=127", {"missing": 127}, (5, 2)),
    ("a,b\n-50,-60\n#NV,-61\n-51,-62\n", "db", "#NV", {"missing": "#NV"}, (3, 2)),
    ("25.5 dB;3 dB\n24 dB;4 dB\n", "linear", "unit", {"unit": "db"}, (2, 2)),
    ("0.5\n1.5\n", None, "unit", {"unit": "linear"}, (2, 1)),
]


@pytest.mark.parametrize(("content", "unit", "message", "mend", "shape"), AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(content, unit, message, mend, shape):
    with pytest.raises(ValueError, match=message):
        load(content, unit)
    assert load(content, **{"unit": unit} | mend).gains.shape == shape


def test_a_header_shows_that_one_column_has_decimal_commas():
    np.testing.assert_allclose(
        np.log10(load("rssi\n" + ONE_COLUMN).gains[:, 0]), [-5.65, -5.825, -6.15]
    )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"unit": "linear"}, "negative.*unit='db'"),
        (CLEAN, {"columns": "bb"}, "did you mean 'b'"),
        (CLEAN, {"columns": 7}, "from 0 to 2"),
        (CLEAN + "Mean,-57,-70\n", {}, "summary"),
        (CLEAN + "Mean,-57,-70\nLeast,-61,-72\n", {}, "line 7.*summary"),
        (CLEAN + "5,-57,5,-70,5\n", {}, "line 7 has 5 cells"),
        (CLEAN.replace(",", " "), {}, "line 3 has 2 cells"),
        ("a,b\n-56,5,-70,5\n-57,5,-71,5\n", {}, "2 names"),
        (CLEAN.replace("-55", "1018"), {}, "beyond 300 dB"),
        ("-56,5,-70,5\n-57,2,-71,1\n-55,9,-70,7\n", {}, "decimal commas"),
        ("", {}, "no numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 99)), {}, "not a text table"),
        (b"PK\x03\x04broken", {}, "damaged"),
        (b"MATLAB 7.3 MAT-file", {}, "damaged"),
    ],
)
def test_what_cannot_be_gains_is_refused(content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


def test_array_files_that_need_a_decision():
    np.savez("two.npz", up=DB, down=DB - 1)
    with pytest.raises(ValueError, match="variable"):
        load_trace("two.npz")
    assert load_trace("two.npz", variable="down").gains[1, 0] == pytest.approx(10**-5.9)
    np.save("bad.npy", DB.astype(object))
    with pytest.raises(ValueError, match="pickle"):
        load_trace("bad.npy")


def test_a_file_past_the_limit_is_refused_unread():
    with Path("huge").open("wb") as stream:
        stream.truncate(200_000_000)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        load_trace("huge")


def test_honest_fading_is_not_taken_for_markers_or_times(rng):
    for size in (3, 8, 30, 300, 3000):
        for _ in range(10):
            levels = np.round(10 * np.log10(rng.exponential(size=(size, 3))) - [50, 70, 90])
            np.savetxt("trace", levels, "%d", ",")
            np.testing.assert_allclose(load_trace("trace", "db").gains, 10 ** (levels / 10))


def test_dbm_is_read_as_db(trace_file):
    np.testing.assert_equal(load_trace(trace_file, unit="dBm").gains, load_trace(trace_file).gains)
