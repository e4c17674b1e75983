"""Recipes fit the budget and the size, and hopeless runs are refused before any work."""

import json
from pathlib import Path

import numpy as np
import pytest

from macenv import SUITES, TASKS, Scenario, evaluate
from macenv_agents import PPORecipe, SACRecipe, make_agent, sb3_vec_env, train
from macenv_agents.training import sizes
from macenv_agents.training.recipes import RECIPES, PathwiseRecipe, make_recipe
from macenv_agents.training.runs import RunFolder, new_run


def test_at_full_length_the_core_tasks_keep_the_released_recipes():
    for task in TASKS.values():
        assert make_recipe("ppo", {}, task.scenario) == PPORecipe()
        assert make_recipe("sac", {}, task.scenario) == SACRecipe()
    assert make_recipe("pathwise", {}, Scenario()) == PathwiseRecipe()


@pytest.mark.parametrize(("stated", "version", "n_steps"), [({"n_steps": 1}, 1, 1), ({}, 2, 10)])
def test_a_sac_run_stored_without_n_steps_resumes_with_one(stated, version, n_steps):
    folder = RunFolder("run")
    folder.start(new_run("sac", Scenario(2, 50), 0, {"steps": 10_000, **stated}), [])
    stored = json.loads(folder.settings.read_text())
    assert (stored["format_version"], "n_steps" in stored["recipe"]) == (version, version > 1)
    assert folder.reopen("sac", None, None, {})[0].recipe.n_steps == n_steps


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
        ends = sizes.schedule(scenario, recipe).stage_ends
        assert sum(sizes.memory_needed(scenario, recipe).values()) < 4e9, (scenario, recipe)
        assert steps <= ends[-1] < 1.3 * steps + horizon, (scenario, recipe)
        assert len(ends) >= min(4, steps // horizon), (scenario, recipe)


def test_sac_on_a_long_horizon_plays_one_episode_and_not_64():
    scenario = Scenario(horizon=10_000)
    recipe = make_recipe("sac", {"steps": 1000}, scenario)
    assert sizes.schedule(scenario, recipe).stage_ends == [10_000]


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
        found = sizes.equal_batch_size(rollout, wanted)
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
