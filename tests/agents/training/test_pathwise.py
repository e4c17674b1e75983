import numpy as np
import pytest
import torch

from macenv import Scenario, evaluate, functional
from macenv.tasks import ALL_TASKS
from macenv_agents import compare, train
from macenv_agents.training.pathwise import PathwiseLearner
from macenv_agents.training.runs import new_run

HARVEST = {"model": "bernoulli", "p": 0.3, "amount": 0.6}


def test_it_nears_the_optimum_in_a_hundred_updates_and_says_how():
    (score,) = compare([train("pathwise", steps=10_000, n_envs=20, progress=False)])
    assert score.share_ci[0] > 0.985
    assert "model's gradients" in score.caveat


def test_on_a_constant_channel_it_finds_the_closed_form():
    scenario = Scenario(1, 8, 10, fading={"model": "discrete", "values": [1], "probabilities": [1]})
    policy = train("pathwise", scenario, steps=8 * 80, n_envs=1, progress=False)
    assert evaluate(policy, scenario, 2).mean == pytest.approx(8 * np.log2(1 + 10 / 8), rel=1e-3)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(3, 4, [5, 0, -5], correlation=0.9, csi_delay=1),
        Scenario(3, 6, harvest=HARVEST, initial_charge=0.5),
    ],
    ids=str,
)
def test_what_it_maximises_is_what_its_policy_file_earns(scenario):
    run = new_run("pathwise", scenario, 0, {})
    learner = PathwiseLearner(scenario, run.recipe, 0)
    with torch.no_grad():
        learner.actor_layers()[-1].weight.mul_(300)  # a new policy is nearly constant
        draws = [torch.tensor(part).float() for part in functional.draw(scenario, 200, seed=5)]
        maximised = learner.mean_return(draws).item()
    earned = evaluate(learner.policy(run.about()), scenario, 200, seed=5).mean
    assert maximised == pytest.approx(earned, rel=1e-5)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(1, 1),
        Scenario(energy=0),
        Scenario(energy=[0, 1]),
        Scenario(snr_db=[100, -100]),
        Scenario(snr_db=-100),
        Scenario(harvest={**HARVEST, "p": 0}, initial_charge=0),
        Scenario(harvest={**HARVEST, "p": 1e-9, "amount": 1e6}),
    ],
    ids=str,
)
def test_it_stays_finite_at_the_far_ends(scenario):
    policy = train("pathwise", scenario, steps=50, progress=False)
    assert np.isfinite(evaluate(policy, scenario, 10).mean)


def test_it_never_sees_a_traces_evaluation_stretch(trace_file, monkeypatch):
    scenario = Scenario(fading={"model": "trace", "path": trace_file, "unit": "db"})
    draw, asked = type(scenario.channel).draw, []

    def spied(channel, keys, held_out=False):
        asked.append(held_out)
        return draw(channel, keys, held_out)

    monkeypatch.setattr(type(scenario.channel), "draw", spied)
    train("pathwise", scenario, steps=50, progress=False)
    assert set(asked) == {False}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "steps"), [("ppo", 30_000), ("sac", 10_000), ("pathwise", 10_000)]
)
def test_every_learner_beats_the_simple_harvesting_rules(algorithm, steps):
    scenario = ALL_TASKS["harvest"].scenario
    policy = train(algorithm, scenario, 11, steps=steps, progress=False)
    result = compare(
        {"learned": policy, "greedy": "greedy", "rule": "fixed-fraction"}, scenario, 1000
    )
    assert result.difference("learned", "greedy")[1][0] > 0
    assert result.difference("learned", "rule")[1][0] > 0
