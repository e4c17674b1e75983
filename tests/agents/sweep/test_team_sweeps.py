"""Sweeps of teams, which keep apart from central ones."""

import json
import shutil
from pathlib import Path

import pytest

from macenv_agents import LearningCurve, compare, run_sweep

PLAN = {"agents": ["one-shot"], "episodes": 200}


def learning(algorithm, **changes):
    settings = {algorithm: {"steps": 1000}}
    return {"algorithms": [algorithm], "settings": settings, "episodes": 200, **changes}


def test_the_key_and_the_flag_give_the_same_team_shares(cli, rows):
    Path("plan.toml").write_text('agents = ["one-shot"]\nepisodes = 200')
    heading = cli("sweep plan.toml --team").out.splitlines()[0]
    assert " ".join(heading.split()).endswith("share of team optimum central optimum (bound)")
    [row], expected = rows(), compare("one-shot", episodes=200, team=True)
    assert float(row["share_of_optimum"]) == expected["one-shot"].share_of_optimum
    assert (row["team"], float(row["central_bound_lower"])) == ("True", expected.central.lower)
    Path("plan.toml").write_text('agents = ["one-shot"]\nepisodes = 200\nteam = true')
    assert "1 already done" in cli("sweep plan.toml").err
    assert run_sweep("runs/plan").team


@pytest.mark.parametrize("team", [False, True])
def test_a_folder_keeps_its_kind(in_process, team):
    run_sweep(PLAN, "out", team=team)
    manifest = Path("out/sweep.json")
    assert json.loads(before := manifest.read_text())["format_version"] == 1 + team
    with pytest.raises(ValueError, match="never mix; choose another --out"):
        run_sweep(PLAN, "out", team=not team)
    assert manifest.read_text() == before
    manifest.unlink()
    with pytest.raises(ValueError, match="never mix"):
        run_sweep(PLAN, "out", team=not team)


def test_a_central_folder_is_not_shown_as_a_teams(data):
    with pytest.raises(ValueError, match="holds a central sweep"):
        run_sweep(shutil.copytree(data / "sweep-v1", "sweep"), team=True)


@pytest.mark.parametrize("plan", [learning("ppo"), {"agents": ["ppo"]}, {"agents": ["cec"]}])
def test_what_sees_all_users_is_refused_before_anything_runs(plan):
    with pytest.raises(ValueError, match=r"may see all users.*as_team"):
        run_sweep(plan, "out", team=True)
    assert not Path("out").exists()


def test_a_central_policys_file_fails_its_own_cell(in_process):
    plan = PLAN | {"agents": ["equal", "mine.npz"]}
    good, bad = run_sweep(plan, "out", team=True).records()
    assert (good["status"], bad["status"]) == ("done", "failed")
    assert "mine.npz may see all users" in bad["error"]


def test_a_team_learner_in_each_kind_of_sweep(in_process):
    [team] = run_sweep(learning("ippo", team=True), "team").records()
    [central] = run_sweep(learning("ippo"), "central").records()
    assert LearningCurve.load(Path("team", team["curve"])).team
    assert (central["mean"], central["curve"], team["told"]) == (team["mean"], None, "structure")
    assert central["share_of_optimum"] < team["share_of_optimum"]
    assert "this share is of the central optimum" in central["notes"]


def test_with_one_user_any_learner_is_a_team(in_process):
    [record] = run_sweep(learning("cem", team=True, grid={"n_users": 1}), "out").records()
    assert (record["status"], record["team"], record["curve"]) == ("done", True, None)
