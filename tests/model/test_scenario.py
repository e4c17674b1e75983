import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest

from macenv import FadingMACEnv, Scenario
from macenv.scenario import as_scenario


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_users": 0}, "n_users .* from 1 to 10,000"),
        ({"n_users": 10**9}, "n_users .* from 1 to 10,000"),
        ({"n_users": 2.5}, "n_users"),
        ({"n_users": True}, "n_users"),
        ({"horizon": 100_001}, "horizon .* to 100,000"),
        ({"n_users": 10_000, "horizon": 1001}, "at most 10,000,000"),
        ({"snr_db": 101}, "snr_db .* from -100 to 100"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"snr_db": "3"}, "snr_db"),
        ({"snr_db": [0, 0, 0]}, "one per user"),
        ({"snr_db": 0, "energy": 1}, "not both"),
        ({"energy": -1}, "energy .* at least 0"),
        ({"energy": 1e11}, "110.0 dB"),
        ({"mean_gain": [1, 0]}, "mean_gain .* above 0"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"noise_power": float("inf")}, "noise_power"),
        ({"noise_power": 1e-200, "slot_duration": 1e-200}, "noise_power"),
        ({"correlation": 1.1}, "correlation .* from 0 to 1"),
        ({"csi_delay": -1}, "csi_delay"),
        ({"fading": "raleigh"}, "did you mean 'rayleigh'"),
        ({"fading": "rician"}, "takes k"),
        ({"fading": {"k": 3}}, "model"),
        ({"fading": {"model": "nakagami", "m": 0.1}}, "m .* from 0.5"),
        ({"fading": {"model": "nakagami", "m": 2}, "correlation": 0.5}, "rayleigh or rician"),
        ({"fading": {"model": "discrete", "values": [1], "probabilities": [0.5]}}, "sum to 1"),
        ({"fading": "norm"}, "negative"),
        ({"fading": "gamma"}, "shape parameters are: a"),
        ({"fading": {"model": "pareto", "b": 0.5}}, "finite mean"),
        ({"n_user": 3}, "did you mean 'n_users'"),
        ({"render_mode": "film"}, "render_mode"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        FadingMACEnv(**arguments)


def test_snr_describes_the_whole_budget():
    scenario = Scenario(snr_db=[10, 0], mean_gain=[4, 0.5], slot_duration=2, noise_power=3)
    np.testing.assert_allclose(scenario.budgets, [15, 12])
    same = dataclasses.replace(scenario, snr_db=None, energy=[15, 12])
    assert same.task_key() == scenario.task_key() == Scenario(snr_db=[10, 0]).task_key()
    assert scenario.task_key() != Scenario(snr_db=[0, 10]).task_key()


def test_a_scenario_is_frozen_hashable_and_json():
    scenario = Scenario(
        np.int64(2), energy=np.ones(2), fading={"model": "rician", "k": np.float32(3)}
    )
    assert {scenario, Scenario(**json.loads(json.dumps(scenario.to_dict())))} == {scenario}
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.horizon = 3
    with pytest.raises(TypeError, match="frozen"):
        scenario.fading["k"] = 1


@pytest.mark.parametrize(
    "given", [{"energy": np.array([1, 2])}, {"scenario": Scenario(energy=[1, 2])}]
)
def test_arrays_among_the_arguments_leave_the_spec_json(given):
    env = gym.make("FadingMAC-v0", **given)
    spec = gym.envs.registration.EnvSpec.from_json(env.spec.to_json())
    assert as_scenario(gym.make(spec)).energy == (1, 2)


def test_environments_stand_for_their_scenario():
    for mode in ("sync", "vector_entry_point"):
        assert as_scenario(gym.make_vec("FadingMAC-v0", 2, mode, horizon=3)) == Scenario(horizon=3)
    with pytest.raises(ValueError, match="Scenario or a FadingMAC environment"):
        as_scenario(gym.make("CartPole-v1"))
