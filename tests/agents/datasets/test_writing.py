import runpy
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

from macenv import Scenario, as_agent
from macenv.support import caveats
from macenv_agents.datasets import write_dataset


def halves(seen):
    return np.minimum(seen[:, -1, 2:4] / 2, 1)


def test_a_wrapped_agents_bare_episodes_replay_in_the_recovered_environment():
    env = gym.make("FadingMAC-v0", snr_db=[3, -2], horizon=4)
    env = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    env = gym.wrappers.FrameStackObservation(env, 2)
    path = write_dataset(as_agent(halves, env), env, 3, seed=5)
    dataset = minari.load_dataset("macenv/halves-v0")
    assert (dataset.id, len(dataset), path.name) == ("macenv/halves-v0", 3, "halves-v0")
    recovered = dataset.recover_environment()
    assert recovered.spec.max_episode_steps == 4
    for seed, episode in enumerate(dataset, 5):
        np.testing.assert_array_equal(recovered.reset(seed=seed)[0], episode.observations[0])
        seen, rewards, terminated, truncated, _ = zip(
            *map(recovered.step, episode.actions), strict=True
        )
        np.testing.assert_array_equal(seen, episode.observations[1:])
        np.testing.assert_array_equal(rewards, episode.rewards)
        assert list(terminated) == list(episode.terminations) == [False, False, False, True]
        assert not any([*truncated, *episode.truncations])
        expected = np.minimum(episode.observations[:-1, 2:4], 2) - 1
        np.testing.assert_allclose(episode.actions, expected, atol=1e-6)


class Seer:
    caveat = "sees the future"

    def predict(self, seen):
        return seen[:, :2]


def test_caveats_are_stored_with_the_dataset():
    with pytest.warns(UserWarning, match="TimeLimit"):
        write_dataset(Seer(), gym.make("FadingMAC-v0", 2), 2, dataset_id="bound-v0")
    description = minari.load_dataset("bound-v0").storage.metadata["description"]
    assert "TimeLimit" in description
    assert "sees the future" in description


def test_a_failure_leaves_nothing_and_an_id_is_never_replaced():
    with pytest.raises(ValueError, match="NaN"):
        write_dataset(as_agent(lambda seen: seen[:, :2] * np.nan), Scenario(), 2, 0, "mine-v0")
    assert not list(Path("datasets").iterdir())
    write_dataset("equal", Scenario(), 2, 0, "mine-v0")
    with pytest.raises(FileExistsError, match="another id"):
        write_dataset("cec", Scenario(), 3, 0, "mine-v0")
    assert len(minari.load_dataset("mine-v0")) == 2


@pytest.mark.parametrize(
    "dataset_id", ["a/x-v0", "data/x-v0", "ab/data/x-v0", "mine-v0/x-v0", "x", "/x-v0", "../x-v0"]
)
def test_an_id_that_minari_could_not_list_is_refused_and_leaves_nothing(dataset_id):
    write_dataset("equal", Scenario(), 2, 0, "mine-v0")
    before = set(Path().rglob("*"))
    with pytest.raises(ValueError, match=r"must look like|cannot be a namespace"):
        write_dataset("equal", Scenario(), 2, 0, dataset_id)
    assert set(Path().rglob("*")) == before


def test_a_failure_inside_minari_leaves_its_list_whole(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    ids = ["a/b/x-v0", f"ab/{'x' * 245}-v0"]
    for dataset_id in ids:
        write_dataset("equal", Scenario(), 2, 0, dataset_id)
    monkeypatch.setattr("minari.dataset.minari_storage.MinariStorage.update_metadata", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_dataset("equal", Scenario(), 2, 0, "ab/y-v0")
    assert list(minari.list_local_datasets()) == ids


def test_harvesting_episodes_keep_their_arrivals(written):
    dataset = written(as_agent(lambda seen: seen[:, :2] - 1), gym.make("HarvestingMAC-v0"), 2, 3)
    env, episode = dataset.recover_environment(), dataset[1]
    env.reset(seed=4)
    harvested = [env.step(action)[4]["harvested"] for action in episode.actions]
    np.testing.assert_array_equal(harvested, episode.infos["harvested"][1:])
    assert np.any(harvested)


def test_a_caveat_that_comes_up_in_play_is_stored(written):
    def doubtful(seen):
        caveats.warn("only play shows this")
        return seen[:, :2]

    with pytest.warns(UserWarning, match="only play"):
        dataset = written(as_agent(doubtful), Scenario(), 2)
    assert dataset.storage.metadata["macenv"]["notes"] == ["only play shows this"]


@pytest.mark.slow
def test_the_benchmark_splits_the_time(root, monkeypatch):
    monkeypatch.setenv("MACENV_NO_CACHE", "0")  # so that the script's own setting is undone
    seconds, size = runpy.run_path(str(root / "scripts/bench/datasets.py"))["split"](100)
    playing, _, storing = seconds.values()
    assert 0 < playing < storing
    assert size > 100_000
