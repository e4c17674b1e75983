import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from macenv import Scenario, __version__
from macenv_agents import compare, load_policy, train
from macenv_agents.benchmark.learning_curve import LearningCurve
from macenv_agents.loading.shipped import shipped_path
from macenv_agents.sweep import steps
from macenv_agents.sweep.running import run_sweep
from macenv_agents.sweep.store import Store

pytestmark = pytest.mark.usefixtures("in_process")

PLAN = 'agents = ["cec", "mine.npz"]\nseeds = [0, 1]\nepisodes = 200\n'
RELEASED = {
    "agents": ["cec"],
    "algorithms": ["ppo"],
    "episodes": 100,
    "settings": {"ppo": {"steps": 100, "hidden": [4]}},
}


def test_cells_are_reused_only_while_nothing_they_depend_on_changes(cli, rows):
    Path("plan.toml").write_text(PLAN)
    assert "0 already done, 4 to run" in cli("sweep plan.toml").err
    first = rows()
    assert float(first[1]["mean"]) == compare("cec", episodes=200, seed=1)["cec"].mean
    assert "4 already done, 0 to run" in cli("sweep plan.toml").err
    shutil.copy(shipped_path("default", "sac"), "mine.npz")
    Path("plan.toml").write_text(PLAN.replace("[0, 1]", "[1, 2]"))
    assert "1 already done, 3 to run" in cli("sweep plan.toml").err
    assert rows()[0] == first[1]
    assert rows()[2]["mean"] != first[3]["mean"]


def test_the_first_releases_cells_are_kept_marked_and_can_be_rescored(data, rows, in_process):
    shutil.copytree(data / "sweep-v1-0.1.0", "old")
    released = rows("old")
    assert "Scored by macenv 0.1.0" in str(run_sweep(RELEASED, "old"))
    assert not in_process.steps
    for now, then in zip(rows("old"), released, strict=True):
        assert now.items() >= then.items()
    records = run_sweep(RELEASED, "old", rescore=True).records()
    assert [record["version"] for record in records] == [__version__] * 2
    assert [step.policy is not None for step in in_process.steps] == [False, True]
    assert records[1]["mean"] == pytest.approx(float(released[1]["mean"]))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda cell: json.dumps(cell)[:100],
        lambda cell: json.dumps(cell | {"agents": []}),
        lambda cell: json.dumps(cell | {"optimum": 3}),
        lambda cell: json.dumps(cell | {"agents": [cell["agents"][0] | {"mean": "high"}]}),
        lambda cell: json.dumps(cell | {"agents": [cell["agents"][0] | {"share_ci": None}]}),
        lambda cell: "[" * 100_000,
    ],
)
def test_a_malformed_cell_spoils_only_its_row_and_is_run_again(data, spoil):
    shutil.copytree(data / "sweep-v1-0.1.0", "old")
    file = Path("old/cells/545d97dd50d6011e30247775.json")
    file.write_text(spoil(json.loads(file.read_text())))
    shown = run_sweep("old")
    assert [record["status"] for record in shown.records()] == ["waiting", "done"]
    assert f"{file} cannot be read" in str(shown)
    assert {record["status"] for record in run_sweep(RELEASED, "old").records()} == {"done"}


def test_a_damaged_list_of_cells_is_mended_by_the_next_run(data, in_process):
    shutil.copytree(data / "sweep-v1-0.1.0", "old")
    manifest = Path("old/sweep.json")
    whole = json.loads(manifest.read_text())
    manifest.write_text(json.dumps(whole | {"cells": [{"key": 3}, whole["cells"][1]]}))
    assert "ppo (trained)" in str(run_sweep("old"))
    manifest.write_text(json.dumps(whole)[:200])
    with pytest.raises(ValueError, match="Run the plan again"):
        run_sweep("old")
    assert {record["status"] for record in run_sweep(RELEASED, "old").records()} == {"done"}
    assert not in_process.steps


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("sweep.json", '{"format": "macenv-sweep", "format_version": 99}'),
        ("sweep.json", '{"mine": 1}'),
        ("results.csv", "mine"),
    ],
)
def test_files_that_are_not_ours_are_left_alone(name, content):
    Path(name).write_text(content)
    with pytest.raises((ValueError, FileExistsError), match="another --out"):
        run_sweep(RELEASED, ".")
    assert Path(name).read_text() == content


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_caveats_and_notes_are_shown_and_stored(rows, rng):
    np.save("gains.npy", rng.exponential(size=(2000, 2)) - 0.01)
    trace = {
        "fading": {"model": "trace", "path": "gains.npy", "unit": "linear", "negatives": "zero"}
    }
    shown = run_sweep({"agents": "mine.npz", "scenarios": [trace], "episodes": 50}, "out")
    (row,), notes = rows("out"), Scenario(**trace).notes
    assert notes
    assert all(note in row["notes"] and note in str(shown) for note in notes)
    assert row["caveat"]
    assert f"[1] {row['caveat']}" in str(run_sweep("out"))


@pytest.mark.parametrize("damaged", [False, True])
def test_a_stopped_cell_trains_on_to_the_unbroken_result(in_process, monkeypatch, damaged):
    settings = {"steps": 2000, "rollout": 500, "checkpoints": 4, "hidden": [4]}
    plan = {"algorithms": "ppo", "episodes": 50, "settings": {"ppo": settings}}
    save = Store.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(steps, "_LEAST_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "save", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            run_sweep(plan, "out")
    (checkpoint,) = Path("out/cells").iterdir()
    if damaged:
        shutil.copy("mine.npz", checkpoint)
    (record,) = run_sweep(plan, "out").records()
    assert len(in_process.steps) == 4 + damaged + 1
    assert not checkpoint.exists()
    curve = LearningCurve.load(Path("out", record["curve"]))
    assert [point.steps for point in curve.points] == [1000, 2000]
    seen = np.random.default_rng(0).random((50, 5), np.float32)
    unbroken = train("ppo", progress=False, **settings).predict(seen)[0]
    assert (load_policy(Path("out", record["policy"])).predict(seen)[0] == unbroken).all()


def test_a_run_too_large_for_this_machine_is_refused_before_any_cell(in_process):
    settings = {"sac": {"steps": 10**12, "buffer_size": 10**12}}
    with pytest.raises(ValueError, match=r"sac \(trained\) on .* lower buffer_size"):
        run_sweep({"agents": "cec", "algorithms": "sac", "settings": settings})
    assert not in_process.steps


def test_a_zoo_run_travels_with_its_statistics_and_they_count_in_its_key():
    from stable_baselines3 import A2C
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    run, env = Path("logs/FadingMAC-v0_1"), VecNormalize(make_vec_env("FadingMAC-v0", seed=0))
    (run / "FadingMAC-v0").mkdir(parents=True)
    (run / "FadingMAC-v0/config.yml").write_text("normalize: true")
    A2C("MlpPolicy", env, seed=0, device="cpu").save(run / "FadingMAC-v0.zip")
    means = set()
    for shift in (0.0, 3.0):
        env.obs_rms.mean[:] = shift
        env.save(run / "FadingMAC-v0/vecnormalize.pkl")
        (record,) = run_sweep({"agents": run, "episodes": 10}).records()
        assert record["mean"] == compare({"it": run}, episodes=10)["it"].mean
        means.add(record["mean"])
    assert len(means) == 2
