"""The reference curves that ship, and what the docs say of them."""

import runpy
from pathlib import Path

import pytest

from macenv import SUITES
from macenv_agents import LearningCurve, compare_curves
from macenv_agents.benchmark.learning_curve import BUDGETS
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.training.recipes import RECIPES

ROOT = Path(__file__).parents[3]
SCRIPT = runpy.run_path(str(ROOT / "scripts/reference_curves.py"))
CENTRAL = {name for name, row in ALGORITHMS.items() if not row.team}
LEARNERS = {*CENTRAL, "sb3-ppo", "sb3-sac", "sb3-td3"}
# The shares of a separate PPO of a hundred lines, at 100,000 steps.
PROTOTYPE = {"swarm": 0.979, "drift": 0.925, "fog": 0.969, "harvest": 0.956, "bursty": 0.937}


@pytest.fixture(scope="module")
def reference():
    return compare_curves()


@pytest.fixture(scope="module")
def teams():
    return compare_curves(team=True)


@pytest.mark.parametrize(
    ("kind", "learners"), [("reference", LEARNERS), ("teams", ALGORITHMS.keys() - CENTRAL)]
)
def test_every_learner_has_five_seeds_on_every_task(kind, learners, request):
    reference = request.getfixturevalue(kind)
    assert list(reference.tasks) == ["default", *SUITES["hard"]]
    for methods in reference.tasks.values():
        assert methods.keys() == learners
        for name, curve in methods.items():
            seeds = 3 if name == "sb3-sac" else 5  # its runs are slow
            assert sorted(run.seed for run in curve.runs) == list(range(seeds))
            assert all(run.usual and run.told for run in curve.runs)
            assert curve.share_at(BUDGETS[-1])


@pytest.mark.parametrize("name", SCRIPT["METHODS"])
def test_the_curves_are_of_todays_recipes(name):
    method = SCRIPT["METHODS"][name]
    for curve in map(LearningCurve.load, paths := list((method.folder / name).glob("*.json"))):
        expected = method.settings
        if method.algorithm in RECIPES:
            expected = SCRIPT["our_run"](method, curve.task, curve.seed).settings()["recipe"]
        elif expected["copies"] > 1:
            assert "1/20 of its default updates" in curve.notes[0]
        assert curve.recipe == expected, f"delete {method.folder / name}, and run make curves"
    assert paths


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_curve_comes_out_the_same_when_trained_again(name):
    stored = LearningCurve.load(SCRIPT["curve_path"](name, "default", 0)).points
    again = SCRIPT["make_curve"](name, "default", 0).points
    assert [point.steps for point in again] == [point.steps for point in stored]
    # Another CPU rounds differently, and a run then drifts as far as another seed's might.
    assert again[0].share == pytest.approx(stored[0].share, abs=0.001)
    assert again[-1].share == pytest.approx(stored[-1].share, abs=0.005)


@pytest.mark.parametrize("learner", ["ppo", "sac"])
@pytest.mark.parametrize("steps", BUDGETS[2:])
def test_our_recipes_are_at_least_as_good_as_sb3s_defaults(reference, learner, steps):
    for task, methods in reference.tasks.items():
        ours, stock = (methods[name].share_at(steps)[0] for name in (learner, f"sb3-{learner}"))
        assert ours >= stock, task


@pytest.mark.parametrize("task", PROTOTYPE)
def test_ppo_and_sac_are_strong_on_every_seed(reference, task):
    for name, least in (("ppo", max(PROTOTYPE[task] - 0.01, 0.95)), ("sac", 0.9)):
        curve = reference.tasks[task][name]
        mean = curve.share_at(BUDGETS[-1])[0]
        assert mean > least
        assert min(run.points[-1].share for run in curve.runs) > mean - 0.05


def test_the_docs_tables_are_of_these_curves(reference, teams):
    for curves, name in ((reference, "curves"), (teams, "team-curves")):
        curves.save("table.md")
        page = ROOT / f"docs/leaderboard-{name}.md"
        assert Path("table.md").read_text("utf-8") == page.read_text("utf-8"), "run make docs"
    table = runpy.run_path(str(ROOT / "scripts/docs_assets.py"))["prior_knowledge"]()
    assert table in (ROOT / "docs/prior-knowledge.md").read_text("utf-8"), "run make docs"
