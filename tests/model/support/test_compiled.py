import importlib
import sys
from pathlib import Path

import numba
import pytest

HEADER = "from macenv.support.compiled import kernel, leaf\n"
PACKAGE = {
    "__init__": "",
    "constants": "FACTOR = 2\nOFFSET = 0\n",
    "inner": HEADER + "from .constants import FACTOR\n@leaf\ndef scale(x): return FACTOR * x\n",
    "middle": HEADER + "from . import inner\n@leaf\ndef forward(x): return inner.scale(x)\n",
    "unrelated": HEADER + "@leaf\ndef other(x): return x\n",
    "outer": HEADER + "from . import constants\nfrom .middle import forward\n"
    "from .unrelated import other\n@kernel\ndef double(x): return forward(x) + constants.OFFSET\n",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "doubling"]:
        del sys.modules[name]


@pytest.fixture(autouse=True)
def _package(monkeypatch):
    Path("doubling").mkdir()
    for name, source in PACKAGE.items():
        Path(f"doubling/{name}.py").write_text(source)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield
    forget()


def imported():
    forget()
    return importlib.import_module("doubling.outer").double


def run():
    """What the kernel gives after a fresh import, and whether it came from the cache."""
    double = imported()
    return double(21), bool(double.stats.cache_hits)


def edit(name, old, new):
    Path(f"doubling/{name}.py").write_text(PACKAGE[name].replace(old, new))


@pytest.mark.parametrize(
    ("fault", "wrong"),
    [(("inner", "* x", "+ x"), 23), (("constants", "2", "3"), 63), (("constants", "0", "1"), 43)],
)
def test_a_fault_in_another_file_does_not_outlive_its_mend(fault, wrong):
    edit(*fault)
    assert [run(), run()] == [(wrong, False), (wrong, True)]
    edit(fault[0], "", "")
    assert [run(), run()] == [(42, False), (42, True)]


def test_an_edit_to_what_a_kernel_does_not_call_keeps_its_cache():
    run()
    edit("unrelated", "return x", "return -x")
    assert run() == (42, True)


def test_a_process_that_outlives_an_upgrade_does_not_cache_its_old_code_as_new():
    old = imported()
    edit("inner", "* x", "+ x")
    assert old(21) == 42
    assert run() == (23, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_compiled_again_and_mended(suffix, kept):
    run()
    (file,) = Path("doubling/__pycache__").glob(f"outer.*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [run(), run()] == [(42, False), (42, True)]


@pytest.mark.parametrize("name", ["FunctionCache", "Cache.load_overload", "Cache.save_overload"])
def test_without_numbas_cache_kernels_are_compiled_each_time(name, monkeypatch):
    monkeypatch.delattr(f"numba.core.caching.{name}")
    if name != "FunctionCache":
        monkeypatch.delattr(f"numba.core.caching._{name}")
    assert [run(), run()] == [(42, False), (42, False)]


def test_kernels_run_if_numba_keeps_its_cache_under_another_name(monkeypatch):
    monkeypatch.setattr(numba, "njit", lambda **_: lambda function: function)
    assert imported()(21) == 42


def test_an_option_that_numba_drops_is_not_passed(monkeypatch):
    def options():
        imported()
        return sys.modules["doubling.inner"].scale.targetoptions

    assert options()["_nrt"] is False
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    assert "_nrt" not in options()
    monkeypatch.delattr("numba.core.cpu.CPUTargetOptions")
    assert "_nrt" not in options()
