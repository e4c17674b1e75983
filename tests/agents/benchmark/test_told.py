"""Every table of learners says what each is told."""

import json
from pathlib import Path

from macenv import Scenario
from macenv_agents import Comparison, Leaderboard, LearningCurve, compare, run_suite
from macenv_baselines import EqualEnergy


def told(what):
    return type("Learned", (EqualEnergy,), {"told": what})


def row(result, name):
    return next(line.split() for line in str(result).splitlines() if line.startswith(name))


def test_a_comparison_shows_and_stores_it(data):
    result = compare({"mine": told("structure"), "odd": told([1]), "cec": "cec"}, episodes=20)
    result.save("result.json")
    result.save("result.md")
    loaded = Comparison.load("result.json")
    assert [row(loaded, name)[1] for name in ("mine", "odd", "cec")] == ["structure", "-", "-"]
    assert [record["told"] for record in loaded.records()] == ["structure", None, None]
    assert "Told: what a learner is given" in str(loaded)
    assert "| mine | structure |" in Path("result.md").read_text("utf-8")
    assert '>mine</td><td style="text-align: left">structure</td>' in loaded._repr_html_()
    # Earlier releases refuse an agent's row that has a key which they do not know.
    released = json.loads((data / "comparison-v1.json").read_text())
    assert result.to_dict()["agents"][0].keys() == released["agents"][0].keys()
    assert "told" not in str(compare("cec", episodes=20))


def test_a_leaderboard_shows_and_stores_it():
    methods = {"mine": [told("nothing")] * 2, "mixed": [told("model"), EqualEnergy]}
    run_suite(methods, ["default"], 20).save("board.json")
    board = Leaderboard.load("board.json")
    assert [row(board, name)[1] for name in ("mine", "mixed", "cec")] == ["nothing", "model/-", "-"]
    assert [record["told"] for record in board.records()[:4]] == ["nothing"] * 2 + ["model", None]


def test_a_curve_takes_it_from_the_agent_unless_it_was_given():
    curves = [LearningCurve(Scenario(), episodes=20, told=given) for given in (None, "nothing")]
    for curve in curves:
        curve.record(1, told("model"))
    assert [curve.told for curve in curves] == ["model", "nothing"]
