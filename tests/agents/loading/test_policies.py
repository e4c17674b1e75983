import dataclasses
import json
import runpy
import shlex
import shutil
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from macenv import TASKS, Scenario, as_agent, evaluate
from macenv.tasks import ALL_TASKS
from macenv_agents import TransferWarning, compare, load_policy, make_agent, train
from macenv_agents.loading.shipped import shipped_path, why_not_shipped
from macenv_agents.training.recipes import make_recipe

FILE = shipped_path("default", "ppo")
RETRAIN = runpy.run_path(str(Path(__file__).parents[3] / "scripts/retrain.py"))


@pytest.mark.parametrize("task", ["low-snr", "default", "high-snr"])
def test_shipped_policies_reach_their_targets(task):
    result = compare(["ppo", "sac"], TASKS[task].scenario, 20_000, seed=7)
    assert min(score.share_ci[0] for score in result) > 0.995


@pytest.mark.parametrize(
    ("task", "episodes"),
    [("near-far", 10_000), ("crowd", 5000), pytest.param("long", 500, marks=pytest.mark.slow)],
)
def test_shipped_policies_are_within_one_percent(task, episodes):
    result = compare(["ppo", "sac"], TASKS[task].scenario, episodes, seed=7, effort=0.1)
    assert min(score.share_ci[0] for score in result) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(("task", "lead"), [("correlated", 1.05), ("stale", 1.04)])
def test_learning_leads_where_the_papers_assumptions_fail(task, lead):
    agents = ["ppo", "dp", "equal", "one-shot", "cec"]
    learned, dp, *simple = result = compare(agents, TASKS[task].scenario, 200_000, seed=7)
    assert learned.mean > lead * max(score.mean for score in simple)
    if result.optimum.known:  # it is itself less than 5% above the DP that ignores memory
        assert learned.share_of_optimum > 0.995
    else:
        assert learned.mean > lead * dp.mean
    assert result.difference("ppo", "dp")[1][0] > 0


def test_the_shipped_pathwise_policy_is_within_a_fifth_of_a_percent():
    assert compare(["pathwise"], episodes=20_000, seed=7)["pathwise"].share_ci[0] > 0.998


@pytest.mark.parametrize("path", sorted(FILE.parent.glob("*.npz")), ids=lambda path: path.stem)
def test_every_shipped_file_is_of_its_task_and_todays_recipe(path):
    task, algorithm = path.stem.rsplit("-", 1)
    about, scenario = load_policy(path).about, ALL_TASKS[task].scenario
    assert (about["task"], about["algorithm"], about["seed"]) == (scenario.task_key(), algorithm, 0)
    today = make_recipe(algorithm, RETRAIN["CHANGES"].get((task, algorithm), {}), scenario)
    stored = make_recipe(algorithm, about["recipe"])
    if getattr(today, "gae_lambda", 0) is None and scenario.horizon <= 10:  # where None means 0
        stored = dataclasses.replace(stored, gae_lambda=stored.gae_lambda or None)
    assert stored == today, "run make policies"


@pytest.mark.parametrize(
    ("task", "prototype"), [("harvest", 98.8), ("bursty", 54.6), ("fog", 13.07)]
)
def test_pathwise_matches_an_independent_prototype_on_hard_tasks(task, prototype):
    scenario = ALL_TASKS[task].scenario
    assert evaluate(make_agent("pathwise", scenario), scenario, 500, 7).mean > 0.97 * prototype


def test_a_shipped_policy_serves_its_task_in_any_units():
    assert make_agent("sac", Scenario(energy=5, mean_gain=2, bandwidth=1)).scenario.snr_db == 10


def test_without_a_shipped_policy_the_message_gives_a_command_that_works(cli):
    scenario = Scenario(3, 2, [1.5, -2, 10], fading={"model": "rician", "k": 3})
    with pytest.raises(ValueError, match="macenv train ppo") as refusal:
        make_agent("ppo", scenario)
    words = shlex.split(str(refusal.value).split("agent: macenv ")[1])
    cli(shlex.join(words) + " --steps 10")
    assert load_policy("runs/ppo-seed0/policy.npz").scenario == scenario


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_users": 1000},
        {"energy": [0, 1e-13], "noise_power": 1e-13, "mean_gain": [1, 20], "csi_delay": 2},
        {"snr_db": [-3, 10], "fading": "trace", "harvest": "trace"},
        {"harvest": {"model": "bernoulli", "p": 0.1, "amount": 1}, "initial_charge": [0, 0.5]},
        {"harvest": {"model": "constant", "mean": 0.1}, "initial_charge": 0},
        ALL_TASKS["bursty"].arguments,
        {**ALL_TASKS["bursty"].arguments, "horizon": 7},
    ],
)
def test_the_command_names_the_very_scenario(arguments, cli, trace_file, monkeypatch):
    trace = {"model": "trace", "path": trace_file.rename("my gains.csv"), "unit": "db"}
    if arguments.get("fading") == "trace":
        arguments = arguments | {
            "fading": trace | {"columns": ["a", "b"]},
            "harvest": trace | {"columns": ["c"], "mean": 0.1},
        }
    scenario, asked = Scenario(**arguments), []
    monkeypatch.setattr("macenv_agents.train", lambda *given, **_: asked.append(given[:2]))
    cli(why_not_shipped("sac", scenario).split("agent: macenv ")[1])
    assert asked == [("sac", scenario)]


