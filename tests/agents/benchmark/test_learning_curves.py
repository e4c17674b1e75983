import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from macenv import FadingMACEnv, Scenario, evaluate
from macenv_agents.benchmark import learning_speed
from macenv_agents.benchmark.learning_curve import BUDGETS, EPISODE_SEED, LearningCurve, Point
from macenv_agents.benchmark.learning_speed import compare_curves
from macenv_baselines import CEC


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.setattr(learning_speed, "REFERENCE_FOLDER", Path("reference"))
    for task in ("default", "low-snr"):
        made([0.5, 0.6, 0.7, 0.8, 0.85], task).save(f"reference/sb3-ppo/{task}-0.json")


def made(shares, task="default", steps=BUDGETS, **about):
    curve = LearningCurve(task, **about)
    curve.points = [
        Point(count, share, (0.0, 9.0), share, (share - 0.001, share + 0.001))
        for count, share in zip(steps, shares, strict=True)
    ]
    return curve


def test_points_are_true_shares_on_fixed_episodes_and_survive_a_file():
    curve = LearningCurve("default", method="rules", seed=3)
    assert curve.budgets == (1000, 3000, 10_000, 30_000, 100_000)
    for steps, agent in [(1000, "one-shot"), (1000, "equal"), (np.int64(3000), CEC)]:
        curve.record(steps, agent)
    for point, earned in zip(curve.points, (2.2961, 3.1029), strict=True):
        assert point.share == pytest.approx(earned / 3.1679, abs=0.003)
    assert point.mean == evaluate(CEC(Scenario()), Scenario(), 10_000, EPISODE_SEED).mean
    curve.save("curves/mine/default-3.json")
    loaded = pickle.loads(pickle.dumps(LearningCurve.load("curves/mine/default-3.json")))
    assert (loaded.points, loaded.to_dict()) == (curve.points, curve.to_dict())
    assert [loaded.due(steps) for steps in (9999, 10_000)] == [False, True]
    assert "sees the future" in loaded.record(10_000, "oracle").caveat
    with pytest.raises(ValueError, match="must not fall"):
        loaded.record(1000, "equal")


def test_a_task_is_known_by_its_scenario():
    assert LearningCurve(FadingMACEnv(snr_db=-10, bandwidth=5)).task == "low-snr"
    assert LearningCurve(Scenario(snr_db=3)).task is None
    with pytest.raises(ValueError, match="did you mean 'crowd'"):
        LearningCurve("crowds")


def test_the_first_format_opens_whole(data):
    path = data / "learning-curve-v1.json"
    assert LearningCurve.load(path).to_dict() == json.loads(path.read_text())


def test_the_callback_records_what_a_plain_loop_does_and_changes_no_training():
    from stable_baselines3 import PPO

    from macenv_agents.training.sb3_callback import sb3_curve_callback

    def fresh():
        curve = LearningCurve(episodes=100)
        curve.budgets = (50, 60, 128, 150)
        return curve, PPO("MlpPolicy", FadingMACEnv(), n_steps=64, n_epochs=2, seed=0)

    looped, model = fresh()
    for steps in looped.budgets:
        model.learn(steps - model.num_timesteps, reset_num_timesteps=False)
        looped.record(model.num_timesteps, model)
    called, model = fresh()
    model.learn(150, callback=sb3_curve_callback(called, "curve.json"))
    assert [point.steps for point in looped.points] == [64, 128, 192]
    assert LearningCurve.load("curve.json").points == looped.points
    unwatched = LearningCurve(episodes=100).record(192, fresh()[1].learn(150))
    assert unwatched == looped.points[-1] != looped.points[0]


