import numpy as np
import pytest
import torch

from macenv import Scenario, evaluate, functional
from macenv_agents import compare, train
from macenv_agents.training.learners.pathwise import PathwiseLearner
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
    learner.build()
    with torch.no_grad():
        learner.actor.layers()[-1].weight.mul_(300)  # a new policy is nearly constant
        draws = [torch.tensor(part).float() for part in functional.draw(scenario, 200, seed=5)]
        maximised = learner.mean_return(draws).item()
    earned = evaluate(learner.policy(run.about()), scenario, 200, seed=5).mean
    assert maximised == pytest.approx(earned, rel=1e-5)
