from pathlib import Path

import numpy as np
import pytest

from macenv import SUITES, Scenario
from macenv_agents.sweep.plan import read_plan
from macenv_baselines import CEC

HUNDRED = list(range(1, 101))


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("agent = ['cec']", "did you mean 'agents'"),
        ("agents = ['cec']\n[[scenarios]]\nsnr = 3", "did you mean 'snr_db'"),
        ("agents = ['cec']\n[grid]\nhorizons = [3]", "did you mean 'horizon'"),
        ("algorithms = ['ppo']\n[settings.ppo]\nstep = 3", "did you mean 'steps'"),
        ("agents = ['oracel']", "did you mean 'oracle'"),
        ("agents = ['cec']\nscenarios = ['near_far']", "did you mean 'near-far'"),
        ("seeds = [0]", "nothing to run"),
        ("agents = ['cec']\n[grid]\nhorizon = []", "no values of horizon"),
        ("agents = [", "plan.toml"),
        ("agents = 'cec'\nseeds\u00a0= 1", "Line 2 has the character U+00A0 (no-break space)"),
        ("agents = \u201ccec\u201d", "left double quotation mark"),
        ('agents = "caf\u00e9\u201d', "right double quotation mark"),
        ("# \u2013\nagents = '\u2013'\ngrid.snr_db = \u221210", "3 has the character U+2212"),
        ("agents = ['cec']\u200b", "zero width space"),
        ("agents = ['cec\u00a0']", "'cec\\xa0'; did you mean 'cec'"),
        pytest.param(
            f"agents = 'cec'\nseeds = {HUNDRED}\n[grid]\nhorizon = {HUNDRED}\nsnr_db = {HUNDRED}",
            "100 values of snr_db x 100 seeds make 1,000,000 cells",
            id="grid",
        ),
        pytest.param("agents = " + "[" * 5000 + "]" * 5000, "32 deep", id="brackets"),
        pytest.param("a" + ".a" * 500_000 + " = 1", "32 deep", id="dots"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_anything_runs(cli, plan, message):
    Path("plan.toml").write_text(plan, "utf-8")
    assert message in cli("sweep plan.toml", status=1).err
    assert not Path("runs").exists()


def test_a_dict_of_python_values_gives_the_files_cells():
    Path("plan.toml").write_text(
        'agents = ["cec", "mine.npz"]\nseeds = [0, 1]\n[[scenarios]]\nhorizon = 3\n'
        "[grid]\nsnr_db = [-10, 10]"
    )
    plan = {
        "agents": ("cec", Path("mine.npz")),
        "seeds": range(2),
        "scenarios": Scenario(horizon=3),
        "grid": {"snr_db": np.linspace(-10, 10, 2)},
    }
    keys = [cell.key for cell in read_plan(plan)]
    assert keys == [cell.key for cell in read_plan("plan.toml")]
    assert len(set(keys)) == 8


@pytest.mark.parametrize("agent", [CEC, "__main__:Agent"])
def test_an_agent_that_no_worker_could_load_is_refused(agent):
    with pytest.raises(ValueError, match="module of its own"):
        read_plan({"agents": [agent]})


def test_scenarios_that_differ_only_in_units_are_different_cells():
    cells = read_plan({"agents": ["odd:waits"], "grid": {"mean_gain": [1, 100]}})
    assert len({cell.key for cell in cells}) == 2


def test_every_suites_tasks_are_known():
    tasks = {name: task for suite in SUITES.values() for name, task in suite.items()}
    cells = read_plan({"agents": "equal", "scenarios": list(tasks)})
    assert [cell.scenario.open() for cell in cells] == [task.scenario for task in tasks.values()]


def test_a_harvest_trace_lies_beside_the_plan_and_only_its_content_counts(rng):
    power = rng.random(200)
    for folder, values in (("a", power), ("b", power), ("c", power[::-1])):
        Path(folder).mkdir()
        np.save(f"{folder}/solar.npy", values)
        Path(folder, "plan.toml").write_text(
            'agents = "equal"\n[[scenarios]]\n'
            'harvest = {model = "trace", path = "solar.npy", unit = "linear", mean = 0.1}'
        )
    a, b, c = (read_plan(f"{folder}/plan.toml")[0].key for folder in "abc")
    assert a == b != c


def test_a_grid_holds_one_copy_of_its_trace(rng):
    np.save("gains.npy", rng.exponential(size=(50_000, 2)))
    scenario = {"fading": {"model": "trace", "path": "gains.npy", "unit": "linear"}}
    cells = read_plan({"agents": "cec", "scenarios": [scenario], "grid": {"snr_db": range(5)}})
    held = {id(part): len(part) for cell in cells for part in cell.scenario.parts.values()}
    assert sum(held.values()) < 1.1 * sum(map(len, cells[0].scenario.parts.values()))
    keys = np.arange(9, dtype=np.uint64)
    opened = cells[3].scenario.open()
    assert opened == Scenario(snr_db=3, **scenario)
    assert (opened.channel.draw(keys) == Scenario(**scenario).channel.draw(keys)).all()
