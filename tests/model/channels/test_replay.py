import hashlib
import pickle

import numpy as np
import pytest

from macenv import FadingMACVectorEnv, Scenario, evaluate
from macenv_baselines import EqualEnergy, OneShot


def replay(gains, horizon=5, **options):
    np.save("gains.npy", gains)
    fading = {"model": "trace", "path": "gains.npy", "unit": "linear", **options}
    return Scenario(horizon=horizon, fading=fading)


def test_episodes_are_complete_windows_from_separate_stretches():
    gains = np.arange(1.0, 101)
    gains[[20, 80]] = np.nan
    scenario, scale = replay(gains), np.nanmean(gains[:70])
    env = FadingMACVectorEnv(2000, scenario)
    env.reset(seed=0)
    windows = np.rint(env.reveal_gains()[..., 0] * scale)
    assert (np.diff(windows) == 1).all()
    assert set(windows.ravel()) == set(range(1, 71)) - {21}
    seen = []

    class Watching:
        def predict(self, obs, **_):
            seen.extend(np.rint(obs[:, 1] * scale))
            return np.zeros((len(obs), 1)), None

    with pytest.warns(UserWarning, match="too short"):  # a ramp never forgets
        evaluate(Watching(), scenario, 2000)
    assert set(seen) == set(range(71, 101)) - {81}


def test_baselines_learn_from_the_training_stretch_alone():
    gains = np.concatenate([np.tile([[1.0, 2.0], [3.0, 2.0]], (35, 1)), np.full((30, 2), 9.0)])
    thresholds = OneShot(replay(gains, horizon=2)).thresholds
    np.testing.assert_allclose(thresholds, [[1.25, 1], [1, 1]])


def test_intervals_allow_for_overlapping_windows(rng):
    truth = 5 * np.log2(1 + rng.exponential(size=10**6) / 5).mean()
    covered = 0
    for _ in range(100):
        gains = rng.exponential(size=1000)
        gains[:700] /= gains[:700].mean()
        scenario = replay(gains, check_markers=False)
        low, high = evaluate(EqualEnergy(scenario), scenario, 5000).ci
        covered += low < truth < high
    assert covered >= 88  # intervals that took the windows as independent would cover about 20


def test_a_scenario_records_its_trace_and_carries_it(trace_file):
    scenario = Scenario(fading={"model": "trace", "path": trace_file})
    arguments = scenario.to_dict()
    assert arguments["n_users"] == 3
    assert arguments["fading"]["sha256"] == hashlib.sha256(trace_file.read_bytes()).hexdigest()
    assert Scenario(**arguments) == scenario
    trace_file.write_text(trace_file.read_text() + "600,-60,-70,-65\n")
    with pytest.raises(ValueError, match="has changed"):
        Scenario(**arguments)
    trace_file.unlink()
    twin = pickle.loads(pickle.dumps(scenario))
    assert evaluate(OneShot(twin), twin, 50).mean == evaluate(OneShot(scenario), scenario, 50).mean


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"horizon": 700}, {}, "shorter than the horizon"),
        ({"horizon": 150}, {}, "test stretch"),
        ({"n_users": 2}, {}, "the trace has 3"),
        ({"correlation": 0.5}, {}, "correlation"),
        ({}, {"colums": "a"}, "did you mean 'columns'"),
    ],
)
def test_a_trace_that_does_not_fit_is_refused(trace_file, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        Scenario(fading={"model": "trace", "path": trace_file, **options}, **arguments)
