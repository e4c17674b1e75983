"""Recipes fit the budget and the size, and hopeless runs are refused before any work."""

import json
from pathlib import Path

import numpy as np
import pytest

from macenv import SUITES, TASKS, Scenario, evaluate
from macenv_agents import PPORecipe, SACRecipe, load_policy, make_agent, sb3_vec_env, train
from macenv_agents.loading.shipped import shipped_path
from macenv_agents.training import sizes
from macenv_agents.training.learners.ppo import equal_batch_size
from macenv_agents.training.recipe import stored_recipe
from macenv_agents.training.recipes import RECIPES, PathwiseRecipe, make_learner, make_recipe
from macenv_agents.training.runs import RunFolder, new_run


def test_the_classes_defaults_are_still_the_first_releases(data):
    stored = load_policy(shipped_path("default", "pathwise")).about["recipe"]
    assert make_recipe("pathwise", stored) == make_recipe("pathwise", {}, Scenario())
    assert make_recipe("pathwise", stored) == PathwiseRecipe()
    for recipe, sample in ((PPORecipe(), "ppo-mlp"), (SACRecipe(), "sac-shared")):
        released = load_policy(data / f"policy-v1-{sample}.npz").about["recipe"]
        assert list(stored_recipe(recipe)) == list(released)


@pytest.mark.parametrize(
    ("algorithm", "stated", "replacement"),
    [
        ("ppo", {"clip_range": 0.1}, "user_clip_range"),
        ("ppo", {"log_std": -1}, "log_odds_std"),
        ("sac", {"n_steps": 3}, "post_decision"),
    ],
)
def test_a_stated_setting_is_never_replaced_by_a_newer_one(algorithm, stated, replacement):
    assert getattr(make_recipe(algorithm, {}, Scenario()), replacement)
    assert not getattr(make_recipe(algorithm, stated, Scenario()), replacement)


@pytest.mark.parametrize(
    ("stated", "scenario", "version"),
    [
        ({"network": "mlp", "post_decision": False}, Scenario(), 1),
        ({"network": "mlp", "n_steps": 10}, Scenario(), 2),
        ({"network": "mlp", "post_decision": False}, Scenario(peak=0.5), 3),
        ({"post_decision": False}, Scenario(), 3),
        ({"network": "mlp"}, Scenario(), 3),
    ],
)
def test_a_run_is_stored_in_the_oldest_version_that_can_hold_it(stated, scenario, version):
    folder, run = RunFolder("run"), new_run("sac", scenario, 0, stated)
    folder.start(run, [])
    assert json.loads(folder.settings.read_text())["format_version"] == version
    assert folder.reopen("sac", None, None, {})[0] == run


def test_what_is_stated_is_kept():
    stated = {"steps": 5000, "rollout": 10_240, "gae_lambda": None, "network": "auto"}
    recipe = make_recipe("ppo", stated, Scenario(32, 20))
    assert {name: getattr(recipe, name) for name in stated} == stated


@pytest.mark.parametrize("algorithm", RECIPES)
def test_any_default_run_is_small_enough_and_about_as_long_as_asked(algorithm, rng):
    for _ in range(60):
        n_users = int(10 ** rng.uniform(0, 4))
        horizon = int(10 ** rng.uniform(0, min(4, 5.5 - np.log10(n_users))))
        scenario, steps = Scenario(n_users, horizon), int(10 ** rng.uniform(3, 7))
        recipe = make_recipe(algorithm, {"steps": steps}, scenario)
        ends = (learner := make_learner(scenario, recipe)).stage_ends
        assert sum(learner.memory().values()) < 4e9, (scenario, recipe)
        assert steps <= ends[-1] < 1.3 * steps + horizon, (scenario, recipe)
        assert len(ends) >= min(4, steps // horizon), (scenario, recipe)


def test_sac_on_a_long_horizon_plays_one_episode_and_not_64():
    scenario = Scenario(horizon=10_000)
    recipe = make_recipe("sac", {"steps": 1000}, scenario)
    assert make_learner(scenario, recipe).stage_ends == [10_000]


def test_rounding_up_is_announced(capsys):
    train("sac", steps=1, n_envs=2, batch_size=2, hidden=2)
    assert "1 steps are rounded up to 10" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("algorithm", "scenario", "settings", "message"),
    [
        ("sac", Scenario(1000), {"steps": 400_000, "buffer_size": 400_000}, "lower buffer_size"),
        ("sac", Scenario(), {"batch_size": 10**8}, "lower batch_size"),
        ("ppo", Scenario(100), {"steps": 10**9, "rollout": 10**8}, "lower rollout"),
        ("ppo", Scenario(), {"hidden": [4096] * 60, "batch_size": 2}, "lower hidden"),
        ("pathwise", Scenario(), {"steps": 10**9, "n_envs": 10**6}, "lower n_envs"),
        ("pathwise", Scenario(100, 100_000), {}, "lower horizon"),
        ("sac", Scenario(100, 1000), {"n_envs": 1000}, "n_envs must be at most 500 "),
    ],
)
def test_a_run_that_cannot_fit_names_the_setting(
    algorithm, scenario, settings, message, monkeypatch
):
    monkeypatch.setattr(sizes, "memory_available", lambda: 4e9)
    with pytest.raises(ValueError, match=message):
        train(algorithm, scenario, out="run", **settings)
    assert not Path("run").exists()


def test_a_limit_on_the_process_counts_as_its_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    assert 1e8 < sizes.memory_available() < 1e15
    monkeypatch.setattr(resource, "getrlimit", lambda _: (12_345, -1))
    assert sizes.memory_available() == 12_345


def test_batches_are_the_nearest_divisor_of_the_rollout(rng):
    for rollout, wanted in rng.integers(2, 3000, (100, 2)).tolist():
        divisors = np.array([size for size in range(2, rollout + 1) if rollout % size == 0])
        nearest = np.abs(np.log(divisors / wanted)).min()
        found = equal_batch_size(rollout, wanted)
        assert rollout % found == 0
        assert abs(np.log(found / wanted)) == pytest.approx(nearest)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["default", "long"])
def test_a_short_ppo_run_is_at_least_as_good_as_sb3s_defaults(task):
    from stable_baselines3 import PPO

    scenario = TASKS[task].scenario
    stock = PPO("MlpPolicy", sb3_vec_env(scenario), seed=11, device="cpu").learn(10_000)
    ours = train("ppo", scenario, 11, steps=10_000, progress=False)
    assert evaluate(ours, scenario, 2000).mean > evaluate(stock, scenario, 2000).mean


@pytest.mark.slow
def test_sac_does_not_learn_to_empty_its_batteries_at_once_on_a_long_horizon():
    scenario = SUITES["hard"]["drift"].scenario
    policy = train("sac", scenario, 11, steps=50_000, progress=False)
    assert (
        evaluate(policy, scenario, 200).mean
        > evaluate(make_agent("equal", scenario), scenario, 200).mean
    )
