import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from macenv import Scenario
from macenv_agents import load_policy, make_agent
from macenv_agents.analysis.policy_picture import spending

PNG = b"\x89PNG"


def test_compare_prints_one_json_object_whatever_an_agent_prints(cli):
    Path("chatty.py").write_text("print('hello')\nfrom macenv_baselines import EqualEnergy\n")
    flags = "--n-users 2 --snr-db -10,3 --mean-gain 2 --fading rician:k=3 --episodes 200 --seed 4"
    printed = cli(
        f"compare --json --agent cec --agent mine=chatty:EqualEnergy {flags} --plot a.png"
    )
    result = json.loads(printed.out)
    expected = Scenario(snr_db=[-10, 3], mean_gain=2, fading={"model": "rician", "k": 3})
    assert Scenario(**result["scenario"]) == expected
    assert (result["seed"], result["episodes"], bool(result["version"])) == (4, 200, True)
    assert [row["name"] for row in result["agents"]] == ["cec", "mine"]
    assert all(
        row["ci"][0] < row["mean"] and row["share_of_optimum"] < 1 for row in result["agents"]
    )
    assert Path("a.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--task near-far", Scenario(snr_db=[10, -5])),
        ("--task near-far --horizon 2 --energy 3", Scenario(horizon=2, energy=3)),
    ],
)
def test_a_task_sets_the_scenario_and_other_flags_change_it(cli, flags, expected):
    assert Scenario(**json.loads(cli(f"optimum --json {flags}").out)["scenario"]) == expected


def test_a_warning_is_shown_once(cli, data):
    policy = shlex.quote(str(data / "policy-v1-ppo-mlp.npz"))
    printed = cli(f"compare --agent {policy} --snr-db 7 --episodes 10")
    assert printed.err.count("another scenario") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --agent ceec", "did you mean 'cec'"),
        ("compare --agent gone.npz", "no policy file"),
        ("compare --agent junk.npz", "damaged"),
        ("compare --agent junk.zip", "damaged"),
        ("compare --agent nowhere:Agent", "No module named 'nowhere'"),
        ("compare --agent math:pi", "predict"),
        ("compare --agent broken:Agent", "NaN"),
        ("compare --agent broken.py", "broken:ClassName"),
        ("compare --agent broken.py:Agent", "as broken:Agent"),
        ("compare --agent math:sqrt", "must make the agent"),
        ("compare --agent ppo --snr-db 5", "as the agent: macenv train ppo --snr-db 5"),
        ("compare --task crowded", "did you mean 'crowd'"),
        ("compare --agent dp --n-users 9", "adp"),
        ("compare --n-users 0", "n_users must be"),
        ("compare --snr-db loud", "--snr-db takes numbers"),
        ("compare --snr-db 0 --energy 1", "not both"),
        ("compare --fading {", "JSON"),
        ("compare --episodes 1", "episodes"),
        ("compare --out table.xlsx", "must end in"),
        ("compare --unit db", "goes with --trace"),
        ("compare --trace gone.csv", "no trace file"),
        ("train ppo --set epoch=3", "did you mean 'epochs'"),
        ("train ppo --set seed=3", "unknown ppo setting"),
        ("train ppo --resume", "no run to resume"),
        ("policy --agent oracle", "future gains"),
        ("policy --slot 6", "from 1 to 5"),
        ("sweep gone.toml", "gone.toml"),
        ("dataset --agent cec --id ../mine", "--id"),
    ],
)
def test_a_mistake_gets_one_line_and_a_failing_status(cli, line, message):
    for name in ("junk.npz", "junk.zip"):
        Path(name).write_text("junk")
    Path("broken.py").write_text(
        "class Agent:\n    def predict(self, obs, **_): return obs[:, :2] * float('nan'), None"
    )
    printed = cli(line, status=1)
    (error,) = [line for line in printed.err.splitlines() if not line.endswith("...")]
    assert message in error
    assert not printed.out


