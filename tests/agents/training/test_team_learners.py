"""ippo and mappo: who sees what, and what their runs are measured against."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import torch

from macenv import Scenario, evaluate
from macenv.spaces import Layout, local_observations
from macenv.tasks import ALL_TASKS
from macenv_agents import LearningCurve, compare, load_policy, make_agent, train
from macenv_agents.training.learners import ppo
from macenv_agents.training.recipes import make_learner, make_recipe

TEAMS = pytest.mark.parametrize("algorithm", ["ippo", "mappo"])
HARVEST = {"model": "bernoulli", "p": 0.3, "amount": 0.6}
SCENARIO = Scenario(3, 8, [5, 0, -5], harvest=HARVEST, peak=[0.2, 0.5, 1])
TINY = {"steps": 800, "rollout": 400, "progress": False}
# From a separate solver.
TEAM_OPTIMA = {
    "default": 3.09197, "swarm": 45.91251, "drift": 47.64580,
    "fog": 12.62136, "harvest": 96.09767, "bursty": 52.53425,
}  # fmt: skip


def differing_but_for_the_first_user(rng):
    seen, other = rng.random((2, 50, Layout.of(SCENARIO).size), np.float32)
    other[:, ::3] = seen[:, ::3]
    views = [local_observations(each, SCENARIO)[:, 0] for each in (seen, other)]
    np.testing.assert_equal(*views)
    return seen, other


@TEAMS
@pytest.mark.parametrize("settings", [{}, {"log_std": -1, "network": "attention"}], ids=str)
def test_no_user_acts_on_anothers_state_in_the_model_or_its_file(algorithm, settings, rng):
    policy = train(algorithm, SCENARIO, **TINY, **settings)
    policy.save("team.npz")
    seen, other = differing_but_for_the_first_user(rng)
    stored = load_policy("team.npz")
    assert stored.decentralised
    for agent in (stored, policy.model):
        first, second = (agent.predict(each, deterministic=True)[0] for each in (seen, other))
        np.testing.assert_equal(first[:, 0], second[:, 0])
        assert np.abs(first - second)[:, 1:].max() > 1e-3
        np.testing.assert_allclose(first, policy.predict(seen)[0], atol=1e-5)


@pytest.mark.parametrize(("algorithm", "local"), [("ippo", True), ("mappo", False)])
def test_only_mappos_critic_sees_the_others(algorithm, local, rng):
    critic = train(algorithm, SCENARIO, hindsight=False, **TINY).model.policy.mlp_extractor.critic
    both = map(torch.from_numpy, differing_but_for_the_first_user(rng))
    first, second = (critic.value(each, critic.features(each)) for each in both)
    assert first.shape == (50, 3 if local else 1)
    assert torch.equal(first[:, 0], second[:, 0]) == local


def test_each_users_advantage_comes_from_its_own_values(rng):
    recipe = make_recipe("ippo", {"rollout": 48, "n_envs": 3, "gae_lambda": 0.5}, SCENARIO)
    (learner := make_learner(SCENARIO, recipe)).build()
    buffer = learner.model.rollout_buffer
    buffer.rewards = rng.random((16, 3), np.float32)
    buffer.episode_starts[::8] = 1
    values = rng.random((16, 3, 3), np.float32)
    _, found = ppo._returns_and_advantages(buffer, torch.tensor(values).view(48, 3), np.ones(3))
    by_episode = values.reshape(2, 8, 3, 3)
    after = np.concatenate([by_episode[:, 1:], np.zeros((2, 1, 3, 3))], 1)
    surprises = buffer.rewards.reshape(2, 8, 3, 1) + after - by_episode
    weights = np.triu(0.5 ** (np.arange(8) - np.arange(8)[:, None]))
    expected = np.einsum("ts,escu->etcu", weights, surprises)
    np.testing.assert_allclose(found, expected.reshape(48, 3), atol=1e-5)


def test_a_central_network_cannot_pass_for_a_team():
    with pytest.raises(ValueError, match=r"unknown network 'mlp'.*shared"):
        train("mappo", network="mlp")
    central = make_agent("sac", ALL_TASKS["fog"].scenario)
    central.about["algorithm"] = "mappo"
    central.save("relabelled.npz")
    with pytest.raises(ValueError, match="damaged"):
        load_policy("relabelled.npz")


@TEAMS
@pytest.mark.quick_cases(1)
def test_a_run_learns_and_is_measured_against_the_team_optimum(algorithm):
    train(algorithm, steps=10_000, checkpoints=2, out="run", progress=False)
    last = list(csv.DictReader(Path("run/curve.csv").read_text().splitlines()))[-1]
    share = float(last["share_of_team_optimum"])
    assert share == pytest.approx(float(last["mean"]) / TEAM_OPTIMA["default"], abs=0.015)
    assert LearningCurve.load("run/learning-curve.json").team
    assert json.loads(Path("run/run.json").read_text())["format_version"] == 3
    learned, one_shot = compare(["run", "one-shot"], team=True)
    assert learned.share_ci[0] > one_shot.share_ci[1] + 0.03


@TEAMS
@pytest.mark.parametrize("task", TEAM_OPTIMA)
def test_the_shipped_teams_are_near_their_optimum(algorithm, task):
    scenario = ALL_TASKS[task].scenario
    episodes = 200_000 // (scenario.n_users * scenario.horizon)
    low, high = evaluate(make_agent(algorithm, scenario), scenario, episodes, 7).ci
    assert 0.96 * TEAM_OPTIMA[task] < (low + high) / 2
    assert low - (high - low) / 2 < TEAM_OPTIMA[task]
