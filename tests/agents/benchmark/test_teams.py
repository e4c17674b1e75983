"""Teams are scored against their own optimum, and never beside agents that see all users."""

import csv
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from macenv import Scenario, as_agent, as_team
from macenv_agents import (
    Comparison,
    CurveComparison,
    Leaderboard,
    LearningCurve,
    compare,
    compare_curves,
    diagnose,
    plot_policies,
    run_suite,
)
from macenv_agents.benchmark import learning_speed, shares
from macenv_agents.benchmark.teams import BOUND
from macenv_agents.loading.registry import RESERVED_NAMES, default_agents
from macenv_agents.loading.shipped import shipped_path
from macenv_agents.reports import figures
from macenv_baselines import Optimum
from macenv_baselines.registry import BASELINES

TEAM_ONLY = ["local-cec", "local-dp", "ippo", "mappo", "team-dp"]
TEAM_OPTIMUM, CENTRAL_OPTIMUM = 3.09197, 3.168  # of the default task, by separate solvers
# Spending all in the first slot earns log2(1 + the sum of two exponential gains).
HASTY_RETURN = stats.gamma(2).expect(lambda gain: np.log2(1 + gain))


def hasty(views):
    return np.ones((len(views), 1))


def central_hasty():
    return as_agent(lambda seen: np.ones((len(seen), seen.shape[1] // 2)))


def curve(team, method="mine"):
    made = LearningCurve(method=method, episodes=2000, team=team)
    made.record(1_000, "equal")
    made.record(100_000, "one-shot")
    return made


@pytest.fixture(scope="module")
def result():
    return compare({"mine": as_team(hasty)}, episodes=20_000, with_defaults=True, team=True)


def test_shares_are_of_the_team_optimum(result):
    low, high = result["mine"].share_ci
    assert HASTY_RETURN / CENTRAL_OPTIMUM < low < HASTY_RETURN / TEAM_OPTIMUM < high
    assert result["team-dp"].share_of_optimum == pytest.approx(1, abs=1e-3)
    assert result.central_share[0] == pytest.approx(CENTRAL_OPTIMUM / TEAM_OPTIMUM, abs=1e-3)


def test_each_kind_has_its_own_default_agents(result):
    listed = {*(score.name for score in result), *result.left_out}
    assert listed == {"equal", "one-shot", *TEAM_ONLY, "mine"}
    for scenario in (Scenario(), Scenario(3, 4)):
        shown, left_out = default_agents(scenario)
        assert not {*shown, *left_out} & set(TEAM_ONLY)


def test_the_central_optimum_is_a_marked_bound_and_no_agent(result):
    assert "share of team optimum" in str(result)
    assert next(row for row in str(result).splitlines() if row.startswith(BOUND)).count("102.") == 3
    assert result.plot().axes[0].get_yticklabels()[-1].get_text() == BOUND
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["name"] for row in rows] == [score.name for score in result]
    assert {row["team"] for row in rows} == {"True"}
    assert float(rows[0]["central_bound_upper"]) == pytest.approx(CENTRAL_OPTIMUM, abs=0.003)


def test_only_a_teams_file_has_the_new_version(result, cli):
    result.save("team.json")
    assert Comparison.load("team.json") == result
    for line in ("compare --agent equal --episodes 50", "optimum", "suite --task default"):
        line += " --episodes 50" * line.startswith("suite")
        central, team = (json.loads(cli(f"{line} --json {flag}").out) for flag in ("", "--team"))
        assert (central["format_version"], "team" in central) == (1, False)
        assert (team["format_version"], team["team"]) == (2, True)


@pytest.mark.parametrize("agent", ["cec", "dp", "ppo", central_hasty()])
def test_an_agent_that_sees_all_users_is_refused(agent):
    for score in (
        lambda: compare([agent], team=True),
        lambda: run_suite([agent], ["default"], team=True),
        lambda: LearningCurve(team=True).record(1000, agent),
    ):
        with pytest.raises(ValueError, match=r"may see all users.*as_team"):
            score()


def test_with_one_user_every_online_agent_is_a_team():
    alone = Scenario(n_users=1)
    found = compare(["dp", central_hasty()], alone, episodes=500, team=True)
    assert found["dp"].share_of_optimum == pytest.approx(1, abs=2e-3)
    with pytest.raises(ValueError, match="oracle sees future gains"):
        compare("oracle", alone, team=True)


def test_a_team_may_be_named_among_central_agents():
    found = compare(["team-dp"], episodes=20_000)["team-dp"]
    board = run_suite(["team-dp"], ["default"], episodes=2000)
    assert not board.team
    for _, (low, high) in (found.share, board.mean["team-dp"]):
        assert low < TEAM_OPTIMUM / CENTRAL_OPTIMUM < high < 1


def test_team_dp_is_solved_and_played_once(monkeypatch):
    kind, made, played = BASELINES["team-dp"], [], []
    build, play = kind.__init__, shares.evaluate_warm
    monkeypatch.setattr(kind, "__init__", lambda *a, **k: made.append(1) or build(*a, **k))
    monkeypatch.setattr(shares, "evaluate_warm", lambda *a: played.append(a[0]) or play(*a))
    compare("equal", episodes=50, team=True)
    by_the_optimum = len(made)
    made.clear(), played.clear()
    compare("team-dp", episodes=50, team=True)
    assert (len(made), [type(agent) for agent in played]) == (by_the_optimum, [kind])


def test_a_central_agent_that_claims_to_be_a_team_gets_a_caveat():
    cheat = BASELINES["dp"](Scenario())
    cheat.decentralised = True
    with pytest.warns(UserWarning, match="no member sees another user"):
        assert "above the team optimum" in compare(cheat, team=True)["dp"].caveat


def test_a_bound_that_is_unknown_gets_no_share_and_keeps_its_caveat(result):
    vague = replace(result, central=Optimum(3.1, np.inf, "oracle-bound", caveats=("Who knows.",)))
    vague.save("vague.json")
    vague.plot()
    assert vague.central_share is None
    assert "Of the central bound: Who knows." in str(Comparison.load("vague.json"))


def test_a_leaderboard_does_not_rank_the_bound_or_mix_kinds():
    board = run_suite({"mine": as_team(hasty)}, ["default"], episodes=500, team=True)
    assert (board.ranked[-1], BOUND in str(board), BOUND in board.mean) == ("mine", True, False)
    assert {record["team"] for record in board.records()} == {True}
    board.plot()
    with pytest.raises(ValueError, match="cannot stand side by side"):
        Leaderboard({**board.tasks, "other": compare("equal", episodes=50)}, board.runs, [])


def test_a_loaded_curve_goes_on_as_a_teams():
    curve(team=True).save("curve.json")
    loaded = LearningCurve.load("curve.json")
    low, high = loaded.record(200_000, as_team(hasty)).share_ci
    assert low < HASTY_RETURN / TEAM_OPTIMUM < high
    assert loaded.record(300_000, "team-dp").share == pytest.approx(1, abs=1e-3)


def test_curves_are_shown_with_references_of_their_own_kind(monkeypatch, cli):
    monkeypatch.setattr(learning_speed, "REFERENCE_FOLDER", Path("reference"))
    curve(True, "mappo").save("reference/mappo/default-0.json")
    curve(False, "ppo").save("reference/ppo/default-0.json")
    for arguments, methods in {
        "": {"ppo"},
        "--team": {"mappo"},
        "reference/mappo": {"mine", "mappo"},
        "reference/ppo": {"mine", "ppo"},
    }.items():
        shown = json.loads(cli(f"curves --json {arguments}").out)
        assert {row["method"] for row in shown["summary"]} == methods
        assert shown["format_version"] == 1 + ("mappo" in methods)
    assert BOUND in cli("curves --team").out
    assert "team=True" in cli("curves --team reference/ppo", status=1).err


def test_curves_of_the_two_kinds_never_mix():
    team, central = curve(team=True), curve(team=False)
    apart = {
        name: compare_curves({"mine": each}, with_reference=False).tasks["default"]
        for name, each in (("first", team), ("second", central))
    }
    for mix in (
        lambda: compare_curves({"mine": [team, central]}),
        lambda: compare_curves({"a": team, "b": central}),
        lambda: CurveComparison(apart),
    ):
        with pytest.raises(ValueError, match="cannot stand side by side"):
            mix()


def test_the_new_names_have_colours_and_give_way_to_a_users_runs():
    assert len({figures.colour(name) for name in [*TEAM_ONLY, "equal", "one-shot", ""]}) == 8
    assert not RESERVED_NAMES & set(TEAM_ONLY)
    Path("team-dp").mkdir()
    shutil.copy(shipped_path("default", "ppo"), "team-dp/policy.npz")
    found = compare(["team-dp", "ppo"], episodes=50)
    assert found["team-dp"].mean == found["ppo"].mean
    found = compare({"team-dp": "equal"}, episodes=50, with_defaults=True, team=True)
    assert found["team-dp"].mean == found["equal"].mean < found["team-dp (built-in)"].mean


def test_a_teams_regret_is_what_central_knowledge_is_worth():
    found = diagnose("team-dp", Scenario(), episodes=4000)
    assert found.regret == pytest.approx(CENTRAL_OPTIMUM - TEAM_OPTIMUM, abs=0.008)
    panel = plot_policies(["team-dp"]).axes[0].images[0].get_array()
    assert np.ptp(panel, axis=0).max() == 0 < np.ptp(panel)  # user 1 ignores user 2's gain


def test_team_must_be_a_truth_value():
    with pytest.raises(ValueError, match="team must be true or false"):
        compare(team="mappo")
