import csv
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from macenv import Scenario, evaluate
from macenv.spaces import Layout
from macenv_agents import compare, load_policy, make_agent, train
from macenv_agents.benchmark.learning_curve import LearningCurve
from macenv_agents.training import loop
from macenv_agents.training.learner import reward_scale
from macenv_baselines import EqualEnergy

HARVEST = {"model": "bernoulli", "p": 0.1, "amount": 0.5}
TINY = {
    "ppo": {"steps": 1500, "rollout": 500, "batch_size": 250, "checkpoints": 3},
    "sac": {"steps": 480, "n_envs": 16, "batch_size": 32, "checkpoints": 3, "buffer_size": 256},
    "pathwise": {"steps": 960, "n_envs": 16, "checkpoints": 3},
    "ippo": {"steps": 600, "rollout": 200, "batch_size": 100, "checkpoints": 3},
    "cem": {"steps": 960, "n_envs": 8, "population": 5, "checkpoints": 3},
}
FIRST_RELEASED = {
    "ppo": {"clip_range": 0.2, "log_std": -1, "hindsight": False},
    "sac": {"post_decision": False},
}


def quick(algorithm, scenario=None, **changes):
    return train(algorithm, scenario, progress=False, **TINY[algorithm] | changes)


def actions(agent, size=5):
    observations = np.random.default_rng(0).random((200, size), np.float32)
    return agent.predict(observations, deterministic=True)[0]


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [("ppo", {"steps": 10_000}), ("sac", {"steps": 2000})],
)
def test_a_short_run_learns_more_than_one_shot_knows(algorithm, settings):
    learned, one_shot = compare([train(algorithm, progress=False, **settings), "one-shot"])
    assert learned.share_ci[0] > one_shot.share_ci[1] + 0.03


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
@pytest.mark.parametrize(
    ("scenario", "network"),
    [
        (Scenario(), "mlp"),
        (Scenario(3, 8, [5, 0, -5]), "shared"),
        (Scenario(3, 8, harvest=HARVEST), "attention"),
        (Scenario(3, 8, harvest=HARVEST, peak=[0.2, 0.5, 1]), "max"),
    ],
    ids=str,
)
@pytest.mark.parametrize("as_first_released", [False, True])
def test_the_policy_file_acts_as_the_sb3_model_did(algorithm, scenario, network, as_first_released):
    settings = FIRST_RELEASED[algorithm] if as_first_released else {}
    policy, size = quick(algorithm, scenario, network=network, **settings), Layout.of(scenario).size
    policy.save("policy.npz")
    policy.model.save("model.zip")
    expected = actions(policy.model, size)
    assert expected.std() > 1e-3
    for stored in ("policy.npz", "model.zip"):
        found = actions(make_agent(stored, scenario), size)
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "changes"), [*((name, {}) for name in TINY), ("sac", {"n_steps": 3})], ids=str
)
@pytest.mark.quick_cases(0, 1, 2, 3, 4)
def test_one_seed_gives_one_result_even_through_an_interruption(algorithm, changes, monkeypatch):
    expected = actions(quick(algorithm, seed=4, **changes))
    assert not np.array_equal(actions(quick(algorithm, seed=5, **changes)), expected)
    save = loop._save_results

    def stop_at_the_second(folder, training, final):
        if len(training.curve.points) == 2:
            raise KeyboardInterrupt
        save(folder, training, final)

    with monkeypatch.context() as patch:
        patch.setattr(loop, "_save_results", stop_at_the_second)
        with pytest.raises(KeyboardInterrupt):
            quick(algorithm, seed=4, out="run", **changes)
    assert load_policy("run/policy.npz").about["steps"] == TINY[algorithm]["steps"] // 3
    for _ in range(2):  # the second time, there is nothing left to do
        np.testing.assert_array_equal(actions(train(algorithm, out="run", resume=True)), expected)
    assert len(Path("run/curve.csv").read_text().splitlines()) == 1 + 3


