"""A limit on each slot's spending holds in every form of the environment."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import macenv
from macenv import Scenario, action_to_energy, energy_to_action, functional

HARVEST = {"model": "bernoulli", "p": 0.3, "amount": 0.5}


def test_an_episode_worked_by_hand():
    env = gym.make("FadingMAC-v0", horizon=3, energy=[10, 4], peak=[0.3, 0.6])
    env.reset(options={"gains": np.ones((3, 2))})
    steps = [env.step(np.float32(action)) for action in ([1, 1], [0, 0], [-1, -1])]
    spent = [[3, 2.4], [1.5, 0.8], [3, 0.8]]
    np.testing.assert_allclose([step[4]["energy"] for step in steps], spent)
    np.testing.assert_allclose([step[1] for step in steps], np.log2(1 + np.sum(spent, axis=1)))
    np.testing.assert_allclose(steps[-1][0][:2], [0.25, 0], atol=1e-7)  # wasted


@pytest.mark.parametrize("harvest", [None, HARVEST], ids=["budget", "harvest"])
@pytest.mark.parametrize("peak", [1e-6, 0.15, [0.1, 1, 0.4]], ids=str)
def test_all_forms_agree_and_none_passes_the_peak(harvest, peak, rng):
    scenario = Scenario(3, 6, [50, 0, -5], harvest=harvest, peak=peak)
    name, most = f"{'Harvesting' if harvest else 'Fading'}MAC-v0", scenario.peaks * scenario.budgets
    single, batch = gym.make(name, scenario=scenario), gym.make_vec(name, 2, scenario=scenario)
    team = macenv.parallel_env(scenario)
    seen, *_ = (env.reset(seed=3)[0] for env in (single, batch, team))
    state, _ = functional.reset(scenario, *functional.draw(scenario, 1, 3))
    for slot, action in enumerate(rng.uniform(-1.5, 1.5, (6, 3))):
        left = macenv.observation_to_state(seen, scenario).energy
        seen, reward, _, _, info = single.step(action)
        state, pure, pure_reward = functional.step(scenario, state, action[np.newaxis])
        shared = team.step(dict(zip(team.agents, action, strict=True)))[1]["user_0"]
        rewards = [batch.step(np.stack([action] * 2))[1][0], pure_reward[0], shared]
        np.testing.assert_allclose(rewards, reward, rtol=1e-12)
        np.testing.assert_allclose(pure[0], seen, atol=1e-6)
        assert (info["energy"] <= most).all()
        expected = action_to_energy(action if slot < 5 else 1, left, peak=most)
        np.testing.assert_allclose(info["energy"], expected, rtol=1e-6)


def test_the_action_for_an_energy_stops_at_the_peak():
    actions = energy_to_action([1, 5, 0.5, 1], [10, 10, 1, 0], peak=[4, 4, 4, 0])
    np.testing.assert_allclose(actions, [-0.5, 1, 0, -1])
    with pytest.raises(ValueError, match="peak must be at least 0"):
        action_to_energy(0, 1, peak=np.nan)


@pytest.mark.parametrize("peak", [1, 7.5, np.inf, [1, 2], [None, 1]], ids=str)
def test_one_or_more_is_no_limit(peak):
    free = Scenario(peak=peak)
    assert (free, free.task_key(), free.to_dict()) == (
        Scenario(), Scenario().task_key(), Scenario().to_dict(),
    )  # fmt: skip


def test_a_peak_makes_another_task():
    capped = Scenario(peak=[0.25, 3])
    assert len({each.task_key() for each in (capped, Scenario(peak=0.25), Scenario())}) == 3
    assert Scenario(peak=[0.25, 0.25]).task_key() == Scenario(peak=0.25).task_key()
    assert Scenario(**capped.to_dict()) == capped
    assert str(capped).endswith("peak 0.25/1")
    assert (capped.user(0).peak, capped.user(1).peak) == (0.25, None)


@pytest.mark.parametrize("peak", [0, -1, np.nan, [0.5, 0], [0.5] * 3, "half", True], ids=str)
def test_a_bad_peak_is_named(peak):
    with pytest.raises(ValueError, match="peak must be"):
        Scenario(peak=peak)


def test_a_pickled_peak_is_kept_or_refused_and_never_dropped(monkeypatch):
    capped = Scenario(peak=[0.25, 1], harvest=HARVEST)
    stored, free = pickle.dumps(capped), pickle.dumps(Scenario(harvest=HARVEST))
    assert (loaded := pickle.loads(stored)) == capped
    assert loaded.task_key() == capped.task_key()
    with pytest.raises(ValueError, match="has a soak; upgrade"):
        pickle.loads(stored.replace(b"peak", b"soak"))  # a field from a later release
    monkeypatch.delattr(macenv.scenario, "_scenario_with_fields")  # as in an earlier one
    assert pickle.loads(free).peak is None
    with pytest.raises(AttributeError):
        pickle.loads(stored)
