import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

from macenv import Scenario, evaluate
from macenv_agents import Comparison, compare, make_agent
from macenv_baselines import CEC, FixedFraction, Greedy


def test_every_agent_that_applies_is_shown_against_the_optimum():
    result = compare()
    names = ["equal", "one-shot", "cec", "ppo", "sac", "pathwise", "cem", "adp", "dp", "oracle"]
    assert [score.name for score in result] == names
    assert result["dp"].share_of_optimum == 1
    for name, expected in {"equal": 2.2961, "cec": 3.1029, "oracle": 3.4696}.items():
        assert result[name].share_of_optimum == pytest.approx(expected / 3.1679, abs=0.004)
    cec = result["cec"]
    assert cec.mean == evaluate(CEC(Scenario()), Scenario()).mean
    assert np.ptp(cec.share_ci) < np.ptp(cec.ci) / cec.mean / 3
    gap, interval = result.difference("dp", "cec")
    assert interval[0] < 3.1679 - 3.1029 < interval[1] < gap + 0.01


@pytest.mark.slow
def test_share_intervals_cover_the_truth():
    runs = [compare("cec", episodes=300, seed=seed)["cec"].share_ci for seed in range(200)]
    assert 180 <= sum(low < 3.1029 / 3.1679 < high for low, high in runs) <= 198


def test_many_users_have_a_share_that_includes_the_brackets_width():
    result = compare(scenario=Scenario(6, 3), episodes=500, effort=0.05)
    assert set(result.left_out) == {"dp", "ppo", "sac", "pathwise", "cem"}
    assert "macenv train sac --n-users 6 --horizon 3" in str(result)
    (own,) = compare(result.optimum.policy, Scenario(6, 3), 500, effort=0.05)
    assert own.mean == evaluate(result.optimum.policy, Scenario(6, 3), 500).mean
    assert own.share_ci == pytest.approx(result.optimum.policy_share[1])
    assert own.share_ci[0] >= result.optimum.lower / result.optimum.upper - 1e-12
    assert own.share_ci[0] < own.share_of_optimum < 1


def test_where_no_optimum_is_known_nothing_is_called_one(trace_file):
    scenario = Scenario(fading={"model": "trace", "path": trace_file})
    result = compare(["cec", "oracle"], scenario, 500, effort=0.05)
    assert [row["share_of_optimum"] for row in result.to_dict()["agents"]] == [None, None]
    assert result["oracle"].share_of_oracle == 1
    assert "share of optimum" not in str(result)
    assert "assumes independent, current gains" in str(result)


def test_a_trace_too_short_for_an_interval_says_so_and_records_its_hash(trace_file):
    fading = {"model": "trace", "path": trace_file, "train_fraction": 0.98}
    result = compare("equal", Scenario(fading=fading), 100, effort=0.01)
    assert result["equal"].ci == (-math.inf, math.inf)
    assert "share of oracle bound" in str(result)
    result.save("result.json")
    result.save("result.png")
    assert Comparison.load("result.json") == result
    assert result.scenario["fading"]["sha256"] in result.to_csv()


def test_users_text_stays_text():
    names = ["=1+1", "<b>[red]x", r"$\oops{$", "two\nlines\x1b[2J"]
    result = compare(dict.fromkeys(names, "equal"), episodes=10)
    for suffix in ("json", "csv", "svg"):
        result.save(f"result.{suffix}")
    assert [row["name"] for row in json.loads(Path("result.json").read_text())["agents"]] == names
    with Path("result.csv").open(newline="") as stream:
        assert [row["name"] for row in csv.DictReader(stream)] == ["'=1+1", *names[1:]]
    assert "<b>[red]x" in str(result)
    assert "\x1b" not in str(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_a_failed_write_keeps_the_old_file(monkeypatch):
    def fail(self, stream, **_):
        stream.write(b"half")
        raise OSError("disk full")

    Path("result.png").write_text("old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    with pytest.raises(OSError, match="disk full"):
        compare("equal", episodes=10).save("result.png")
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_agents_by_import_path_class_or_object():
    Path("my_agents.py").write_text(
        "class AllNow:\n"
        "    def predict(self, obs, **_): return obs[..., :2] * 0 + 1, None\n"
        "ready = AllNow()\n"
        "def build(scenario): return ready\n"
    )
    paths = [f"my_agents:{name}" for name in ("AllNow", "ready", "build")]
    result = compare([*paths, CEC, "cec"], episodes=50)
    assert [score.name for score in result][-2:] == ["cec", "cec #2"]
    assert len({score.mean for score in result}) == 2


def test_options_reach_a_baseline():
    assert make_agent("dp", Scenario(), resolution=0.4).error > make_agent("dp", Scenario()).error
    with pytest.raises(ValueError, match="takes resolution"):
        make_agent("dp", Scenario(), levels=9)


def test_a_return_above_the_optimum_is_explained():
    results = [compare(["dp", "oracle"], episodes=20, seed=seed) for seed in range(8)]
    lucky = [result["dp"].mean > result.optimum.upper for result in results]
    assert set(lucky) == {True, False}
    assert ["luck" in str(result) for result in results] == lucky


def test_a_battery_that_refills_is_compared_like_any_other():
    # One slot's arrival fills the battery, so spending all of it at once is optimal.
    scenario = Scenario(1, 3, harvest={"model": "constant", "mean": 1})
    result = compare([Greedy, FixedFraction, "oracle"], scenario, 500, effort=0.05)
    assert [score.share_of_optimum for score in result] == pytest.approx([1] * 3, abs=0.01)
    assert result["greedy"].ci[0] < 3 * 0.86035 < result["greedy"].ci[1]  # 3 E log2(1 + gain)
    result.save("result.json")
    assert Comparison.load("result.json") == result


@pytest.mark.parametrize("command", ["compare", "suite --task default", "curves"])
def test_an_unwritable_output_is_refused_before_any_work(cli, command):
    Path("file").touch()
    agent = "mine=gone.json" if command == "curves" else "--agent gone.npz"
    printed = cli(f"{command} {agent} --out file/result.json", status=1)
    assert str(Path("file/result.json")) in printed.err
    assert "gone" not in printed.err


@pytest.mark.parametrize("command", ["compare --agent equal", "suite --task default"])
def test_results_are_saved_before_they_are_printed(cli, monkeypatch, command):
    def broken(_):
        raise OSError("no console")

    monkeypatch.setattr("macenv_agents.reports.tables.Table.__str__", broken)
    cli(f"{command} --episodes 10 --out result.json", status=1)
    assert "equal" in Path("result.json").read_text()
