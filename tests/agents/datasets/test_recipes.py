import shutil

import minari
import numpy as np
import pytest

from macenv import Scenario
from macenv.tasks import ALL_TASKS
from macenv_agents import write_dataset
from macenv_agents.datasets.recipes import RECIPES, tuned_constants
from macenv_baselines import optimum

LEVELS = "poor", "medium", "expert"
# Papers rest on these. If one fails, mend the code; other data need a recipe of a new version.
PINNED = {
    ("default", "poor"): (2.45995, 0.8902814, -19.94021),
    ("default", "medium"): (2.834606, 0.9384146, -8.216164),
    ("default", "expert"): (3.120324, 0.9978353, 59.27262),
    ("fog", "expert"): (11.23176, 0.7632148, 1725.293),
    ("harvest", "medium"): (92.59273, -0.5312744, 555.9173),
}
CONSTANTS = {
    "default": (0.5, 0, 0, 0, 1, 0, -0.5),
    "low-snr": (0.375, 0.5, 0, 0, 2, 0, -3),
    "high-snr": (0.75, 0, 0, 0, 0.5, 0, -0.5),
    "near-far": (0.875, 0, 0.25, 0, 0.5, 0, -0.625),
    "crowd": (0.75, 0, 0, 0, 0, 0, -0.5),
    "long": (0.75, 0, 0, 0, 0, 0, -0.75),
    "correlated": (0.875, 0.625, 0.25, 0, 0.375, 0, -0.75),
    "stale": (0.5, 0.625, 0.375, 0, 0.5, 0, -0.875),
    "swarm": (1, 0, 0, 0, -1, 0, -0.5),
    "drift": (0.5, 0.5, 0, 0, -0.125, 0, -2),
    "fog": (0.625, 0.5, 0, 0, -0.25, 0, -0.75),
    "harvest": (1, 0, 0.5, 0.375, -0.625, 0.5, -0.125),
    "bursty": (0.5, 0, 0.875, 0.75, -0.5, 0, -2.25),
}


@pytest.mark.parametrize(("task", "level"), PINNED)
def test_version_0_never_changes(task, level, written, stacked):
    """The first three episodes' mean return, a late action, and a sum of log densities."""
    data = stacked(written(f"{level}-v0", ALL_TASKS[task].scenario, 3))
    found = data["rewards"].sum() / 3, data["actions"][2, -2, 0], data["action_log_prob"].sum()
    assert found == pytest.approx(PINNED[task, level], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("task", CONSTANTS)
def test_nor_do_its_constants_on_any_task(task):
    assert tuned_constants(ALL_TASKS[task].scenario) == CONSTANTS[task]


@pytest.mark.slow
def test_one_command_writes_a_standard_dataset(cli):
    assert "macenv/default/expert-v0" in cli("dataset --agent expert --task default").out
    dataset = minari.load_dataset("macenv/default/expert-v0")
    returns = np.array([each.rewards.sum() for each in dataset])
    assert (len(returns), dataset.storage.metadata["macenv"]["recipe"]) == (1000, "expert-v0")
    assert returns.mean() == pytest.approx(3.111383, rel=1e-6)
    assert returns.mean() == pytest.approx(optimum(Scenario()).lower, rel=0.04)


@pytest.mark.parametrize(
    "arguments",
    [{"n_users": 1}, {"energy": [0, 3], "peak": 0.4}, {"snr_db": -100}, {"snr_db": 100}],
    ids=str,
)
@pytest.mark.quick_cases(1)
def test_the_levels_are_in_order_on_other_scenarios(arguments, written, stacked, monkeypatch):
    monkeypatch.setattr("macenv_agents.datasets.recipes._TUNING_GAINS", 2**11)
    datasets = [written(level, Scenario(**arguments), 40) for level in LEVELS]
    poor, medium, expert = (stacked(each)["rewards"].sum() for each in datasets)
    assert poor < medium < expert


def test_other_data_never_get_a_standard_id():
    name, fog = RECIPES["poor"].dataset_id, ALL_TASKS["fog"].scenario
    assert name(fog, 1000, 0) == "macenv/fog/poor-v0"
    assert name(fog, 10, 3) == "macenv/fog/poor-episodes10-seed3-v0"
    assert len({name(Scenario(horizon=horizon), 1000, 0) for horizon in (5, 6, 7)}) == 3
    with pytest.raises(ValueError, match="its own noise"):
        write_dataset("poor", fog, noise=0.1)


def test_a_users_run_of_the_same_name_comes_first(data, written):
    shutil.copytree(data / "run-v1", "expert")
    dataset = written("expert", Scenario(), 1)
    assert (dataset.id, dataset.storage.metadata["macenv"]["recipe"]) == ("macenv/expert-v0", None)
