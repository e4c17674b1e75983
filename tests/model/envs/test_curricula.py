"""Changing an environment's scenario, and what other libraries' clients ask of it."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from macenv import FadingMACEnv, FadingMACVectorEnv, Scenario
from macenv.scenario import as_scenario
from macenv_agents import sb3_vec_env

NEW = Scenario(horizon=3, snr_db=20, fading="constant", bandwidth=10)
RATE = np.log2(1 + 100)  # of its first slot, at half of each budget
HALF = np.zeros(2, np.float32)


@pytest.mark.parametrize("by_option", [False, True])
def test_a_new_scenario_is_played_whole_from_the_next_reset(by_option):
    env, twin = gym.make("FadingMAC-v0"), gym.make("FadingMAC-v0")
    np.testing.assert_equal(env.reset(seed=0), twin.reset(seed=0))
    if not by_option:
        env.set_wrapper_attr("scenario", NEW)
    np.testing.assert_equal(env.step(HALF), twin.step(HALF))
    env.reset(options={"scenario": NEW} if by_option else None)
    steps = [env.step(HALF) for _ in range(3)]
    assert (steps[0][1], steps[0][4]["bits"]) == pytest.approx((RATE, 10 * RATE))
    assert [step[2] for step in steps] == [False, False, True]
    assert as_scenario(env) == as_scenario(gym.make(env.unwrapped.spec)) == NEW


def test_a_curriculum_keeps_the_seeds_episodes():
    env, twin = FadingMACEnv(), FadingMACEnv()
    env.reset(seed=1), twin.reset(seed=1)
    for episode in range(20):
        options = {"scenario": Scenario(snr_db=episode)} if episode % 7 == 6 else None
        np.testing.assert_equal(env.reset(options=options)[0], twin.reset()[0])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batch_changes_at_its_autoreset_as_single_environments_do(mode):
    native = gym.make_vec("FadingMAC-v0", 2, autoreset_mode=mode)
    single = gym.make_vec("FadingMAC-v0", 2, "sync", {"autoreset_mode": mode})
    native.reset(seed=0), single.reset(seed=0)
    native.scenario = NEW
    single.set_attr("scenario", NEW)
    steps = [
        [env.step(np.zeros((2, 2), np.float32))[:4] for _ in range(12)] for env in (native, single)
    ]
    np.testing.assert_equal(*steps)
    assert max(step[1][0] for step in steps[0]) == pytest.approx(RATE)


@pytest.mark.parametrize(
    "change",
    [
        lambda env: env.set_attr("scenario", NEW),
        lambda env: env.env_method("set_wrapper_attr", "scenario", NEW),
        lambda env: env.set_options({"scenario": NEW}),
        lambda env: setattr(env, "scenario", NEW),
    ],
)
def test_sb3s_batch_changes_too(change):
    env = sb3_vec_env(n_envs=2)
    change(env)
    env.reset()
    assert env.step(np.zeros((2, 2)))[1] == pytest.approx(RATE)
    assert as_scenario(env) == NEW


@pytest.mark.parametrize("env", [FadingMACEnv(), FadingMACVectorEnv(2)])
@pytest.mark.parametrize("other", [Scenario(3), Scenario(harvest={"model": "constant", "mean": 1})])
def test_other_spaces_are_refused_and_change_nothing(env, other):
    with pytest.raises(ValueError, match="other spaces"):
        env.scenario = other
    with pytest.raises(ValueError, match="other spaces"):
        env.reset(options={"scenario": other})
    assert env.scenario == Scenario()


def test_a_scenario_for_some_copies_only_is_refused():
    from stable_baselines3.common.env_util import make_vec_env

    env = FadingMACVectorEnv(2)
    env.reset()
    with pytest.raises(ValueError, match="restart together"):
        env.reset(options={"scenario": NEW, "reset_mask": np.array([True, False])})
    mixed = make_vec_env("FadingMAC-v0", 2)
    mixed.env_method("set_wrapper_attr", "scenario", NEW, indices=[1])
    with pytest.raises(ValueError, match="different scenarios"):
        as_scenario(mixed)


def test_a_scenario_that_only_reached_a_wrapper_is_not_reported_as_played():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    single, batch = gym.make("FadingMAC-v0"), make_vec_env("FadingMAC-v0", 2)
    single.scenario = NEW
    batch.set_attr("scenario", NEW)
    others = [
        make_vec_env("FadingMAC-v0", 2),
        gym.make_vec("FadingMAC-v0", 2, "sync"),
        gym.wrappers.vector.ClipAction(FadingMACVectorEnv(2)),
        VecNormalize(sb3_vec_env()),
    ]
    for env in others:
        env.scenario = NEW
    for env in (single, batch, *others):
        with pytest.raises(ValueError, match="assigned to a wrapper"):
            as_scenario(env)


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_argument_is_refused_in_pythons_words(kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        gym.make("FadingMAC-v0", frameskip=1)


@pytest.mark.parametrize(
    "task", ["FadingMAC-LowSNR-v0", "FadingMAC-NearFar-v0", "HarvestingMAC-v0"]
)
def test_a_budget_in_joules_replaces_a_tasks_snr(task):
    assert as_scenario(gym.make(task, energy=3)).budgets.tolist() == [3, 3]
    assert as_scenario(gym.make_vec(task, 2, energy=3)).budgets.tolist() == [3, 3]
    with pytest.raises(ValueError, match="not both"):
        gym.make(task, energy=3, snr_db=-10)


@pytest.mark.parametrize("limit", [3, 5, 9])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batchs_time_limit_is_gymnasiums(limit, mode, rng):
    native = gym.make_vec("FadingMAC-v0", 2, autoreset_mode=mode, max_episode_steps=limit)
    single = gym.make_vec(
        "FadingMAC-v0", 2, "sync", {"autoreset_mode": mode}, max_episode_steps=limit
    )
    native.reset(seed=0), single.reset(seed=0)
    for step, actions in enumerate(rng.uniform(-1, 1, (16, 2, 2)).astype(np.float32)):
        np.testing.assert_equal(native.step(actions)[:4], single.step(actions)[:4])
        if step == 4:
            for env in (native, single):
                env.reset(options={"reset_mask": np.array([True, False])})


def test_an_assigned_generator_decides_a_batchs_episodes():
    def first(seed):
        env = FadingMACVectorEnv(2)
        env.reset(seed=0)
        env.np_random = np.random.default_rng(seed)
        return env.reset()[0].tolist()

    assert first(1) == first(1) != first(2)
