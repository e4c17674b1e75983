import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from macenv import TASKS, Scenario
from macenv_agents import TransferWarning, compare, load_policy, make_agent
from macenv_agents.loading.shipped import shipped_path

FILE = shipped_path("default", "ppo")


@pytest.mark.parametrize("task", ["low-snr", "default", "high-snr"])
def test_shipped_policies_reach_their_targets(task):
    ppo, sac = compare(["ppo", "sac"], TASKS[task].scenario, 20_000, seed=7)
    assert ppo.share_ci[0] > 0.995
    assert sac.share_ci[0] > 0.99


@pytest.mark.parametrize(
    ("task", "episodes"), [("near-far", 10_000), ("crowd", 5000), ("long", 500)]
)
def test_the_better_shipped_policy_is_within_one_percent_and_the_other_near(task, episodes):
    result = compare(["ppo", "sac"], TASKS[task].scenario, episodes, seed=7, effort=0.1)
    assert max(score.share_ci[0] for score in result) > 0.99
    assert min(score.share_ci[0] for score in result) > 0.96


@pytest.mark.parametrize(("task", "lead"), [("correlated", 1.05), ("stale", 1.04)])
def test_learning_leads_where_the_papers_assumptions_fail(task, lead):
    agents = ["ppo", "dp", "equal", "one-shot", "cec"]
    learned, dp, *simple = result = compare(agents, TASKS[task].scenario, 200_000, seed=7)
    assert learned.mean > lead * max(score.mean for score in simple)
    if result.optimum.known:  # it is itself less than 5% above the DP that ignores memory
        assert learned.share_of_optimum > 0.995
    else:
        assert learned.mean > lead * dp.mean
    assert result.difference("ppo", "dp")[1][0] > 0


def test_a_shipped_policy_serves_its_task_in_any_units():
    assert make_agent("sac", Scenario(energy=5, mean_gain=2, bandwidth=1)).scenario.snr_db == 10


def test_without_a_shipped_policy_the_message_gives_a_command_that_works(cli):
    scenario = Scenario(3, 2, [1.5, -2, 10], fading={"model": "rician", "k": 3})
    with pytest.raises(ValueError, match="macenv train ppo") as refusal:
        make_agent("ppo", scenario)
    words = shlex.split(str(refusal.value).split("agent: macenv ")[1])
    cli(shlex.join(words) + " --steps 10")
    assert load_policy("runs/ppo-seed0/policy.npz").scenario == scenario


def test_another_scenario_warns_and_other_users_are_refused():
    with pytest.warns(TransferWarning, match="snr_db=0.0 .now 5.0"):
        make_agent(FILE, Scenario(snr_db=5))
    with pytest.raises(ValueError, match="is for 2 users"):
        make_agent(FILE, Scenario(3))


def rewrite(**changes):
    with np.load(FILE) as stored:
        np.savez("policy.npz", **{**stored, **changes})


@pytest.mark.parametrize(
    "damage",
    [
        lambda: Path("policy.npz").write_bytes(b""),
        lambda: Path("policy.npz").write_bytes(FILE.read_bytes()[:5000]),
        lambda: Path("policy.npz").write_bytes(FILE.read_bytes().replace(b"\x3e", b"\x3f")),
        lambda: np.savez("policy.npz", gains=np.ones(3)),
        lambda: rewrite(weight1=np.ones((3, 3))),
        lambda: rewrite(bias0=np.full(64, np.nan)),
        lambda: rewrite(about=np.array({"needs": "pickle"})),
    ],
)
def test_a_damaged_file_is_refused(damage):
    damage()
    with pytest.raises(ValueError, match=r"policy\.npz is damaged"):
        load_policy("policy.npz")


def test_a_newer_format_asks_for_an_upgrade():
    rewrite(about=json.dumps({"format": "macenv-policy", "format_version": 3}))
    with pytest.raises(ValueError, match="upgrade macenv"):
        load_policy("policy.npz")
