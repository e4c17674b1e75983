import gc
import os
import re
import shlex
import subprocess
import sys
import traceback
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

# Set before the libraries load: tests run in parallel, and may have no screen.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg")
os.environ.update(MACENV_THREADS="1", MACENV_PROGRESS="0")

# As `import`, `importlib.metadata` and our `require_extra` put it.
ABSENT = r"No module named '{name}'|metadata was found for {name}\s|needs {name}: pip install"


def pytest_addoption(parser):
    parser.addoption(
        "--without",
        action="append",
        default=[],
        metavar="MODULE",
        help="skip the tests that stop because this module is not installed",
    )


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    cases = defaultdict(list)
    for item in items:
        if item.get_closest_marker("quick_cases") and not item.get_closest_marker("slow"):
            cases[item.function].append(item)
    for found in cases.values():
        quick = found[0].get_closest_marker("quick_cases").args
        for position, item in enumerate(found):
            if position not in quick:
                item.add_marker("slow")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all of torch


def _skip_if_absent(node, call, report):
    """Turns a failure into a skip if it says that a module in `--without` is not installed.

    Words are matched, not exceptions, since they may come from a subprocess or a sweep's cell.
    """
    said = "".join(traceback.format_exception(call.excinfo.value)) + report.capstderr
    for module in node.config.getoption("without"):
        name = module.replace("_", "[-_]")
        if re.search(ABSENT.format(name=name), said):
            report.outcome, report.longrepr = "skipped", (str(node.path), 0, f"needs {module}")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if report.failed:
        _skip_if_absent(collector, report.call, report)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and call.excinfo:
        _skip_if_absent(item, call, report)
    return report


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """One cache for all of a run's workers, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MACENV_CACHE_DIR", str(shared / "cache"))
        patch.delenv("MACENV_NO_CACHE", raising=False)
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


@pytest.fixture
def rng():
    return np.random.default_rng(20161)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data(root):
    """Files written by released versions. They are never regenerated."""
    return root / "tests" / "data"


@pytest.fixture
def python():
    """Runs a script in a new process, and gives what it printed."""

    def run(code, **environment):
        Path("script.py").write_text(code, "utf-8")
        done = subprocess.run(
            [sys.executable, "script.py"],
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the `macenv` command in this process, through its real entry point."""
    from macenv_cli import main

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["macenv", *shlex.split(line)])
        monkeypatch.setattr(os, "environ", os.environ.copy())
        capsys.readouterr()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stopped:  # noqa: PT012
            warnings.simplefilter("always", UserWarning)
            main()
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed

    return run


@pytest.fixture
def trace_file(rng):
    """600 slots of three slowly fading users, in dB, with two gaps."""
    levels = rng.normal(0, 1, (600, 3))
    for slot in range(1, 600):
        levels[slot] += 0.9 * levels[slot - 1]
    levels += [-60, -70, -65]
    levels[[50, 500], [0, 2]] = np.nan
    table = np.column_stack([np.arange(600), levels])
    np.savetxt("gains.csv", table, "%.3f", ",", header="slot,a,b,c", comments="")
    return Path("gains.csv")


class InProcess:
    """One worker in this process, for tests that are not about processes."""

    def __init__(self):
        self.steps = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def capacity(self, backlog):
        return {0: 1}

    def start(self, worker, step):
        self.steps.append(step)

    def wait(self):
        from macenv_agents.sweep.steps import run_step

        return [(self.steps[-1].cell.key, run_step(self.steps[-1], "."))]


@pytest.fixture
def in_process(monkeypatch):
    worker = InProcess()
    monkeypatch.setattr("macenv_agents.sweep.running.local_workers", lambda count, scratch: worker)
    return worker
