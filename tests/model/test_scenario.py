import dataclasses
import inspect
import json

import gymnasium as gym
import numpy as np
import pytest
import typer

from macenv import FadingMACEnv, Scenario
from macenv.scenario import ARGUMENTS, PerUser, as_scenario, extensions
from macenv_cli.app import app
from macenv_cli.scenario_flags import read_fields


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
        ({"mean_gain": None}, "mean_gain .* above 0"),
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
    "given",
    [
        {"energy": np.array([1, 2])},
        {"energy": [1, 2], "initial_charge": np.ones(2)},
        {"scenario": Scenario(energy=[1, 2])},
    ],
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


@dataclasses.dataclass(frozen=True)
class Leaky(Scenario):
    """A scenario with fields that nothing else has heard of.

    Attributes:
        leak_rate: The share of the battery that is lost
            in each slot.
    """

    leak_rate: PerUser = 0.0
    antennas: int | None = None


@pytest.mark.parametrize("harvest", [None, {"model": "constant", "mean": 0.1}])
@pytest.mark.parametrize("given", [{}, {"leak_rate": 0}, {"leak_rate": np.zeros(2)}])
def test_a_new_field_at_its_default_changes_nothing(given, harvest):
    def shown(scenario):
        return scenario.task_key(), scenario.to_dict(), str(scenario), extensions(scenario)

    assert shown(Leaky(harvest=harvest, **given)) == shown(Scenario(harvest=harvest))


def test_a_new_field_enters_the_key_the_files_and_the_description():
    leaky = Leaky(leak_rate=np.array([0.5, 0.25]), antennas=4)
    others = [Leaky(), Leaky(antennas=4), Leaky(leak_rate=[0.25, 0.5], antennas=4)]
    assert len({each.task_key() for each in (leaky, *others)}) == 4
    assert Leaky(leak_rate=1).task_key() == Leaky(leak_rate=[1.0, 1.0]).task_key()
    assert Leaky(**json.loads(json.dumps(leaky.to_dict()))) == leaky
    assert str(leaky) == "N=2, T=5, 0 dB, rayleigh, leak rate 0.5/0.25, antennas 4"
    assert extensions(leaky) == {"leak_rate", "antennas"}
    assert leaky.user(1) == Leaky(1, leak_rate=0.25, antennas=4)
    for bad in ([1, 2, 3], float("nan")):
        with pytest.raises(ValueError, match="leak_rate must be"):
            Leaky(leak_rate=bad)


def test_a_new_field_gets_a_flag():
    (name, kind, text), (other, other_kind, _) = read_fields(inspect.getsource(Leaky), "Leaky")
    assert (name, kind.read("--leak-rate", ["0.5,0.25"])) == ("leak_rate", [0.5, 0.25])
    assert text.startswith("The share of the battery that is lost in each slot.")
    assert text.endswith("Default 0.")
    assert (other, other_kind.flag_type) == ("antennas", int)


def test_every_field_has_a_flag_with_its_own_help():
    flags = {each.name: each for each in typer.main.get_command(app).commands["optimum"].params}
    for name in ARGUMENTS:
        assert f"{name}: {flags[name].help[:8]}" in Scenario.__doc__


def test_extensions_leave_out_sizes_budgets_and_lists_of_defaults():
    assert not extensions(Scenario(3, 9, energy=2, mean_gain=4, initial_charge=[1, 1, 1]))
    charged = Scenario(csi_delay=1, harvest={"model": "constant", "mean": 1}, initial_charge=[1, 0])
    assert extensions(charged) == {"csi_delay", "harvest", "initial_charge"}