def test_seeds_are_averaged_beside_the_reference(reference):
    finals = [0.990, 0.992, 0.998]
    for seed, final in enumerate(finals):
        made([0.5, 0.86 + 0.03 * seed, 0.91, 0.95, final]).save(f"mine/{seed}.json")
    result = compare_curves({"mine": ["mine/*.json", "mine/0.json"]})
    assert {task: list(methods) for task, methods in result.tasks.items()} == {
        "default": ["mine", "sb3-ppo"]
    }
    mine, theirs = result.to_dict()["summary"]
    low, high = stats.ttest_1samp(finals, 0).confidence_interval()
    assert (mine["runs"], mine["share"]) == (3, pytest.approx(np.mean(finals)))
    assert (mine["share_ci_low"], mine["share_ci_high"]) == pytest.approx((low - 1e-3, high + 1e-3))
    assert (mine["steps_to_90"], mine["steps_to_99"]) == (10_000, 100_000)
    assert theirs["steps_to_90"] is None
    assert ["default", "mine", "3", "99.3", "±", "1.1", "10,000", "100,000"] in [
        line.split() for line in str(result).splitlines()
    ]
    (axes,) = result.plot().axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.lines[1].get_ydata() == pytest.approx([50, 40, 30, 20, 15])
    assert list(compare_curves().tasks) == ["default", "low-snr"]


def test_a_share_at_the_budget_is_never_that_of_a_much_longer_or_shorter_run():
    def final(steps):
        result = compare_curves({"mine": made([0.6, 0.8], steps=steps)}, with_reference=False)
        return result.to_dict()["summary"][0]["share"]

    assert final([30_720, 100_352]) == 0.8
    assert final([10_000, 1_000_000]) == pytest.approx(0.7, abs=1e-4)
    assert final([1000, 30_000]) is final([200_000, 400_000]) is None


def test_learners_and_scenarios_are_never_averaged_together(reference):
    shares = [0.5] * 5
    curves = [made(shares, method="a"), made(shares, method="b"), made(shares, method="b")]
    result = compare_curves({"all": curves, "sb3-ppo": made(shares)})
    counts = {method: len(curve.runs) for method, curve in result.tasks["default"].items()}
    assert counts == {"all (a)": 1, "all (b)": 2, "sb3-ppo": 1, "sb3-ppo (reference)": 1}
    alike = [made(shares, Scenario(5, snr_db=[0, 0, 0, 0, last])) for last in (1, 2, 1)]
    tasks = compare_curves({"mine": alike}).tasks
    assert [len(methods["mine"].runs) for methods in tasks.values()] == [2, 1]


def test_users_text_stays_text_and_odd_curves_are_drawn():
    methods = {r"=$\oops{$": made([-0.0, 1.02], steps=[0, 10]), "_b": made([0.3], steps=[0])}
    result = compare_curves(methods, with_reference=False)
    for suffix in ("svg", "csv", "md", "json"):
        result.save(f"curves.{suffix}")
    assert "'=$" in Path("curves.csv").read_text()
    assert [text.get_text() for text in result.plot().axes[0].texts] == [r"=\$\oops{\$"]


def test_a_curve_keeps_its_recipe_its_notes_and_what_it_is_told():
    curve = LearningCurve(episodes=20, recipe={"hidden": (4, 4)}, told="structure")
    curve.notes = ("It made a twentieth of its default updates.",)
    curve.record(1000, "equal")
    curve.save("curve.json")
    loaded = LearningCurve.load("curve.json")
    assert (loaded.recipe, loaded.told) == ({"hidden": [4, 4]}, "structure")
    assert loaded.to_dict()["format_version"] == 1
    result = compare_curves({"mine": loaded, "old": made([0.5] * 5)}, with_reference=False)
    assert {r["method"]: r["told"] for r in result.records()} == {"mine": "structure", "old": None}
    rows = [line.split()[:3] for line in str(result).splitlines() if line.startswith("default")]
    assert rows == [["default", "old", "-"], ["default", "mine", "structure"]]
    foot = result.plot().texts[0].get_text()
    assert "Told structure: mine" in foot
    assert all("mine: It made a twentieth" in text for text in (foot, str(result)))


