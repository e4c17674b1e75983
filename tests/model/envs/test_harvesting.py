import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from pettingzoo.test import parallel_api_test

import macenv
from macenv import SUITES, FadingMACEnv, HarvestingMACEnv, Scenario
from macenv_agents import sb3_vec_env

RANDOM = {"model": "exponential", "mean": 0.5}


def play(env, actions, **reset):
    return [env.reset(**reset)] + [env.step(action) for action in actions]


@pytest.mark.parametrize("task", SUITES["hard"].values(), ids=SUITES["hard"])
def test_gymnasium_checker_passes_and_the_spec_recovers_the_task(task):
    env = gym.make(task.id)
    check_env(env.unwrapped, skip_render_check=True)
    spec = gym.envs.registration.EnvSpec.from_json(env.spec.to_json())
    assert gym.make(spec).unwrapped.scenario == env.unwrapped.scenario == task.scenario


def test_a_slot_spends_then_refills_and_loses_what_overflows():
    env = HarvestingMACEnv(horizon=2, energy=[4, 10], harvest=RANDOM, initial_charge=[1, 0.5])
    given = {"gains": [[1, 3], [5, 2]], "arrivals": [[0.2, 0.3], [0.75, 0.1], [0, 3]]}
    start, first, last = play(env, [[0, -0.6], [-1, -1]], options=given)
    np.testing.assert_allclose(start[0], [1, 0.5, 1, 3, 0.2, 0.3, 1])
    np.testing.assert_allclose(first[0], [1, 0.5, 5, 2, 0.75, 0.1, 0.5])
    assert first[1] == pytest.approx(np.log2(1 + 2 * 1 + 1 * 3))
    np.testing.assert_allclose([first[4]["harvested"], first[4]["lost"]], [[3, 1], [1, 0]])
    np.testing.assert_allclose(last[4]["energy"], [4, 5])
    np.testing.assert_allclose(last[0], [0, 1, 0, 0, 0, 1, 0])
    assert last[2:4] == (True, False)
    assert start[1].keys() == first[4].keys()


def test_energy_is_conserved_and_observations_stay_in_the_space(rng):
    for seed in range(40):
        n_users, horizon = rng.integers(1, 6, 2)
        budgets = rng.exponential(size=n_users) * (rng.random(n_users) > 0.2)
        charge, mean = rng.random(n_users), rng.choice([0.01, 0.3, 5])
        env = HarvestingMACEnv(
            n_users=n_users, horizon=horizon, energy=budgets, initial_charge=charge,
            harvest=RANDOM | {"mean": mean}, csi_delay=seed % 3,
        )  # fmt: skip
        steps = play(env, rng.uniform(-1.5, 1.2, (horizon, n_users)), seed=seed)
        flows = {key: np.cumsum([step[-1][key] for step in steps], 0) for key in steps[0][1]}
        left = np.array([step[0][:n_users] for step in steps]) * budgets
        np.testing.assert_allclose(
            charge * budgets + flows["harvested"], flows["energy"] + flows["lost"] + left, rtol=1e-6
        )
        assert all(env.observation_space.contains(step[0]) for step in steps)


def test_with_no_arrivals_it_is_the_fading_environment(rng):
    arguments = {"horizon": 6, "snr_db": [3, -2], "correlation": 0.7, "csi_delay": 1}
    dry = HarvestingMACEnv(harvest={"model": "constant", "mean": 0}, **arguments)
    actions = rng.uniform(-1, 1, (6, 2))
    pairs = zip(
        play(dry, actions, seed=4), play(FadingMACEnv(**arguments), actions, seed=4), strict=True
    )
    for ours, theirs in pairs:
        np.testing.assert_equal((np.delete(ours[0], [4, 5]), *ours[1:-1]), theirs[:-1])


def test_a_seed_fixes_the_arrivals_whatever_the_actions(rng):
    runs = [play(HarvestingMACEnv(), rng.uniform(-1, 1, (50, 2)), seed=s) for s in (1, 1, 2)]
    same, again, other = ([step[0][4:6].tolist() for step in run] for run in runs)
    assert same == again != other


