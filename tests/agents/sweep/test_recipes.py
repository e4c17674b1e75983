"""Stored cells outlive a change in how unstated settings are fitted."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from macenv import __version__
from macenv_agents import load_policy, run_sweep
from macenv_agents.sweep import plan as planning
from macenv_agents.sweep import steps

pytestmark = pytest.mark.usefixtures("in_process")

PPO = {"steps": 100, "hidden": [4]}
RELEASED = {
    "0.1.0": {"agents": "cec", "algorithms": "ppo", "episodes": 100, "settings": {"ppo": PPO}},
    # Seed 0 is finished, and seed 1 has stopped at its first checkpoint.
    "0.2.0": {
        "algorithms": ["ppo", "sac"],
        "episodes": 100,
        "seeds": [0, 1],
        "settings": {"ppo": PPO | {"steps": 1000}, "sac": PPO | {"steps": 300}},
    },
}


@pytest.fixture
def refit(monkeypatch):
    """Makes plans fit another batch size, as a later release might."""
    make = planning.make_recipe
    return lambda: monkeypatch.setattr(
        planning, "make_recipe", lambda a, given, *to: make(a, {"batch_size": 37, **given}, *to)
    )


def sweep(settings, **more):
    plan = {"algorithms": "ppo", "episodes": 100, "settings": {"ppo": settings}}
    return run_sweep(plan | more, "out").records()


def recipe_of(record):
    return load_policy(Path("out", record["policy"])).about["recipe"]


@pytest.mark.parametrize("release", RELEASED)
@pytest.mark.parametrize("manifest", ["whole", "lost"])
def test_a_releases_finished_cells_are_not_trained_again(
    data, refit, in_process, release, manifest
):
    shutil.copytree(data / f"sweep-v1-{release}", "out")
    stored = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    stored = [(float(row["mean"]), row["policy"] or None) for row in stored if row["mean"]]
    if manifest == "lost":
        Path("out/sweep.json").unlink()
    refit()
    for _ in range(2):
        records = run_sweep(RELEASED[release] | {"seeds": 0}, "out").records()
        assert [(record["mean"], record["policy"]) for record in records] == stored
    assert not in_process.steps
    assert records[-1]["trained_by"] == release
    assert "(now 37)" in records[-1]["notes"]
    shown = str(run_sweep("out"))
    assert "(now 37)" in shown
    assert (f"Trained by macenv {release}" in shown) == (release != __version__)


def test_a_releases_half_finished_cells_go_on_as_they_were_begun(data, refit, monkeypatch):
    shutil.copytree(data / "sweep-v1-0.2.0", "out")
    begun = [cell["recipe"] for cell in json.loads(Path("out/sweep.json").read_text())["cells"]]
    refit()
    train = steps.train_without_folder

    def resume_only(run, checkpoint, on_checkpoint):
        assert checkpoint is not None
        return train(run, checkpoint, on_checkpoint)

    monkeypatch.setattr(steps, "train_without_folder", resume_only)
    run_sweep(RELEASED["0.2.0"] | {"seeds": 0}, "out")  # which takes seed 1 off the list of cells
    records = run_sweep(RELEASED["0.2.0"], "out").records()
    assert [recipe_of(record) for record in records] == begun
    as_that_release_finished_them = [1.9895, 2.1091]
    assert [r["mean"] for r in records[1::2]] == pytest.approx(
        as_that_release_finished_them, abs=0.002
    )


def test_only_a_change_to_the_stated_settings_makes_a_new_cell(refit, in_process):
    (first,) = sweep(PPO | {"epochs": 1})
    refit()
    (removed,), (changed,) = sweep(PPO), sweep(PPO | {"epochs": 2})
    assert len({record["policy"] for record in (first, removed, changed)}) == 3
    assert recipe_of(removed)["batch_size"] == 37 != recipe_of(first)["batch_size"]
    in_process.steps.clear()
    again, added = sweep({"epochs": 1, "hidden": 4, "steps": 1e2}, seeds=[0, 1])
    assert {step.cell.seed for step in in_process.steps} == {1}
    assert (again["policy"], again["mean"]) == (first["policy"], first["mean"])
    assert "(now 37)" in again["notes"]
    assert added["notes"] is None


def test_a_releases_cell_serves_only_the_plan_that_it_agrees_with(data, refit):
    shutil.copytree(data / "sweep-v1-0.1.0", "out")
    refit()
    for settings, reused in [(PPO | {"hidden": [5]}, False), (PPO, True), ({"steps": 100}, False)]:
        (record,) = sweep(settings)
        assert (record["trained_by"] == "0.1.0") == reused
