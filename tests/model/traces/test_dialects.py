"""Random tables in random dialects come back as the same numbers, bit for bit, or are refused."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from macenv import load_trace


def random_file(rng):
    """The file's content, the options that its owner would give, and the numbers in it."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    slots, users, unit = pick(4, 9, 40, 400), pick(1, 2, 3, 5), pick("db", "linear")
    power = rng.gamma(4, 0.25, (slots, users))
    values = power * pick(1, 1e-9) if unit == "linear" else 10 * np.log10(power) + pick(-70, 0, 25)
    form = pick("%r", "%.17g", "%.3e") if unit == "linear" else pick("%r", "%.2f", "%.0f")
    texts = np.array([[form % value for value in row] for row in values.tolist()], object)
    numbers = texts.astype(float)
    delimiter, quote = pick(",", ";", "\t", "|", " ", "   ", ", "), pick("", "", '"')
    if pick(0, 0, 1) and (quote or "," not in delimiter):
        texts = np.vectorize(lambda text: text.replace(".", ","), [object])(texts)
    long = users > 1 and pick(0, 0, 1)
    timed = long or pick(0, 1)
    gaps = rng.random(texts.shape) < pick(0, 0.1)
    blanks = ["NA", "NaN", "-", "null"] + [""] * 3 * bool(timed and delimiter.strip(" "))
    texts[gaps], numbers[gaps] = pick(*blanks), np.nan
    times = pick(lambda t: str(t), lambda t: f"2024-01-01T10:{t // 60:02}:{t % 60:02}")
    names = pick(list("abcde"), [f"RSSI_{user}" for user in range(5)])[:users]
    options = {"unit": unit}
    if long:
        rows = [[times(t), names[u], texts[t, u]] for t in range(slots) for u in range(users)]
        rows, options = [["time", "user", "rssi"], *rows], options | {"user_column": "user"}
        options |= pick({}, {"time_column": "time"})
    else:
        rows = [[times(t)] * timed + list(row) for t, row in enumerate(texts)]
        rows = [["time"] * timed + names] * pick(0, 1, 1) + rows
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in rows]
    if pick(0, 0, 1):
        lines.insert(rng.integers(2, len(lines)), pick("", "# restarted at 12", "% gain: 3, 4"))
    lines = (
        pick([], [], ["Messung über Nacht"], ["# run 7", ""])
        + lines
        + pick([], [""], ["End of log"])
    )
    text = pick("\n", "\r\n", "\r").join(lines)
    content = text.encode(pick("utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return pick(content, content, gzip.compress(content)), options, numbers


@pytest.mark.parametrize("seed", range(3))
def test_the_same_numbers_or_a_refusal(seed):
    rng, refused = np.random.default_rng(seed), 0
    for _ in range(100):
        content, options, numbers = random_file(rng)
        Path("t").write_bytes(content)
        try:
            gains = load_trace("t", **options).gains
        except ValueError:
            refused += 1
            continue
        expected = np.power(10.0, numbers / 10) if options["unit"] == "db" else numbers
        np.testing.assert_array_equal(gains, expected, str(content[:300]), strict=True)
    assert refused <= 5


BODY = "".join(f"{slot},{-60 - slot % 7},{-70.5 - slot % 5}\n" for slot in range(900))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("450,-61,5,-70,5", "line 453 has 5 cells"),
        ("450,-61,lost", "line 453, column 'b'.*missing='lost'"),
        ('450,"-61,-70', "line 453"),
        ("450,True,-70", "line 453, column 'a'"),
    ],
)
def test_a_fault_far_from_the_sampled_lines_is_found(row, message):
    lines = BODY.splitlines()
    Path("t").write_text("\n".join(["time,a,b", "", *lines[:450], row, *lines[451:]]))
    with pytest.raises(ValueError, match=message):
        load_trace("t")


def test_a_short_row_is_blanks_only_under_a_header():
    body = BODY.replace("\n450,-62,-70.5", "\n450,-62")
    Path("t").write_text("time,a,b\n" + body)
    assert np.flatnonzero(~load_trace("t").complete).tolist() == [450]
    Path("t").write_text(body)
    with pytest.raises(ValueError, match="line 451 has 2 cells"):
        load_trace("t")


@pytest.mark.parametrize("time", ["{}", "2024-03-13 10:0{}:00"])
def test_a_gap_or_fault_in_the_first_row_does_not_make_it_a_header(time):
    rows = [f"{time.format(row // 2)},{'ab'[row % 2]},{-60.5 - row}" for row in range(8)]
    content = "\n".join(["time,user,rssi", *rows])
    Path("t").write_text(content.replace("-60.5", "NA"))
    assert load_trace("t", user_column=1).complete.tolist() == [False, True, True, True]
    Path("t").write_text(content.replace("-60.5", "#DIV/0!"))
    with pytest.raises(ValueError, match=r"line 2.*missing='#DIV/0!'"):
        load_trace("t", user_column=1)


def test_a_stray_byte_spoils_no_other_name():
    Path("t").write_bytes("Zoë,b,".encode() + b"\xb0C\n-60,-70,-80\n-61,-71,-81\n")
    assert load_trace("t").users == ("Zoë", "b", "°C")


def test_a_long_preamble_is_skipped():
    Path("t").write_text("Setting of the receiver\n" * 700 + "time,a,b\n" + BODY)
    assert load_trace("t").gains.shape == (900, 2)


def test_quotes_that_swallow_rows_get_a_warning():
    Path("t").write_text('a,remark\n-60,ok\n-61,"far\n-62,ok\n-63,wall"\n-64,ok\n')
    with pytest.warns(UserWarning, match="2 lines start within quotes"):
        load_trace("t", columns="a")


def test_a_long_row_is_found_where_pandas_starts_a_chunk():
    row = ",".join(["-60"] * 64)
    Path("t").write_text(f"{row}\n" * 2**13 + f"{row},5\n{row}\n")
    with pytest.raises(ValueError, match="line 8193 has 65 cells"):
        load_trace("t")
