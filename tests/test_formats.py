"""Files that released versions wrote still open whole."""

import csv
import json
import shutil

import numpy as np
import pytest

from macenv_agents import (
    Comparison,
    Leaderboard,
    LearningCurve,
    compare_curves,
    load_policy,
    make_agent,
    run_sweep,
    train,
)


@pytest.mark.parametrize("name", ["ppo-mlp", "sac-shared"])
def test_a_policy_acts_as_it_did(data, name):
    policy = load_policy(data / f"policy-v1-{name}.npz")
    recorded = json.loads((data / "policy-v1-actions.json").read_text())[name]
    np.testing.assert_allclose(
        policy.predict(recorded["observations"])[0], recorded["actions"], atol=1e-5
    )
    make_agent(policy, policy.scenario)  # warns, and so fails, if the scenario is no longer its own


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("kind", "name"), [(Comparison, "comparison"), (LearningCurve, "learning-curve")]
)
def test_a_result_opens_as_its_own_kind(data, kind, name, version):
    result = kind.load(path := data / f"{name}-v{version}.json")
    assert json.loads(json.dumps(result.to_dict())) == json.loads(path.read_text())
    assert result.team == (version == 2)


def test_documents_for_other_readers_keep_their_keys(data, cli):
    curves = compare_curves({"mine": data / "learning-curve-v2.json"}, with_reference=False)
    assert curves.to_dict() == json.loads((data / "curves-v2.json").read_text())
    stored = json.loads((data / "optimum-v2.json").read_text())
    assert stored.keys() <= json.loads(cli("optimum --team --json").out).keys()


@pytest.mark.parametrize("version", [1, 2])
def test_a_leaderboard(data, version):
    path = data / f"suite-v{version}.json"
    board, stored = Leaderboard.load(path), json.loads(path.read_text())
    assert board.to_dict()["tasks"] == stored["tasks"]
    assert board.iqm["mine"][0] == pytest.approx(stored["iqm"]["mine"]["value"])


def test_an_unfinished_run_resumes_and_its_model_loads(data):
    shutil.copytree(data / "run-v1", "run")
    stopped = load_policy("run/policy.npz")
    model, seen = make_agent("run/model.zip", stopped.scenario), np.full(5, 0.6, np.float32)
    np.testing.assert_allclose(
        model.predict(seen, deterministic=True)[0], stopped.predict(seen)[0], atol=1e-5
    )
    assert (stopped.about["steps"], train("ppo", out="run", resume=True).about["steps"]) == (
        100,
        200,
    )


@pytest.mark.parametrize(("name", "shown"), [("v1", "ppo (trained)"), ("v2", "of team optimum")])
def test_a_sweep_folder(data, cli, name, shown):
    shutil.copytree(data / f"sweep-{name}", "sweep")
    assert shown in cli("sweep sweep").out
    stored = csv.DictReader((data / f"sweep-{name}/results.csv").read_text().splitlines())
    for row, record in zip(stored, run_sweep("sweep").records(), strict=True):
        row.pop("notes", None)  # a later release adds that an earlier one scored the cell
        assert row == {key: "" if record[key] is None else str(record[key]) for key in row}


def test_a_newer_result_asks_for_an_upgrade(data, tmp_path):
    stored = json.loads((data / "comparison-v1.json").read_text()) | {"format_version": 3}
    (tmp_path / "newer.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="upgrade macenv"):
        Comparison.load("newer.json")


def test_a_sound_file_of_another_kind_is_not_called_damaged(data):
    with pytest.raises(ValueError, match="its format is 'macenv-suite'"):
        Comparison.load(data / "suite-v1.json")
    with pytest.raises(ValueError, match="make_agent"):
        load_policy("model.zip")


def test_a_runs_folder_loads_as_its_policy(data):
    assert load_policy(data / "run-v1").about == load_policy(data / "run-v1/policy.npz").about
