import copy
import json
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import macenv
from macenv import FadingMACEnv


def play(env, actions, **reset):
    return [env.reset(**reset)] + [env.step(action) for action in actions]


@pytest.mark.parametrize("task", macenv.TASKS)
def test_gymnasium_checker_passes_without_a_warning(task):
    env = gym.make(macenv.TASKS[task].id)
    assert env.spec.max_episode_steps is None
    assert env.unwrapped.scenario == macenv.TASKS[task].scenario
    check_env(env.unwrapped, skip_render_check=task != "default")


def test_a_step_follows_the_papers_formula_in_physical_units():
    env = FadingMACEnv(
        horizon=2,
        energy=[4, 10],
        mean_gain=[2, 0.5],
        bandwidth=2e3,
        slot_duration=0.5,
        noise_power=3,
    )
    start, first, last = play(env, [[0, -0.6], [-1, -1]], options={"gains": [[1, 3], [5, 0.25]]})
    np.testing.assert_allclose(start[0], [1, 1, 0.5, 6, 1])
    np.testing.assert_allclose(first[0], [0.5, 0.8, 2.5, 0.5, 0.5])
    np.testing.assert_allclose(first[4]["energy"], [2, 2])
    assert first[1] == pytest.approx(math.log2(1 + (1 * 2 + 3 * 2) / 1.5))
    assert first[4]["bits"] == pytest.approx(0.5 * 2e3 * first[1])
    np.testing.assert_allclose(last[4]["energy"], [2, 8])
    assert last[1] == pytest.approx(math.log2(1 + (5 * 2 + 0.25 * 8) / 1.5))
    assert not last[0].any()
    assert start[1].keys() == first[4].keys() == last[4].keys()


def test_rates_stay_accurate_at_very_low_snr():
    env = FadingMACEnv(n_users=1, horizon=1, snr_db=-100)
    reward = play(env, [[1]], options={"gains": [[1e-3]]})[1][1]
    assert reward == pytest.approx(1e-13 / math.log(2), rel=1e-12, abs=0)


@pytest.mark.parametrize("horizon", [1, 5, 10])
def test_the_deadline_terminates_and_never_truncates(horizon):
    env = gym.make("macenv:FadingMAC-v0", horizon=horizon)
    steps = play(env, np.zeros((horizon, 2), np.float32), seed=0)[1:]
    assert [step[2:4] for step in steps] == [(False, False)] * (horizon - 1) + [(True, False)]
    with pytest.raises(ResetNeeded, match="reset"):
        env.step(np.zeros(2, np.float32))


def test_any_actions_spend_exactly_the_budget_and_stay_in_the_space(rng):
    for _ in range(50):
        n_users, horizon = rng.integers(1, 7, 2)
        budgets = rng.exponential(size=n_users) * (rng.random(n_users) > 0.3)
        env = FadingMACEnv(n_users=n_users, horizon=horizon, energy=budgets)
        gains = rng.choice([0, 1, 1e6, 1e30], (horizon, n_users))
        actions = rng.choice([-np.inf, -3, -0.4, 0.7, 9, np.inf], (horizon, n_users))
        steps = play(env, actions, options={"gains": gains})
        spent = np.array([step[-1]["energy"] for step in steps])
        assert all(env.observation_space.contains(step[0]) for step in steps)
        assert spent.min() >= 0
        np.testing.assert_allclose(spent.sum(axis=0), budgets, rtol=1e-12)


def test_arrays_that_the_caller_keeps_or_gives_never_change():
    env, action, gains = FadingMACEnv(), np.array([3.0, -0.5]), np.ones((5, 2))
    kept = [env.reset(options={"gains": gains}), env.step(action)]
    copies = copy.deepcopy(kept)
    play(env, [action] * 5, seed=1)
    np.testing.assert_equal(kept, copies)
    np.testing.assert_equal([action, gains], [[3.0, -0.5], np.ones((5, 2))])


def test_a_seed_fixes_the_gains_whatever_the_actions(rng):
    def gains(seed):
        env = FadingMACEnv()
        steps = play(env, rng.uniform(-1, 1, (3, 2)), seed=seed) + play(
            env, rng.uniform(-1, 1, (4, 2))
        )
        return np.array([step[0][2:4] for step in steps])

    np.testing.assert_array_equal(gains(7), gains(np.int64(7)))
    assert not np.isin(gains(7), gains(8)).any()
    assert not np.isin(gains(None), gains(None)).any()
    assert len(np.unique(gains(2**80))) == 18


