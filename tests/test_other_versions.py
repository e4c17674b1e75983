"""What `make test-newest` and `make test-oldest` rest on."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
from macenv.support.checks import require_extra
def test_imports(): import absent.part
def test_needs_an_extra(): require_extra("some", "this", "absent")
def test_imports_another(): import absent_too
def test_is_wrong(): assert "absent" == "present"
def test_is_right(): pass
"""


@pytest.mark.parametrize(
    ("options", "outcome"),
    [([], "4 failed, 1 passed, 1 error"), (["--without=absent"], "2 failed, 1 passed, 3 skipped")],
)
def test_only_the_lack_of_a_named_module_excuses_a_failure(root, options, outcome):
    shutil.copy(root / "tests/conftest.py", ".")
    Path("test_functions.py").write_text(TESTS)
    Path("test_module.py").write_text("import absent")
    command = [sys.executable, "-m", "pytest", "--continue-on-collection-errors", *options]
    assert outcome in subprocess.run(command, capture_output=True, text=True).stdout


def test_every_dependency_but_our_tools_is_held_at_its_bound(root):
    bounds = runpy.run_path(str(root / "scripts/lower_bounds.py"))["lower_bounds"]
    extras = {"dask": ["dask[distributed]>=2024.8,<2030"], "dev": ["pytest"]}
    project = {"dependencies": ["array-api-compat>=1.11"], "optional-dependencies": extras}
    assert dict(bounds(project)) == {"array-api-compat": "1.11", "dask": "2024.8"}
    with pytest.raises(ValueError, match="rich has no lower bound"):
        list(bounds(project | {"dependencies": ["rich"]}))
