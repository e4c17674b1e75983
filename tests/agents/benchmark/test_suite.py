import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from macenv import SUITES, TASKS, Scenario
from macenv.tasks import ALL_TASKS
from macenv_agents import Leaderboard, run_suite
from macenv_agents.benchmark.compare import score_all
from macenv_agents.loading.shipped import shipped_path


def test_training_seeds_are_found_by_pattern_and_aggregated():
    tasks = ["default", "low-snr"]
    for task in tasks:
        Path(task).mkdir()
        for seed, algorithm in enumerate(["ppo", "sac"]):
            shutil.copy(shipped_path(task, algorithm), f"{task}/seed{seed}.npz")
    methods = {"mine": "{task}/seed*.npz", "partial": {"default": "cec"}}
    board = run_suite(methods, tasks, episodes=2000)
    shares = [board.tasks[t][name].share_of_optimum for t in tasks for name in ("ppo", "sac")]
    assert board.iqm["mine"][0] == pytest.approx(np.median(shares))
    assert board.mean["mine"][0] == pytest.approx(np.mean(shares))
    assert board.worst["mine"][0] == pytest.approx(min(np.mean(shares[:2]), np.mean(shares[2:])))
    assert board.beats("mine", "cec")[0] == 1
    assert "mine: with under 5 runs a task" in str(board)
    assert "partial" not in board.iqm
    assert "Left out partial on low-snr" in str(board)
    for suffix in ("json", "png", "md", "csv"):
        board.save(f"board.{suffix}")
    assert str(Leaderboard.load("board.json")) == str(board)


def test_baselines_are_marked_on_the_tasks_that_break_their_assumptions():
    text = str(run_suite(tasks=["default", "correlated"], episodes=100))
    assert "dp, cec, one-shot on correlated: assumes independent, current gains." in text
    assert "oracle: sees the future" in text


def test_a_cell_is_the_mean_of_its_runs_and_shows_any_runs_caveat():
    board = run_suite({"mine": ["equal", "oracle", "one-shot"]}, ["default"], episodes=2000)
    value, (low, high) = board.cell("mine", "default")
    assert value == pytest.approx((2.2961 + 3.4696 + 2.7690) / 3 / 3.1679, abs=0.005)
    assert low < 0.6 < 1.2 < high
    assert f"{100 * value:.1f} ± " in next(row for row in str(board).split("\n") if "mine" in row)
    assert "oracle, mine: sees the future" in str(board)


def test_identical_runs_keep_the_noise_of_the_episodes():
    board = run_suite({"five": ["equal"] * 5}, ["default"])
    for summary in (board.mean, board.worst, board.iqm):
        assert summary["five"][1] == pytest.approx(summary["equal"][1])
        assert summary["five"][1][0] < 2.2961 / 3.1679 < summary["five"][1][1]
    assert board.cell("five", "default") == board.mean["five"]
    assert "± 0.0 " not in str(board).replace("\n", " ")


def test_a_method_that_fails_on_a_task_does_not_top_the_board():
    tasks = ["default", "low-snr", "near-far", "high-snr"]
    patchy = dict.fromkeys(tasks[:3], "dp") | {"high-snr": "one-shot"}
    board = run_suite({"patchy": patchy}, tasks, episodes=500)
    assert board.iqm["patchy"][0] == 1 > board.iqm["cec"][0]
    assert board.worst["patchy"] == board.cell("one-shot", "high-snr")
    assert board.ranked.index("patchy") > board.ranked.index("cec")
    assert str(board).index("patchy") > str(board).index("cec")
    assert board.to_dict()["worst"]["patchy"]["value"] == pytest.approx(0.62, abs=0.02)


def test_a_method_may_keep_a_name_that_became_built_in_later():
    board = run_suite({"pathwise": "equal", "greedy": "equal"}, ["default"], episodes=100)
    assert board.mean["pathwise"] == board.mean["greedy"] == board.mean["equal"]


@pytest.mark.parametrize(
    ("flag", "tasks"), [("", list(TASKS)), ("--suite hard", list(SUITES["hard"]))]
)
def test_a_suite_plays_its_own_tasks(cli, monkeypatch, flag, tasks):
    asked = []

    def quickly(agents, left_out, scenario, episodes, seed, team):
        asked.append(scenario)
        return score_all(dict.fromkeys(agents, "equal"), left_out, Scenario(), 10, seed)

    monkeypatch.setattr("macenv_agents.benchmark.suite.score_all", quickly)
    assert list(json.loads(cli(f"suite --json {flag}").out)["tasks"]) == tasks
    assert asked == [ALL_TASKS[task].scenario for task in tasks]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tasks": ["crowds"]}, "did you mean 'crowd'"),
        ({"suite": "herd"}, "did you mean 'hard'"),
        ({"episodes": 1}, "episodes must be"),
        ({"methods": "{task}/*.npz"}, "can play no task"),
        ({"methods": {"cec": "equal"}}, "built-in"),
        ({"methods": {"mine": {"default": ["cec", "equal"], "stale": "cec"}}}, "as many runs"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        run_suite(**arguments)