def test_each_id_refuses_the_others_scenarios():
    with pytest.raises(ValueError, match="HarvestingMAC-v0"):
        gym.make("FadingMAC-v0", harvest=RANDOM)
    with pytest.raises(ValueError, match="FadingMAC-v0"):
        gym.make_vec("HarvestingMAC-v0", 2, scenario=Scenario())


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_matches_single_ones(mode, rng):
    arguments = {"horizon": 3, "harvest": RANDOM}
    native = gym.make_vec("HarvestingMAC-v0", 3, autoreset_mode=mode, **arguments)
    single = gym.make_vec("HarvestingMAC-v0", 3, "sync", {"autoreset_mode": mode}, **arguments)
    np.testing.assert_equal(native.reset(seed=2), single.reset(seed=2))
    for step in range(12):
        actions = rng.uniform(-1, 1, (3, 2)).astype(np.float32)
        ours, theirs = native.step(actions), single.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        for key in ("energy", "harvested", "lost"):
            np.testing.assert_equal(ours[4][key], theirs[4][key])
        mask = np.array([step == 4, False, False]) | (ours[2] & (mode is AutoresetMode.DISABLED))
        if mask.any():
            resets = [each.reset(options={"reset_mask": mask}) for each in (native, single)]
            np.testing.assert_equal(*resets)


def test_sb3s_batch_matches_dummy_vec_env(rng):
    from stable_baselines3.common.vec_env import DummyVecEnv

    scenario, actions = Scenario(horizon=3, harvest=RANDOM), rng.uniform(-1, 1, (7, 2, 2))
    records = []
    for env in (sb3_vec_env(scenario, 2), DummyVecEnv([lambda: HarvestingMACEnv(scenario)] * 2)):
        env.seed(1)
        records.append([env.reset(), *map(env.step, actions)])
    np.testing.assert_equal(*records)


def test_each_pettingzoo_agent_sees_its_own_battery_gain_and_arrival():
    env = macenv.parallel_env(n_users=3, harvest=RANDOM)
    parallel_api_test(env, 12)
    seen, _ = env.reset(seed=0)
    np.testing.assert_equal(seen["user_1"], env.state()[[1, 4, 7, 9]])
    assert env.observation_space("user_1").contains(seen["user_1"])


@pytest.mark.parametrize("n_users", [1, 2, 3, 4, 6])
def test_harvesting_users_are_never_silently_read_as_more_users(n_users):
    env = gym.make_vec("HarvestingMAC-v0", 200, n_users=n_users, harvest=RANDOM)
    for seen in env.reset(seed=0)[0]:
        assert macenv.local_observations(seen, env).shape == (n_users, 4)
        with pytest.raises((ValueError, UserWarning), match="its scenario too"):
            macenv.local_observations(seen)


def test_without_a_harvest_local_observations_warn_only_where_the_values_cannot_tell():
    plain = np.array([1, 0.5, 0.25, 3, 0.75, 0.5, 1], np.float32)
    expected = [[1, 3, 1], [0.5, 0.75, 1], [0.25, 0.5, 1]]
    with pytest.warns(UserWarning, match="read as 3 users, but could be 2 harvesting"):
        assert macenv.local_observations(plain).tolist() == expected
    assert macenv.local_observations(plain, Scenario(3)).tolist() == expected
    telling = np.array([plain, [1, 1, 1, 1, 2, 1, 1]])  # no arrival is shown above 1
    assert macenv.local_observations(telling)[0].tolist() == expected
    assert macenv.local_observations(np.zeros(5)).shape == (2, 3)


def test_conversions_carry_the_last_arrival():
    env = HarvestingMACEnv(energy=[2, 4], harvest=RANDOM)
    seen, _ = env.reset(options={"arrivals": np.full((51, 2), 0.25)})
    energy, gains, slots_left = state = macenv.observation_to_state(seen, env)
    np.testing.assert_allclose([energy, state.arrival], [[2, 4], [0.5, 1]])
    np.testing.assert_equal(macenv.state_to_observation(state._replace(gains=gains), env), seen)
    with pytest.raises(ValueError, match="last arrival"):
        macenv.state_to_observation(macenv.State(energy, gains, slots_left), env)


def test_rendering_shows_arrivals_and_overflow_but_none_to_come():
    def render(mode, first, later):
        env = HarvestingMACEnv(n_users=1, horizon=3, energy=1, render_mode=mode)
        play(env, [[0]], options={"gains": np.ones((3, 1)), "arrivals": [[first], [later], [0]]})
        return env.render()

    assert render("ansi", 0.75, 77).splitlines()[2].split()[3:7] == ["0.5", "1", "0.75", "0.25"]
    frame = render("rgb_array", 0.75, 0)
    np.testing.assert_equal(frame, render("rgb_array", 0.75, 77))
    assert (frame != render("rgb_array", 0.9, 0)).any()