@pytest.mark.parametrize(
    "about", [{"told": "all"}, {"recipe": [1]}, {"recipe": {"a": print}}, {"recipe": {"a": np.nan}}]
)
def test_what_a_curve_could_not_store_is_refused_at_once(about):
    with pytest.raises(ValueError, match=next(iter(about))):
        LearningCurve(**about)


def test_runs_of_different_recipes_are_not_averaged_in_silence():
    runs = [made([0.5] * 5, recipe={"rate": 1}, told=told) for told in ("nothing", "model")]
    assert "same recipe" not in str(compare_curves({"mine": runs}, with_reference=False))
    runs[1].recipe = {"rate": 2}
    text = str(compare_curves({"mine": runs}, with_reference=False))
    assert "mine: Its runs do not all record the same recipe" in text
    assert "nothing/model" in text


def test_no_name_in_the_plot_covers_another_or_leaves_the_picture():
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.text import Text

    shares = {f"sb3-ppo-log-odds-{n}": 0.02 if n < 6 else 0.999 for n in range(14)}
    methods = {name: [made([s] * 5, t) for t in ("default", "fog")] for name, s in shares.items()}
    figure = compare_curves(methods, with_reference=False).plot()
    FigureCanvasAgg(figure).draw()
    for axes in figure.axes:
        boxes = [Text.get_window_extent(text) for text in axes.texts]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * 14
        assert all(figure.bbox.contains(*box.max) and box.y0 > 0 for box in boxes)


@pytest.mark.parametrize(
    ("methods", "tasks", "message"),
    [
        ({"mine": "gone/*.json"}, None, "no learning curve at gone"),
        ({"mine": []}, None, "no curves"),
        ({"mine": LearningCurve()}, None, "has no points"),
        ({"mine": "junk.json"}, None, "damaged"),
        ({"mine": "odd.json"}, None, "odd.json is damaged"),
        ("curves/*.json", None, "must be a dict"),
        (None, ["crowd"], "no learning curves on crowd"),
        (None, ["defualt"], "did you mean 'default'"),
    ],
)
def test_bad_input_is_refused(reference, methods, tasks, message):
    Path("junk.json").write_text("{")
    stored = made([0.5] * 5).to_dict()
    stored["points"][2]["share"] = "half"
    Path("odd.json").write_text(json.dumps(stored))
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        compare_curves(methods, tasks)


def test_the_command_takes_a_pattern_or_the_files_that_a_shell_made_of_it(cli, reference):
    for seed in range(2):
        made([0.5, 0.6, 0.9, 0.95, 0.97]).save(f"mine/{seed}.json")
    printed = cli('curves "mine=mine/*.json"')
    assert "97.0 ± 0.1" in printed.out
    assert Path("curves.png").stat().st_size > 10_000
    assert cli("curves mine/0.json mine/1.json").out == printed.out
    summary = json.loads(cli("curves a=mine --no-reference --json").out)["summary"]
    assert [(row["method"], row["runs"]) for row in summary] == [("a", 2)]


@pytest.mark.parametrize(("task", "said"), [("crowd", True), ("default", False)])
def test_a_task_without_reference_curves_says_which_have_them(task, said, reference):
    methods = {"mine": made([0.5] * 5, task)}
    assert ("only for these tasks: default, low-snr." in str(compare_curves(methods))) == said
    assert "only for" not in str(compare_curves(methods, with_reference=False))


@pytest.mark.parametrize(
    ("method", "steps", "said"),
    [("ppo", 5000, True), ("sac", 400_000, True), ("ppo", 100_000, False), ("theirs", 5, False)],
)
def test_our_recipe_for_another_length_is_marked(method, steps, said):
    curve = made([0.5] * 5, method=method, recipe={"steps": steps})
    result = compare_curves({"mine": curve}, with_reference=False)
    assert ("another pace" in str(result)) == ("another pace" in result.to_json()) == said
