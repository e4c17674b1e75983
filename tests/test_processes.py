"""What only a new process can show."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from macenv_agents import compare

WORKERS = """
import sys
import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import SubprocVecEnv

def make():
    from macenv_baselines import iterative_waterfill, set_threads
    set_threads(2)
    iterative_waterfill(np.ones((20_000, 5, 2)), [1, 1])
    return gym.make("macenv:FadingMAC-v0")

if __name__ == "__main__":
    expected = make().reset(seed=3)[0]
    ours = gym.make_vec("macenv:FadingMAC-v0", 1, "async", {"context": METHOD})
    theirs = SubprocVecEnv([make], METHOD)
    theirs.seed(3)
    print((ours.reset(seed=3)[0] == expected).all(), (theirs.reset() == expected).all())
    ours.close()
    theirs.close()
"""


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
@pytest.mark.quick_cases(0)
def test_worker_processes_run_after_a_threaded_solver_and_beside_torch(python, method):
    assert python(WORKERS.replace("METHOD", repr(method))) == "True True\n"


def test_the_wheel_runs_anywhere_without_torch_whatever_the_folder_holds(python, root):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(Path.cwd())]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
    Path("agents.py").write_text("raise SystemExit('not ours')")
    Path("baselines").mkdir()
    Path("baselines/__init__.py").write_text("raise SystemExit('not ours')")
    printed = python(
        "import sys, macenv, macenv_agents as a\n"
        "s = macenv.Scenario()\n"
        "print([macenv.evaluate(a.make_agent(n, s), s, 100).mean for n in ('ppo', 'sac')])\n"
        "print('torch' in sys.modules, a.__file__.startswith(sys.path[1]))\n",
        PYTHONPATH=str(Path("site").resolve()),
    )
    assert (
        printed
        == f"{[score.mean for score in compare(['ppo', 'sac'], episodes=100)]}\nFalse True\n"
    )


def test_help_imports_no_heavy_library(python):
    code = "import sys, macenv_cli.app\nprint({'numpy', 'numba', 'macenv'} & set(sys.modules))"
    assert python(code) == "set()\n"


STEP = "import macenv; e = macenv.FadingMACEnv(); e.reset(seed=0); print(e.step([0, 0])[1])"


@pytest.mark.slow
def test_two_processes_can_compile_at_once(python):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("compiled").resolve())}
    command = [sys.executable, "-c", STEP]
    both = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in "ab"
    ]
    printed = [process.communicate()[0] for process in both]
    assert printed == [python(STEP, **environment)] * 2
    assert list(Path("compiled").rglob("*.nbi"))


def test_it_runs_where_no_compiled_code_can_be_stored(python, root):
    # Files stand where the folders should be, which stops even an administrator.
    shutil.copytree(root / "macenv", "macenv", ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(Path("macenv").rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    blocked = str(Path("macenv/__pycache__").resolve())
    code = STEP + "; print(macenv.__file__)"
    printed = python(code, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    assert Path(printed.splitlines()[1]) == Path("macenv/__init__.py").resolve()
    assert not list(Path().rglob("*.nb[ic]"))
