import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from macenv_agents import Leaderboard, run_suite
from macenv_agents.benchmark.aggregates import interquartile_mean, probability_of_improvement
from macenv_agents.loading.shipped import shipped_path


def test_the_interquartile_mean_and_its_stratified_interval(rng):
    assert interquartile_mean(np.array([[0, 1, 2, 3], [4, 5, 9, 1000.0]]))[0] == 3.5
    # Tasks differ, but runs within each do not, so resampling within tasks changes nothing.
    assert interquartile_mean(np.arange(8.0).repeat(3).reshape(8, 3))[1] == (3.5, 3.5)
    intervals = [interquartile_mean(rng.normal(1, 1, (4, 12)))[1] for _ in range(60)]
    assert 50 <= sum(low < 1 < high for low, high in intervals) < 60


def test_the_probability_of_improvement_is_mann_whitneys(rng):
    ours, theirs = rng.integers(1, 6, (3, 7)), rng.integers(0, 5, (3, 4))
    value, (low, high) = probability_of_improvement(ours, theirs)
    assert value == pytest.approx(stats.mannwhitneyu(ours, theirs, axis=1).statistic.mean() / 28)
    assert low < value < high
    assert probability_of_improvement(ours + 9, theirs[:, :1]) == (1, (1, 1))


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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tasks": ["crowds"]}, "did you mean 'crowd'"),
        ({"methods": "{task}/*.npz"}, "can play no task"),
        ({"methods": {"cec": "equal"}}, "built-in"),
        ({"methods": {"mine": {"default": ["cec", "equal"], "stale": "cec"}}}, "as many runs"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        run_suite(**arguments)