def test_a_scenario_too_long_for_a_command_line_is_trained_from_python():
    message = why_not_shipped("ppo", Scenario(1000, snr_db=np.linspace(0, 1, 1000)))
    assert message.endswith('macenv_agents.train("ppo", scenario, out="runs/ppo"), in Python')


def test_another_scenario_warns_and_other_users_are_refused():
    with pytest.warns(TransferWarning, match="snr_db=0.0 .now 5.0"):
        make_agent(FILE, Scenario(snr_db=5))
    with pytest.raises(ValueError, match="is for 2 users"):
        make_agent(FILE, Scenario(3))


def load(name):
    with np.load(FILE) as stored:
        return stored[name]


def rewrite(**changes):
    with np.load(FILE) as stored:
        np.savez("policy.npz", **{**stored, **changes})


@pytest.mark.parametrize(
    "damage",
    [
        lambda: Path("policy.npz").write_bytes(b""),
        lambda: Path("policy.npz").write_bytes(FILE.read_bytes()[:5000]),
        lambda: Path("policy.npz").write_bytes(FILE.read_bytes().replace(b"\x3e", b"\x3f")),
        lambda: np.savez("policy.npz", gains=np.ones(3)),
        lambda: rewrite(weight1=np.ones((3, 3))),
        lambda: rewrite(bias0=np.full(64, np.nan)),
        lambda: rewrite(bias0=np.zeros(64, complex)),
        lambda: rewrite(shares=np.ones(10**6)),
        lambda: rewrite(
            weight0=np.ones((5000, 12)), bias0=np.ones(5000), weight1=np.ones((64, 5000))
        ),
        lambda: rewrite(about=str(load("about")).replace('"n_users": 2', '"n_users": 20000000000')),
        lambda: rewrite(about=np.array({"needs": "pickle"})),
    ],
)
def test_a_damaged_file_is_refused(damage):
    damage()
    with pytest.raises(ValueError, match=r"policy\.npz is damaged"):
        load_policy("policy.npz")


def test_a_file_that_unpacks_to_too_much_is_refused_unread():
    shutil.copy(FILE, "policy.npz")
    with (
        zipfile.ZipFile("policy.npz", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("padding.npy", "w") as entry,
    ):
        for _ in range(260):
            entry.write(bytes(2**20))
    with pytest.raises(ValueError, match="would unpack to 260 MB"):
        load_policy("policy.npz")


def test_a_policy_with_harvesting_and_one_without_do_not_mix(data):
    harvester = load_policy(data / "run-v2")
    with pytest.raises(ValueError, match="harvest"):
        make_agent(harvester, Scenario())
    with pytest.raises(ValueError, match="harvest"):
        make_agent(FILE, ALL_TASKS["harvest"].scenario)


def test_version_2_acts_as_it_did_and_its_run_resumes(data):
    shutil.copytree(data / "run-v2", "run")
    recorded = json.loads((data / "policy-v2-actions.json").read_text())
    acted = load_policy("run").predict(recorded["observations"])[0]
    np.testing.assert_allclose(acted, recorded["actions"], atol=1e-5)
    finished = train("pathwise", out="run", resume=True, progress=False)
    acted = finished.predict(recorded["observations"])[0]
    np.testing.assert_allclose(acted, recorded["finished_actions"], atol=1e-3)


def test_what_the_first_release_could_read_is_still_written_for_it():
    load_policy(FILE).save("policy.npz")
    with np.load("policy.npz") as stored:
        assert json.loads(str(stored["about"]))["format_version"] == 1


def test_a_newer_format_asks_for_an_upgrade():
    rewrite(about=json.dumps({"format": "macenv-policy", "format_version": 4}))
    with pytest.raises(ValueError, match="upgrade macenv"):
        load_policy("policy.npz")


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "cem"])
def test_version_3_acts_as_it_did_and_its_run_resumes(data, algorithm):
    shutil.copytree(data / f"run-v3-{algorithm}", "run")
    recorded = json.loads((data / "policy-v3-actions.json").read_text())
    seen, policy = np.float32(recorded["observations"]), load_policy("run")
    stopped, finished = recorded[algorithm]
    for path in {"run", *map(str, Path("run").glob("*.zip"))}:
        acted = make_agent(path, policy.scenario).predict(seen, deterministic=True)[0]
        np.testing.assert_allclose(acted, stopped, atol=1e-5)
    resumed = train(algorithm, out="run", resume=True, progress=False)
    assert resumed.about["steps"] == 2 * policy.about["steps"]
    np.testing.assert_allclose(resumed.predict(seen)[0], finished, atol=1e-2)


def test_a_policy_is_not_taken_for_one_of_another_peak(data):
    capped = Scenario(peak=0.25)
    with pytest.raises(ValueError, match=r"no ppo policy ships .* --peak 0\.25"):
        make_agent("ppo", capped)
    shutil.copy(data / "run-v3-ppo/model.zip", "alone.zip")
    for path in (FILE, "alone.zip"):
        with pytest.warns(TransferWarning, match="peak="):
            make_agent(path, capped)


def test_what_a_learner_is_told_survives_as_agent():
    mine = SimpleNamespace(predict=lambda seen: 0 * seen[:, :2], told="nothing")
    result = compare({"mine": as_agent(mine), "ppo": "ppo", "cec": "cec"}, episodes=10)
    assert result.told == {"mine": "nothing", "ppo": "structure"}