@pytest.mark.parametrize(
    ("line", "module", "extra"),
    [("train ppo", "torch", "train"), ("dataset --agent cec --id a-v0", "minari", "minari")],
)
def test_a_missing_extra_gets_the_install_line(cli, monkeypatch, line, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install "macenv[{extra}]"' in cli(line, status=1).err


def test_optimum(cli):
    found = json.loads(cli("optimum --snr-db 10 --json").out)
    assert (found["method"], found["lower"] < 12.028 < found["upper"]) == ("dp", True)


@pytest.mark.parametrize(
    "channel",
    [
        "--fading nakagami:m=2",
        "--fading constant",
        "--fading rician:k=2 --correlation 0.8",
        "--correlation 0.5 --csi-delay 1",
        "--trace gains.csv --unit db --columns a,3",
    ],
)
@pytest.mark.quick_cases(1, 4)
def test_train_then_compare_on_each_kind_of_channel(cli, trace_file, channel):
    cli(f"train ppo --steps 100 --set hidden=8,8 --horizon 2 {channel}")
    printed = cli(f"compare --with-defaults --agent runs/ppo-seed0 --csv --horizon 2 {channel}")
    means = {row["name"]: float(row["mean"]) for row in csv.DictReader(printed.out.splitlines())}
    assert 0 < means["runs/ppo-seed0"] <= max(means.values()) <= means["oracle"] + 1e-9
    assert "warning" not in printed.err
    if "trace" in channel:
        trace_file.unlink()
        assert (
            len(load_policy("runs/ppo-seed0/policy.npz").about["scenario"]["fading"]["sha256"])
            == 64
        )


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.quick_cases(0)
def test_a_stopped_run_resumes(cli, stop):
    line = "train ppo --steps 20000 --set rollout=500 --set checkpoints=4 --out run"
    with subprocess.Popen(
        [sys.executable, "-m", "macenv_cli", *line.split()],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while not Path("run/policy.npz").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        process.send_signal(getattr(signal, stop))
        assert b"Traceback" not in process.communicate()[1]
    assert load_policy("run/policy.npz").about["steps"] < 20_000
    cli("train ppo --out run --resume")
    assert load_policy("run/policy.npz").about["steps"] == 20_000


def test_the_policy_picture_has_user_1_across_and_user_2_up(cli):
    spent = spending(make_agent("one-shot", Scenario()), Scenario(), slot=4, left=0.5)
    np.testing.assert_allclose(spent[0, :, 0], 0.5 * (np.linspace(0, 4, 81) > 1))
    np.testing.assert_allclose(spent[..., 1], spent[..., 0].T)
    cli("policy --slot 2 --out p.png")
    assert Path("p.png").read_bytes().startswith(PNG)


@pytest.mark.slow
def test_paper_writes_its_plots_beside_their_data(cli):
    cli("paper --max-users 2 --episodes 4000")
    assert len(list(Path("paper").glob("*.png"))) == 5
    rows = csv.DictReader(Path("paper/low-snr.csv").read_text().splitlines())
    lowest = {row["agent"]: row for row in rows if row["snr_db"] == "-30.0"}
    assert float(lowest["optimum"]["mbit"]) == pytest.approx(0.0057104, rel=3e-4)
    assert float(lowest["cec"]["share"]) == pytest.approx(0.929, abs=0.01)


def test_trace_says_what_was_read_and_dropped(cli, trace_file):
    printed = cli("trace gains.csv").out
    assert "600 slots by 3 users, 598 complete" in printed
    assert "Left out column 'slot': a time or an index" in printed
    assert "411 windows for training" in printed
    assert Path("gains-trace.png").read_bytes().startswith(PNG)


def test_minari_recovers_a_dataset_and_its_environment_in_a_new_process(cli, python):
    line = "dataset --agent oracle --episodes 6 --id macenv/oracle-v0 --energy 1,4 --horizon 3"
    cli(line)
    assert "exists" in cli(line, status=1).err
    printed = python(
        "import minari, numpy as np\n"
        "dataset = minari.load_dataset('macenv/oracle-v0')\n"
        "env = dataset.recover_environment()\n"
        "for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(6))):\n"
        "    assert (env.reset(seed=int(about['seed']))[0] == episode.observations[0]).all()\n"
        "    assert [env.step(a)[1] for a in episode.actions] == episode.rewards.tolist()\n"
        "    assert np.allclose(episode.infos['energy'].sum(axis=0), [1, 4])\n"
        "print(dataset.total_steps, env.unwrapped.scenario.energy)\n"
    )
    assert printed == "18 (1.0, 4.0)\n"
