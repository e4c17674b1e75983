import shutil
from pathlib import Path

from macenv import Scenario
from macenv_agents import make_agent
from macenv_agents.loading.registry import default_agents
from macenv_agents.loading.shipped import shipped_path

HARVESTING = Scenario(horizon=3, harvest={"model": "bernoulli", "p": 0.5, "amount": 1})


def test_the_refill_rules_are_default_agents_only_with_a_harvest():
    assert default_agents(HARVESTING)[0][:3] == ["greedy", "fixed-fraction", "equal"]
    names, left_out = default_agents(Scenario())
    assert not {"greedy", "fixed-fraction"} & {*names, *left_out}


def test_a_run_keeps_a_name_that_later_became_built_in():
    Path("greedy").mkdir()
    shutil.copy(shipped_path("default", "ppo"), "greedy/policy.npz")
    assert make_agent("greedy", Scenario()).name == "ppo"
    assert make_agent(default_agents(HARVESTING)[0][0], HARVESTING).name == "greedy"
