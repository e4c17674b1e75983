"""The reference curves that ship, and what the docs say of them."""

from pathlib import Path

import pytest

from macenv import SUITES
from macenv_agents import compare_curves
from macenv_agents.benchmark.learning_curve import BUDGETS

LEARNERS = {"ppo", "sac", "pathwise", "sb3-ppo", "sb3-sac", "sb3-td3"}
PAGE = Path(__file__).parents[3] / "docs/leaderboard-curves.md"


@pytest.fixture(scope="module")
def reference():
    return compare_curves()


def test_every_learner_has_five_seeds_on_every_task(reference):
    assert list(reference.tasks) == ["default", *SUITES["hard"]]
    for methods in reference.tasks.values():
        assert methods.keys() == LEARNERS
        for curve in methods.values():
            assert sorted(run.seed for run in curve.runs) == [0, 1, 2, 3, 4]
            assert all(run.usual for run in curve.runs)
            assert curve.share_at(BUDGETS[-1])


@pytest.mark.parametrize("learner", ["ppo", "sac"])
@pytest.mark.parametrize("steps", BUDGETS[2:])
def test_our_recipes_are_at_least_as_good_as_sb3s_defaults(reference, learner, steps):
    for task, methods in reference.tasks.items():
        ours, stock = (methods[name].share_at(steps)[0] for name in (learner, f"sb3-{learner}"))
        assert ours >= stock, task


def test_the_docs_table_is_of_these_curves(reference):
    reference.save("table.md")
    assert Path("table.md").read_text("utf-8") == PAGE.read_text("utf-8"), "run make docs"
