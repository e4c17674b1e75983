"""Episodes, keys and files that earlier releases produced, which later versions must reproduce."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

from macenv import SUITES, Scenario
from macenv_agents import compare_curves, diagnose

SCENARIOS = json.loads((Path(__file__).parent / "data/scenarios-0.2.0.json").read_text())


def leaves(document, path=""):
    """Every value of a JSON document, by its path."""
    if not isinstance(document, dict | list):
        return {path: document}
    members = document.items() if isinstance(document, dict) else enumerate(document)
    return {at: leaf for key, each in members for at, leaf in leaves(each, f"{path}/{key}").items()}


def assert_holds(now, stored, **tolerance):
    """`now` has all that `stored` has, and may have more."""
    now, stored = leaves(now), leaves(stored)
    assert {path: now[path] for path in stored} == pytest.approx(stored, **tolerance)


@pytest.mark.parametrize("task", SUITES["hard"].values(), ids=SUITES["hard"])
def test_the_hard_tasks_episodes_never_change(task, data):
    with np.load(data / "trajectories-hard-v0.npz") as file:
        stored = {key.split("/")[1]: file[key] for key in file if key.startswith(f"{task.id}/")}
    env = gym.make(task.id)
    env.reset(seed=42)
    first, _ = env.reset()
    seen, rewards, ended, _, infos = zip(*map(env.step, stored.pop("actions")), strict=True)
    assert ended.index(True) == len(ended) - 1
    np.testing.assert_allclose([first, *seen], stored.pop("observations"), rtol=1e-6)
    np.testing.assert_allclose(rewards, stored.pop("rewards"), rtol=1e-12)
    for key, values in stored.items():
        np.testing.assert_allclose([info[key] for info in infos], values, rtol=1e-10)


@pytest.mark.parametrize(
    ("snr_db", "rewards"),
    [
        (-100, [9.618512102026584e-11, 2.660401340973676e-11, 3.288570653045391e-10]),
        (0, [0.73699830358065, 0.24416244809759002, 1.71345980779457]),
        (100, [32.63440022051451, 30.78023038506577, 34.40797524223333]),
    ],
)
def test_released_gains_and_rewards_hold_to_twelve_digits_at_any_snr(snr_db, rewards):
    gains = [
        [0.25869755738544414, 0.9632481042336122],
        [0.3483579792822559, 0.5081081504070715],
        [4.0275002774324316, 0.0995169453130369],
    ]
    env = gym.make("FadingMAC-v0", snr_db=snr_db, horizon=3)
    env.reset(seed=42)
    np.testing.assert_allclose(env.unwrapped.reveal_gains(), gains, rtol=1e-12)
    played = [env.step(np.float32([-0.5, 0.25]))[1] for _ in rewards]
    np.testing.assert_allclose(played, rewards, rtol=1e-12)


@pytest.mark.parametrize("stored", SCENARIOS, ids=lambda stored: stored["text"])
def test_a_scenario_keeps_its_key_its_arguments_and_its_description(stored):
    rows = (f"{1 + k % 2},{1 + k % 3},{1 + k * k % 5}\n" for k in range(60))
    Path("measured.csv").write_text("a,b,c\n" + "".join(rows), newline="\n")
    scenario = Scenario(**stored["given"])
    assert (scenario.task_key(), str(scenario)) == (stored["task_key"], stored["text"])
    assert json.dumps(scenario.to_dict()) == json.dumps(stored["to_dict"])  # sweeps hash this text
    assert Scenario(**stored["to_dict"]).task_key() == stored["task_key"]
    alone = scenario.user(scenario.n_users - 1).to_dict()
    assert leaves(alone) == pytest.approx(leaves(stored["last_user"]), abs=1e-12)


def test_a_dataset_opens_and_replays_in_its_own_environment(data, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(shutil.copytree(data / "minari", "datasets")))
    dataset = minari.load_dataset("macenv/harvest-v0")
    env = dataset.recover_environment()
    assert (dataset.total_steps, env.unwrapped.scenario.energy) == (6, (1, 4))
    for seed, episode in enumerate(dataset, start=7):
        first, first_info = env.reset(seed=seed)
        seen, rewards, ended, cut, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_allclose([first, *seen], episode.observations, rtol=1e-6)
        np.testing.assert_allclose(rewards, episode.rewards, rtol=1e-12)
        np.testing.assert_equal([ended, cut], np.array([episode.terminations, episode.truncations]))
        for key in ("energy", "bits", "harvested", "lost"):
            np.testing.assert_allclose([i[key] for i in (first_info, *infos)], episode.infos[key])


def test_a_diagnosis_keeps_every_key_and_its_meaning(data):
    stored = json.loads((data / "diagnosis-v1.json").read_text())
    scenario = Scenario(**stored["scenario"])
    again = diagnose(stored["name"], scenario, stored["episodes"], stored["seed"])
    assert_holds(json.loads(again.to_json()), stored, abs=1e-3)


def test_compared_curves_keep_every_key_and_its_meaning(data):
    again = compare_curves({"mine": data / "learning-curve-v1.json"}, with_reference=False)
    assert_holds(again.to_dict(), json.loads((data / "curves-v1.json").read_text()), abs=1e-9)
