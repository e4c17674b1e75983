import json
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from macenv import Scenario, as_agent, evaluate
from macenv_agents import diagnose, make_agent
from macenv_baselines import ground_truth

MARKOV = {"model": "markov", "amounts": [0, 0.3], "transitions": [[0.9, 0.1], [0.1, 0.9]]}


class Optimal:
    """The optimal policy, but for `change(actions, observations)`."""

    def __init__(self, scenario, change):
        self.truth, self.change = ground_truth(scenario), change

    def predict(self, observation, **_):
        return self.change(self.truth.predict(observation)[0], observation), None


@pytest.mark.parametrize(("agent", "earns"), [("cec", 3.1029), ("equal", 2.2961)])
def test_the_regret_is_the_reference_distance_from_the_optimum(agent, earns):
    found = diagnose(agent, Scenario())
    assert found.ci[0] - 3e-4 < 3.1679 - earns < found.ci[1] + 3e-4
    assert found.share_of_optimum == pytest.approx(earns / 3.1679, abs=3e-3)
    assert found.by_slot.shape == (5,)
    assert found.by_slot[-1] == 0
    for parts in (found.by_stage, found.by_gain):
        assert sum(part.too_much + part.too_little for part in parts) == pytest.approx(found.regret)
        assert sum(part.regret for part in parts) == pytest.approx(found.by_slot.sum())


def test_it_needs_far_fewer_episodes_than_paired_returns():
    scenario = Scenario()
    best, rule = (evaluate(make_agent(name, scenario), scenario) for name in ("dp", "cec"))
    low, high = diagnose("cec", scenario).ci
    assert (1.96 * np.std(best.returns - rule.returns) / 100 / ((high - low) / 2)) ** 2 > 25


@pytest.mark.parametrize(
    "scenario",
    [Scenario(1, 23, 10, harvest=MARKOV), Scenario(1, 4, 5, correlation=0.8, csi_delay=1)],
    ids=str,
)
@pytest.mark.quick_cases(0)
def test_it_agrees_with_paired_returns(scenario):
    agents = ground_truth(scenario), make_agent("equal", scenario)
    gaps = np.subtract(*(evaluate(agent, scenario, 5000, 1).returns for agent in agents))
    found = diagnose(agents[1], scenario, 2000)
    assert abs(found.regret - gaps.mean()) < 4 * gaps.std() / 5000**0.5 < found.regret / 3
    assert len(found.by_stage) <= 10


def test_it_finds_a_fault_where_it_was_planted():
    def eager_in_fades(actions, seen):
        return np.where((seen[:, 2:4] < 0.5) & np.isclose(seen[:, 4:], 0.8), 0.5, actions)

    found = diagnose(Optimal(Scenario(), eager_in_fades), Scenario(), 1000)
    assert found.by_slot[1] == pytest.approx(found.regret, rel=1e-4)
    assert found.by_gain[0].too_much == pytest.approx(found.regret, rel=1e-4)
    assert "100% of all, is from spending too much where the gain is under 0.5" in str(found)
    found = diagnose(Optimal(Scenario(), lambda actions, _: actions - 9), Scenario(), 1000)
    assert sum(part.too_little for part in found.by_gain) == pytest.approx(found.regret)
    assert found.by_gain[-1].spends == 0 < found.by_gain[-1].should_spend


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(horizon=1), Scenario(energy=0)], ids=str)
def test_the_optimal_agent_has_no_regret(scenario):
    found = diagnose(ground_truth(scenario), scenario, 200)
    assert (found.regret, found.share_of_optimum) == (0, 1)
    assert "is optimal" in str(found)
    assert json.loads(found.to_json())["regret"] == 0
    found.plot()


def test_a_wrapped_agent_is_judged_on_its_bare_actions():
    env = gym.wrappers.RescaleAction(gym.make("macenv:FadingMAC-v0"), np.float32(0), np.float32(1))
    wrapped = as_agent(lambda seen: np.full((len(seen), 2), 0.25), through=env)
    bare = as_agent(lambda seen: np.full((len(seen), 2), -0.5))
    assert diagnose(wrapped, env, 200).regret == pytest.approx(
        diagnose(bare, Scenario(), 200).regret
    )


def test_a_sample_that_lacks_the_gains_that_matter_is_flagged():
    rare = {"model": "discrete", "values": [1, 1e8], "probabilities": [1 - 1e-8, 1e-8]}
    with pytest.warns(UserWarning, match="do not add up to the optimum"):
        found = diagnose("equal", Scenario(1, 3, -80, fading=rare), 200)
    assert "do not add up" in str(found)


def test_the_oracle_is_refused():
    with pytest.raises(ValueError, match="sees future gains"):
        diagnose("oracle", Scenario())


def test_the_command_prints_a_table_and_saves_a_picture(cli):
    assert "mine loses 0.06" in cli("diagnose --agent mine=cec --episodes 2000").out
    assert Path("diagnosis.png").stat().st_size > 5000
    stored = json.loads(cli("diagnose --agent cec --episodes 200 --json --out d.json").out)
    assert stored == json.loads(Path("d.json").read_text())
    assert stored["regret"] == pytest.approx(sum(stored["by_slot"]))
    assert "two users, not 8" in cli("diagnose --agent cec --task fog", status=1).err


def test_the_critics_example_runs(root, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["critics.py", "120"])
    runpy.run_path(str(root / "examples" / "critics.py"))
    assert capsys.readouterr().out.count("critic error -") == 2  # untrained critics are near 0
    assert Path("critics.png").exists()


@pytest.mark.slow
def test_its_interval_covers_the_true_regret():
    true = diagnose("cec", Scenario(), 1_000_000, seed=1000).regret
    found = [diagnose("cec", Scenario(), 500, seed).ci for seed in range(300)]
    assert np.mean([low <= true <= high for low, high in found]) >= 0.9
