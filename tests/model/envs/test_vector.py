import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from macenv import FadingMACVectorEnv


def pair(mode, **arguments):
    native = gym.make_vec("FadingMAC-v0", 3, autoreset_mode=mode, **arguments)
    assert isinstance(native, FadingMACVectorEnv)
    return native, gym.make_vec("FadingMAC-v0", 3, "sync", {"autoreset_mode": mode}, **arguments)


def assert_same(ours, theirs):
    info, expected = dict(ours[-1]), dict(theirs[-1])
    if "final_obs" in expected:
        ended = expected["_final_obs"]
        np.testing.assert_equal(
            info.pop("final_obs")[ended], np.stack(expected.pop("final_obs")[ended])
        )
        final, expected_final = info.pop("final_info"), expected.pop("final_info")
        for key, values in expected_final.items():
            np.testing.assert_equal(final[key][ended], values[ended])
    np.testing.assert_equal((*ours[:-1], info), (*theirs[:-1], expected))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("arguments", [{}, {"correlation": 0.8, "csi_delay": 2, "snr_db": [3, -4]}])
def test_it_matches_single_environments_even_when_copies_fall_out_of_step(mode, arguments, rng):
    native, single = pair(mode, **arguments)
    assert_same(native.reset(seed=5), single.reset(seed=5))
    for step in range(25):
        actions = rng.uniform(-1, 1, (3, 2)).astype(np.float32)
        ours = native.step(actions)
        assert_same(ours, single.step(actions))
        assert native.observation_space.contains(ours[0])
        mask = np.array([False, step == 7, False]) | (ours[2] & (mode is AutoresetMode.DISABLED))
        if mask.any():
            options = {"reset_mask": mask}
            assert_same(native.reset(options=options), single.reset(options=dict(options)))
            assert "reset_mask" in options


@pytest.mark.parametrize("name", ["FadingMAC-v0", "HarvestingMAC-v0"])
@pytest.mark.parametrize("n_users", [2, 9])
def test_a_batch_long_enough_for_vector_instructions_matches_to_the_bit(name, n_users, rng):
    native, single = (
        gym.make_vec(name, 75, mode, n_users=n_users, horizon=3, peak=0.6)
        for mode in ("vector_entry_point", "sync")
    )
    assert_same(native.reset(seed=5), single.reset(seed=5))
    for step in range(14):  # two episodes together, and then in runs of 40, 1 and 34 copies
        actions = rng.uniform(-1.2, 1.2, (75, n_users)).astype(np.float32)
        assert_same(native.step(actions), single.step(actions))
        if step == 8:
            mask = np.arange(75) == 40
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (native, single)))


def test_given_draws_are_not_overwritten_by_later_episodes():
    env = gym.make_vec("HarvestingMAC-v0", 1, horizon=2)
    given = {"gains": np.ones((1, 2, 2)), "arrivals": np.ones((1, 3, 2))}
    env.reset(seed=0, options=given)
    kept = [*given.values(), env.reveal_gains(), env.reveal_arrivals()]
    env.reset()
    assert all((each == 1).all() for each in kept)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_three_episodes_in_a_row_have_the_right_length_and_return(mode):
    env = gym.make_vec("FadingMAC-v0", 2, autoreset_mode=mode.value, fading="constant")
    env.reset(seed=0)
    for _ in range(3):
        steps = [env.step(np.full((2, 2), 2 / left - 1)) for left in range(5, 0, -1)]
        assert [step[2].all() for step in steps] == [False] * 4 + [True]
        np.testing.assert_allclose(sum(step[1] for step in steps), 5 * np.log2(1.4))
        if mode is AutoresetMode.NEXT_STEP:
            assert not env.step(np.ones((2, 2)))[1].any()
        elif mode is AutoresetMode.DISABLED:
            with pytest.raises(ResetNeeded):
                env.step(np.ones((2, 2)))
            env.reset()


def test_the_autoreset_mode_belongs_to_the_instance():
    envs = [FadingMACVectorEnv(autoreset_mode=mode) for mode in AutoresetMode]
    assert [env.metadata["autoreset_mode"] for env in envs] == list(AutoresetMode)


def test_lists_of_seeds_and_given_gains():
    native, single = pair(AutoresetMode.NEXT_STEP)
    assert_same(native.reset(seed=[9, 2, 9]), single.reset(seed=[9, 2, 9]))
    assert_same(native.reset(seed=[None, 4, None]), single.reset(seed=[None, 4, None]))
    gains = np.arange(30.0).reshape(3, 5, 2)
    np.testing.assert_equal(native.reset(options={"gains": gains})[0][:, 2:4], gains[:, 0])
    np.testing.assert_equal(native.reset(options={"gains": gains[1]})[0][:, 2:4], [gains[1, 0]] * 3)


def test_kept_arrays_copies_and_refused_actions(rng):
    env = FadingMACVectorEnv(3, autoreset_mode="SameStep")
    actions = rng.uniform(-2, 2, (12, 3, 2))
    kept = [env.reset(seed=0), *map(env.step, actions[:7])]
    copies, twin = copy.deepcopy(kept), pickle.loads(pickle.dumps(env))
    for bad in (np.zeros(2), [[0, 0], [0, 0], [0, np.nan]]):
        with pytest.raises(ValueError, match="action"):
            env.step(bad)
    np.testing.assert_equal([*map(env.step, actions)], [*map(twin.step, actions)])
    np.testing.assert_equal(kept, copies)


def test_a_batch_past_the_cap_is_refused():
    with pytest.raises(ValueError, match="at most 50,000,000"):
        FadingMACVectorEnv(10**9)


def test_each_copy_renders_as_a_single_environment_would():
    envs = pair(AutoresetMode.NEXT_STEP, render_mode="ansi")
    for env in envs:
        env.reset(seed=1)
        env.step(np.zeros((3, 2), np.float32))
    assert envs[0].render() == envs[1].render()