def test_a_runs_folder_is_complete_and_never_overwritten_silently(capsys):
    train("ppo", Scenario(snr_db=3), seed=2, out="run", **TINY["ppo"])
    assert "% of the optimum" in capsys.readouterr().err
    names = {"run.json", "policy.npz", "model.zip", "curve.csv", "curve.png", "tensorboard"}
    names.add("learning-curve.json")
    assert {path.name for path in Path("run").glob("[!.]*")} == names
    stored = json.loads(Path("run/run.json").read_text())
    assert (stored["seed"], stored["scenario"]["snr_db"], stored["recipe"]["rollout"]) == (
        2,
        3,
        500,
    )
    assert "torch" in stored["versions"]
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("eval/share_of_optimum")
    curve = csv.DictReader(Path("run/curve.csv").read_text().splitlines())
    assert [e.value for e in logged] == pytest.approx([float(r["share_of_optimum"]) for r in curve])

    speed = LearningCurve.load("run/learning-curve.json")
    assert (speed.method, speed.seed) == ("ppo", 2)
    assert [point.steps for point in speed.points] == [1000, 1500]
    assert speed.points[-1] == speed.record(1500, "run")

    before = Path("run/policy.npz").read_bytes()
    with pytest.raises(FileExistsError, match="--resume"):
        quick("ppo", out="run")
    for change in ({"seed": 3}, {"epochs": 1}, {"scenario": Scenario()}):
        with pytest.raises(ValueError, match=f"another {next(iter(change))}"):
            train("ppo", out="run", resume=True, **change)
    assert Path("run/policy.npz").read_bytes() == before
    Path("run/notes.txt").write_text("mine")
    quick("ppo", out="run", overwrite=True)
    assert load_policy("run/policy.npz").scenario == Scenario()
    assert Path("run/notes.txt").exists()


@pytest.mark.parametrize("scenario", [Scenario(snr_db=-30), Scenario(8, 20, 20)], ids=str)
def test_rewards_are_scaled_from_the_scenario(scenario):
    earned = evaluate(EqualEnergy(scenario), scenario, 1000).mean
    assert earned * reward_scale(scenario, 5) == pytest.approx(5, rel=0.05)


def test_rewards_are_scaled_for_what_arrives():
    scenario = Scenario(2, 40, harvest={"model": "constant", "mean": 0.25}, initial_charge=0.25)
    spend_all = SimpleNamespace(predict=lambda seen, **_: (np.ones((len(seen), 2)), None))
    earned = evaluate(spend_all, scenario, 200).mean
    assert earned * reward_scale(scenario, 5) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(
    ("algorithm", "settings", "message"),
    [
        ("dqn", {}, "ppo, sac, pathwise"),
        ("ppo", {"step": 5}, "did you mean 'steps'"),
        ("ppo", {"steps": 0}, "steps"),
        ("ppo", {"rollout": 10**12}, "rollout must be an integer from 2 to 100,000,000"),
        ("ppo", {"checkpoints": 10**9}, "checkpoints"),
        ("ppo", {"return_scale": 1e300}, "return_scale"),
        ("ppo", {"hidden": [8] * 1000}, "layers in hidden"),
        ("pathwise", {"epochs": 2}, "unknown pathwise setting"),
        ("ppo", {"hidden": "wide"}, "hidden"),
        ("sac", {"entropy": (1, 2, 3)}, "a start and an end"),
        ("ppo", {"hindsight": "no"}, "true or false"),
        ("sac", {"post_decision": True, "n_steps": 2}, "leave out n_steps"),
        ("cem", {"population": 1}, "population"),
        ("sac", {"resume": True}, "folder"),
    ],
)
def test_a_bad_setting_is_named(algorithm, settings, message):
    with pytest.raises(ValueError, match=message):
        train(algorithm, **settings)
