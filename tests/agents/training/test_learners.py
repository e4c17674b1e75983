"""What each learner's own method must get right, and what all must survive."""

import pickle

import numpy as np
import pytest
import stable_baselines3 as sb3
import torch

from macenv import Scenario, evaluate, functional
from macenv.tasks import ALL_TASKS
from macenv_agents import compare, sb3_vec_env, train
from macenv_agents.training.learners import ppo
from macenv_agents.training.recipes import RECIPES, make_learner, make_recipe
from macenv_baselines import EqualEnergy

HARVEST = {"model": "bernoulli", "p": 0.3, "amount": 0.6}
CONSTANT = {"model": "discrete", "values": [1], "probabilities": [1]}


def untrained(algorithm, scenario, **settings):
    learner = make_learner(scenario, make_recipe(algorithm, {"steps": 1000} | settings, scenario))
    learner.build()
    return learner


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "cem"])
@pytest.mark.parametrize("peak", [None, [0.1, 0.3]], ids=str)
def test_a_new_policy_spends_evenly(algorithm, peak):
    scenario = Scenario(2, 20, 10, peak=peak)
    policy = untrained(algorithm, scenario).policy(
        {"algorithm": algorithm, "scenario": scenario.to_dict(), "task": scenario.task_key()}
    )
    even = evaluate(EqualEnergy(scenario), scenario, 20).returns
    np.testing.assert_allclose(evaluate(policy, scenario, 20).returns, even, rtol=2e-3)


def test_hindsight_is_the_discounted_mean_of_an_episodes_later_luck(rng):
    design = untrained("ppo", Scenario(2, 4, harvest=HARVEST)).design
    rows = rng.random((8, 3, 2, len(design.features)), np.float32)
    found = ppo._hindsight(design, rows, np.tile([[1], [0], [0], [0]], (2, 3)))
    for step in range(8):
        later = rows[step + 1 : step // 4 * 4 + 4]
        expected = [
            np.tensordot((1 - k) * k ** np.arange(len(later)), later, 1)[..., column]
            for column in map(design.features.index, ("gain", "arrival"))
            for k in (0.5, 0.85, 0.97)
        ]
        np.testing.assert_allclose(found[step], np.stack(expected, -1), atol=1e-6)


@pytest.mark.parametrize("stated", [{}, {"log_std": -1}], ids=["log-odds", "linear"])
def test_with_one_user_our_update_moves_the_actor_as_sb3s_does(stated):
    settings = {"steps": 200, "rollout": 200, "batch_size": 200, "hindsight": False, **stated}
    settings |= {"learning_rate": 0.003, "epochs": 3, "progress": False}
    ours, stock = (
        train("ppo", Scenario(1), user_clip_range=clip, **settings) for clip in (0.2, None)
    )
    first = train("ppo", Scenario(1), **settings | {"learning_rate": 0})
    seen = np.random.default_rng(0).random((100, 3))
    moves = [each.predict(seen)[0] - first.predict(seen)[0] for each in (ours, stock)]
    assert (ours.model.update is None, stock.model.update is None) == (False, True)
    assert np.abs(moves[0] - moves[1]).max() < 0.1 * np.abs(moves[1]).max()


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(peak=[0.1, 0.5])], ids=str)
def test_the_post_decision_critic_values_the_energy_that_is_really_kept(scenario):
    critic = untrained("sac", scenario).model.critic
    asked, features = [], critic.kept.features
    critic.kept.features = lambda seen: features(asked.append(seen) or seen)
    draws = [torch.tensor(part).float() for part in functional.draw(scenario, 7)]
    state, seen = functional.reset(scenario, *draws)
    for action in 2 * torch.rand(5, 7, 2, generator=torch.Generator().manual_seed(0)) - 1:
        value = critic.kept_value(seen, action)
        state, seen, _ = functional.step(scenario, state, action)
        torch.testing.assert_close(asked[-1][:, :2], state.left)
    assert value.abs().max() < 1e-6  # nothing is worth anything after the deadline


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_model_pickles_and_stock_sb3_trains_it_further(algorithm):
    kind, policy = getattr(sb3, algorithm.upper()), train(algorithm, steps=20, progress=False)
    assert isinstance(pickle.loads(pickle.dumps(policy)).model, kind)
    policy.model.save("model.zip")
    model = kind.load("model.zip", sb3_vec_env(n_envs=2), device="cpu").learn(20)
    seen = np.full(5, 0.6, np.float32)
    assert np.abs(model.predict(seen, deterministic=True)[0] - policy.predict(seen)[0]).max() > 0


def test_cem_beats_one_shot_and_says_that_it_replays_episodes():
    learned, one_shot = compare([train("cem", steps=20_000, progress=False), "one-shot"])
    assert learned.share_ci[0] > one_shot.share_ci[1] + 0.05
    assert "replays episodes" in learned.caveat


def test_cem_counts_every_candidates_steps(monkeypatch):
    from macenv import dynamics

    rate, played = dynamics.rate, []
    monkeypatch.setattr(dynamics, "rate", lambda snr: played.append(len(snr)) or rate(snr))
    assert train("cem", steps=5000, progress=False).about["steps"] == sum(played) == 5000


@pytest.mark.parametrize(
    ("algorithm", "steps"), [("ppo", 5000), ("sac", 1000), ("pathwise", 2000), ("cem", 2500)]
)
@pytest.mark.quick_cases(0, 3)
def test_each_reaches_full_power_where_a_peak_makes_that_best(algorithm, steps):
    scenario = Scenario(1, 5, fading=CONSTANT, peak=0.01)
    policy = train(algorithm, scenario, steps=steps, progress=False)
    assert evaluate(policy, scenario, 2).mean > 0.99 * 5 * np.log2(1.01)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(1, 1),
        Scenario(energy=0),
        Scenario(energy=[0, 1]),
        Scenario(snr_db=[100, -100]),
        Scenario(snr_db=-100),
        Scenario(snr_db=50, peak=[1e-6, 1]),
        Scenario(harvest={**HARVEST, "p": 0}, initial_charge=0),
        Scenario(harvest={**HARVEST, "p": 1e-9, "amount": 1e6}),
    ],
    ids=str,
)
@pytest.mark.parametrize("algorithm", RECIPES)
def test_each_stays_finite_at_the_far_ends(algorithm, scenario):
    policy = train(algorithm, scenario, steps=100 if algorithm == "cem" else 20, progress=False)
    assert np.isfinite(evaluate(policy, scenario, 10).mean)


@pytest.mark.parametrize("algorithm", RECIPES)
def test_none_sees_a_traces_evaluation_stretch(algorithm, trace_file, monkeypatch):
    scenario = Scenario(fading={"model": "trace", "path": trace_file, "unit": "db"})
    draw, asked = type(scenario.channel).draw, []

    def spied(channel, keys, held_out=False):
        asked.append(held_out)
        return draw(channel, keys, held_out)

    monkeypatch.setattr(type(scenario.channel), "draw", spied)
    train(algorithm, scenario, steps=50, progress=False)
    assert set(asked) == {False}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "steps"),
    [("ppo", 30_000), ("sac", 10_000), ("pathwise", 10_000), ("cem", 50_000)],
)
def test_every_learner_beats_the_simple_harvesting_rules(algorithm, steps):
    scenario = ALL_TASKS["harvest"].scenario
    policy = train(algorithm, scenario, 11, steps=steps, progress=False)
    result = compare(
        {"learned": policy, "greedy": "greedy", "rule": "fixed-fraction"}, scenario, 1000
    )
    assert result.difference("learned", "greedy")[1][0] > 0
    assert result.difference("learned", "rule")[1][0] > 0
