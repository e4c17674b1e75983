import minari
import numpy as np
import pytest

from macenv_agents import write_dataset


@pytest.fixture
def written():
    """Writes a dataset, by default without reference scores, and loads it by its id."""

    def write(*arguments, reference_scores=False, **options):
        path = write_dataset(*arguments, reference_scores=reference_scores, **options)
        return minari.load_dataset(minari.MinariDataset(path / "data").id)

    return write


@pytest.fixture
def stacked():
    """The parts and infos of some episodes, each with a row for an episode."""

    def stack(episodes):
        rows = [vars(each) | each.infos for each in episodes]
        names = "observations", "actions", "rewards", *rows[0]["infos"]
        return {name: np.array([row[name] for row in rows]) for name in names}

    return stack
