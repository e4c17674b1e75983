"""A run loses nothing to other jobs, damaged files, open files or signals."""

import io
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from macenv import Scenario
from macenv.support import files, jobs
from macenv_agents import load_policy, train
from macenv_agents.training import loop
from macenv_agents.training.checkpoints import BadCheckpoint
from macenv_agents.training.runs import new_run
from macenv_agents.training.train import train_without_folder

TINY = {
    "ppo": {"steps": 1200, "rollout": 400, "epochs": 1, "checkpoints": 3, "hidden": 4},
    "sac": {"steps": 60, "n_envs": 4, "batch_size": 8, "checkpoints": 3, "hidden": 4},
    "pathwise": {"steps": 1200, "n_envs": 40, "checkpoints": 3, "hidden": 4},
    "cem": {"steps": 1200, "n_envs": 20, "population": 3, "checkpoints": 3},
}
SEEN = np.random.default_rng(0).random((50, 5))


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr(loop.Curve, "plot", lambda *_: None)
    monkeypatch.setattr(loop.figures, "save_figure", lambda *_: None)


def quick(scenario=None, **changes):
    return train(
        "pathwise", scenario, **{"out": "run", "progress": False} | TINY["pathwise"] | changes
    )


def checkpoints_of(algorithm, seed=0):
    run, kept = new_run(algorithm, None, seed, TINY[algorithm]), []
    return run, kept, train_without_folder(run, None, lambda *given: kept.append(given))


def during_the_first_checkpoint(monkeypatch, act):
    write = loop.Training.write_checkpoint

    def write_and_act(training, stream):
        monkeypatch.setattr(loop.Training, "write_checkpoint", write)
        write(training, stream)
        act()

    monkeypatch.setattr(loop.Training, "write_checkpoint", write_and_act)


def test_a_second_job_is_refused_and_told_of_the_first(monkeypatch):
    def second_jobs():
        for asked in ({}, {"overwrite": True}):
            with pytest.raises(jobs.FolderBusyError, match="a pathwise run with seed 3 on N=2"):
                quick(Scenario(snr_db=10), **asked)
        with pytest.raises(jobs.FolderBusyError):
            train("pathwise", out="run", resume=True)
        refused.append(True)

    refused = []
    during_the_first_checkpoint(monkeypatch, second_jobs)
    quick(seed=3)
    assert refused
    assert load_policy("run").scenario == Scenario()


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_sigterm_in_mid_write_leaves_nothing_partial_and_the_run_resumes(monkeypatch):
    during_the_first_checkpoint(monkeypatch, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        quick()
    assert not list(Path("run").rglob("*.partial"))
    resumed = train("pathwise", out="run", resume=True, progress=False)
    np.testing.assert_equal(resumed.predict(SEEN), quick(out=None).predict(SEEN))


def test_a_curve_that_is_open_in_excel_does_not_stop_training(monkeypatch, capsys):
    def held(method, name_of):
        def refuse(path, *rest, **options):
            if Path(name_of(path, *rest)).name == "curve.csv":
                raise PermissionError(13, "it is being used by another process")
            return method(path, *rest, **options)

        return refuse

    quick(checkpoints=1)
    monkeypatch.setattr(files, "_PAUSES", (0,))
    monkeypatch.setattr(Path, "replace", held(Path.replace, lambda _, target: target))
    monkeypatch.setattr(Path, "unlink", held(Path.unlink, lambda path: path))
    quick(overwrite=True)
    assert "curve.csv is open in another program" in capsys.readouterr().err
    assert json.loads(Path("run/run.json").read_text())["finished"]
    assert len(Path("run/curve.unsaved.csv").read_text().splitlines()) == 1 + 3


@pytest.mark.parametrize("algorithm", TINY)
def test_without_a_folder_any_checkpoint_leads_to_the_unbroken_result(algorithm):
    run, kept, unbroken = checkpoints_of(algorithm)
    assert [done for _, done in kept] == pytest.approx([1 / 3, 2 / 3, 1])
    plain = train(algorithm, progress=False, **TINY[algorithm])
    np.testing.assert_equal(plain.predict(SEEN), unbroken.policy.predict(SEEN))
    for content, _ in kept:
        resumed = train_without_folder(run, content, lambda *_: None)
        np.testing.assert_equal(resumed.policy.predict(SEEN), plain.predict(SEEN))
        assert (resumed.curve and resumed.curve.points) == (
            unbroken.curve and unbroken.curve.points
        )


@pytest.mark.parametrize("algorithm", TINY)
def test_a_wrong_checkpoint_is_refused(algorithm):
    run, [(content, _), *_], _ = checkpoints_of(algorithm, seed=1)
    state = files.read_arrays(content, "")

    def changed(**changes):
        np.savez(stream := io.BytesIO(), **{**state, **changes})
        return stream.getvalue()

    largest = max(state.keys() - {"about", "learning_curve"}, key=lambda key: state[key].size)
    for bad in (b"", content[:-100], changed(steps=7), changed(**{largest: np.zeros(3, np.uint8)})):
        with pytest.raises(BadCheckpoint, match="damaged"):
            train_without_folder(run, bad, print)
    with pytest.raises(BadCheckpoint, match="belongs to another run"):
        train_without_folder(new_run(algorithm, None, 2, TINY[algorithm]), content, print)


def test_another_file_in_the_checkpoints_place_is_named_and_its_remedy_works(data):
    shutil.copytree(data / "run-v1", "run")
    shutil.copy("run/policy.npz", "run/checkpoint.npz")
    with pytest.raises(ValueError, match=r"checkpoint\.npz is damaged, or is not a .* delete it"):
        train("ppo", out="run", resume=True, progress=False)
    Path("run/checkpoint.npz").unlink()
    begun = json.loads(Path("run/run.json").read_text())["recipe"]
    assert train("ppo", out="run", resume=True, progress=False).about["recipe"] == begun


def test_divergence_is_explained_and_no_broken_policy_is_saved(monkeypatch):
    monkeypatch.setattr(
        "macenv_agents.training.learners.pathwise.reward_scale", lambda *_: float("inf")
    )
    with pytest.raises(ValueError, match=r"diverged .* learning_rate"):
        quick()
    assert not Path("run/policy.npz").exists()


def test_notes_on_measured_data_are_shown_and_stored(monkeypatch, capsys):
    note = "605 of 689 readings were dropped."
    monkeypatch.setattr(Scenario, "notes", (note,))
    quick(steps=10, progress=True)
    assert note in capsys.readouterr().err
    assert note in json.loads(Path("run/run.json").read_text())["notes"]
    assert load_policy("run").about["notes"] == [note]