def test_an_assigned_generator_decides_the_episodes():
    def first(seed):
        env = FadingMACEnv()
        env.reset(seed=0)
        env.np_random = np.random.default_rng(seed)
        return env.reset()[0].tolist()

    assert first(1) == first(1) != first(2)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_goes_on_identically(clone):
    env, action = (
        gym.make("FadingMAC-v0", fading={"model": "rician", "k": 2}),
        np.zeros(2, np.float32),
    )
    play(env, [action] * 2, seed=3)
    twin = clone(env)
    futures = [[each.step(action), *play(each, [action] * 5)] for each in (env, twin)]
    np.testing.assert_equal(*futures)


@pytest.mark.parametrize("bad", [[np.nan, 0], [0], [[0, 0]], 0.5, "go", None, [1j, 0], ["1", "0"]])
def test_a_bad_action_is_refused_and_changes_nothing(bad):
    env, twin = FadingMACEnv(), FadingMACEnv()
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(bad)
    np.testing.assert_equal(env.step([0, 0]), play(twin, [[0, 0]], seed=0)[1])


@pytest.mark.parametrize(
    ("reset", "message"),
    [
        ({"options": {"gains": np.ones((4, 2))}}, r"shape \(5, 2\)"),
        ({"options": {"gains": -np.ones((5, 2))}}, "at least 0"),
        ({"options": {"gain": 1}}, "did you mean 'gains'"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_reset_is_refused(reset, message):
    with pytest.raises(ValueError, match=message):
        FadingMACEnv().reset(**reset)


def test_released_episodes_never_change(data):
    for stored in json.loads((data / "trajectories-v0.json").read_text()):
        env = gym.make(stored["id"], **stored["arguments"])
        action = np.full(env.action_space.shape, -0.25, np.float32)
        env.reset(seed=stored["seed"])
        steps = play(env, [action] * len(stored["rewards"]))
        np.testing.assert_allclose([s[0] for s in steps], stored["observations"], rtol=1e-6)
        np.testing.assert_allclose([s[1] for s in steps[1:]], stored["rewards"], rtol=1e-10)


def test_conversions_agree_with_the_environment():
    env = FadingMACEnv(energy=[3, 0], mean_gain=[2, 5])
    observation, _ = env.reset(options={"gains": np.full((5, 2), 4.0)})
    state = macenv.observation_to_state(observation, env)
    np.testing.assert_allclose([state.energy, state.gains], [[3, 0], [4, 4]], rtol=1e-6)
    assert state.slots_left == 5
    np.testing.assert_array_equal(macenv.state_to_observation(state, env), observation)
    action = macenv.energy_to_action([0.75, 1], state.energy)
    np.testing.assert_allclose(env.step(action)[4]["energy"], [0.75, 0])
    np.testing.assert_allclose(macenv.action_to_energy(action, state.energy), [0.75, 0])


@pytest.mark.parametrize("n_users", [2, 12])
def test_frames_show_the_past_and_no_future_gain(n_users):
    def frames(last_gain):
        env, gains = FadingMACEnv(n_users=n_users, render_mode="rgb_array"), np.ones((5, n_users))
        gains[2] = last_gain
        play(env, np.zeros((1, n_users)), options={"gains": gains})
        before = env.render()
        env.step(np.zeros(n_users))
        return before, env.render()

    (before, after), (other_before, other_after) = frames(1), frames(9)
    assert (before.shape, before.dtype) == ((560, 800, 3), np.uint8)
    np.testing.assert_array_equal(before, other_before)
    assert (after != other_after).any()


@pytest.mark.parametrize("mode", ["ansi", "human"])
def test_text_shows_gains_energy_and_rate(mode, capsys):
    env = FadingMACEnv(horizon=3, render_mode=mode)
    play(env, [[0.5, -1]], options={"gains": [[4, 2], [0.5, 6], [77, 77]]})
    text = env.render() or capsys.readouterr().out
    env.close()
    rows = [line.split() for line in text.splitlines()]
    assert ["1", "1", "4", "0.75", "0.25", "2"] in rows
    assert ["2", "1", "0.5"] in rows
    assert "77" not in text
