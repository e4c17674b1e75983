from pathlib import Path

import numpy as np
import pytest

from macenv import Scenario
from macenv_baselines import DP, cache, iterative_waterfill, optimum, set_threads


@pytest.fixture
def lookup(monkeypatch):
    """Gives the number of solves so far."""
    monkeypatch.setenv("MACENV_CACHE_DIR", "cache")
    solves = []

    def solve():
        solves.append(1)
        return {"answer": np.arange(50.0)}

    def run(scenario=None, settings=1, enabled=True):
        found = cache.cached("test", scenario or Scenario(), settings, solve, enabled)
        np.testing.assert_equal(found, {"answer": np.arange(50.0)})
        return len(solves)

    return run


def test_entries_are_kept_by_scenario_settings_and_version(lookup, monkeypatch):
    assert [lookup(), lookup(), lookup(Scenario(snr_db=1)), lookup(settings=2)] == [1, 1, 2, 3]
    monkeypatch.setattr(cache, "__version__", "99")
    assert lookup() == 4


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:300]),
        lambda path: np.savez(path, **{**np.load(path), "answer": np.zeros(50)}),
    ],
)
def test_a_damaged_entry_is_solved_again_and_mended(lookup, damage):
    lookup()
    damage(next(Path("cache").iterdir()))
    assert [lookup(), lookup()] == [2, 2]


def test_it_can_be_switched_off_or_unwritable(lookup, monkeypatch):
    lookup(enabled=False)
    with monkeypatch.context() as patch:
        patch.setenv("MACENV_NO_CACHE", "1")
        lookup()
    assert not Path("cache").exists()
    Path("cache").touch()
    assert [lookup(), lookup()] == [3, 4]


def test_results_do_not_depend_on_the_number_of_threads(rng):
    gains, results = rng.exponential(size=(20_000, 5, 2)), []
    try:
        for count in (1, 3):
            set_threads(count)
            plan = iterative_waterfill(gains, [1, 1])
            best = optimum(Scenario(4, 3), effort=0.05, cache=False)
            results.append((plan.energy.tobytes(), DP(Scenario(), cache=False).value, best))
    finally:
        set_threads(None)
    assert results[0] == results[1]


def test_every_kernel_has_a_stamp_that_another_process_shares(python):
    """A constant that cannot be stamped would cost a compilation in every process, in silence."""
    code = (
        "import sys, macenv_baselines\n"
        "ours = [m for name, m in sorted(sys.modules.items()) if name.startswith('macenv')]\n"
        "print(*[f._cache._stamp for m in ours for f in vars(m).values() if hasattr(f, 'py_func')])"
    )
    stamps = python(code, PYTHONHASHSEED="1")
    assert len(set(stamps.split())) > 40
    assert python(f"import scipy.stats\n{code}", PYTHONHASHSEED="2") == stamps
