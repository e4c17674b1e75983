import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from macenv import Scenario, evaluate
from macenv_agents import Comparison, LearningCurve, compare, compare_curves, make_agent, run_suite
from macenv_agents.loading import registry
from macenv_agents.loading.registry import default_agents
from macenv_agents.loading.shipped import shipped_path
from macenv_agents.reports import figures
from macenv_agents.training.curve import Curve
from macenv_baselines import EqualEnergy
from macenv_baselines.registry import BASELINES

HARVESTING = Scenario(horizon=3, harvest={"model": "bernoulli", "p": 0.5, "amount": 1})


def test_the_refill_rules_are_default_agents_only_with_a_harvest():
    assert list(default_agents(HARVESTING)[0])[:3] == ["greedy", "fixed-fraction", "equal"]
    names, left_out = default_agents(Scenario())
    assert not {"greedy", "fixed-fraction"} & {*names, *left_out}


def test_a_run_keeps_a_name_that_later_became_built_in():
    Path("greedy").mkdir()
    shutil.copy(shipped_path("default", "ppo"), "greedy/policy.npz")
    assert make_agent("greedy", Scenario()).name == "ppo"
    assert make_agent(default_agents(HARVESTING)[0]["greedy"], HARVESTING).name == "greedy"


@pytest.fixture
def newcomers(monkeypatch):
    """A baseline, and a learner with no shipped policy, as a later release might add them."""
    monkeypatch.setitem(BASELINES, "even", type("Even", (EqualEnergy,), {"name": "even"}))
    learners = registry.ALGORITHMS | {"novel": registry.ALGORITHMS["ppo"]}
    monkeypatch.setattr(registry, "ALGORITHMS", learners)
    monkeypatch.setattr(registry, "NAMES", (*registry.NAMES, "even", "novel"))


def test_a_new_built_in_agent_is_shown_or_listed_as_left_out(newcomers):
    result = compare(episodes=50)
    assert result["even"].mean == result["equal"].mean
    assert "no novel policy ships" in result.left_out["novel"]
    colours = figures.colours([score.name for score in result if score.name != "dp"] + ["novel"])
    assert len(set(colours.values())) == len(colours)


@pytest.mark.parametrize("name", ["even", "novel", "pathwise"])
def test_a_new_built_in_agent_hides_no_run_or_label(newcomers, name):
    Path(name).mkdir()
    shutil.copy(shipped_path("default", "sac"), f"{name}/policy.npz")
    for agents in ([name], {name: "sac"}):
        result = compare(agents, episodes=50, with_defaults=True)
        assert result[name].mean == result["sac"].mean
        board = run_suite(agents, ["default"], episodes=50)
        assert board.mean[name] == board.mean["sac"]
        if name != "novel":
            assert result[f"{name} (built-in)"].mean != result[name].mean
            assert board.mean[f"{name} (built-in)"] != board.mean[name]


def test_the_first_releases_names_still_mean_the_built_in_agents():
    Path("ppo").mkdir()
    shutil.copy(shipped_path("default", "sac"), "ppo/policy.npz")
    assert [make_agent(spec, Scenario()).name for spec in ("ppo", "./ppo")] == ["ppo", "sac"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_scenario_with_an_unknown_field_lists_who_was_left_out():
    @dataclass(frozen=True)
    class Leaky(Scenario):
        leak: float = 0.0

    result = compare(scenario=(scenario := Leaky(leak=0.1)), episodes=50)
    assert {"dp", "adp", "oracle", "ppo", "sac", "pathwise"} <= result.left_out.keys()
    assert "Left out oracle: oracle does not handle the scenario's leak" in str(result)
    (score,) = result
    assert score.mean == evaluate(EqualEnergy(scenario), scenario, 50).mean
    assert (score.share_of_optimum, score.share_of_oracle) == (None, None)
    assert "share" not in str(result)
    assert result.plot().axes[0].patches[0].get_width() == score.mean
    result.save("result.json")
    assert Comparison.load("result.json") == result

    curve = LearningCurve(scenario, episodes=50)
    assert curve.record(1000, "equal").share == 1
    curve.save("curve.json")
    assert "shares are of the baseline" in str(compare_curves({"mine": "curve.json"}))
    (training := Curve(scenario)).add(1000, 0.0, EqualEnergy(scenario))
    assert training.summary == "100.00% of the baseline"
