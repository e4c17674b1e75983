"""Print pip constraints that hold each dependency at its lower bound, for `make test-oldest`.

torch alone keeps its version in constraints.txt, so its own bound is not tested.
"""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
_BOUNDED = re.compile(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)")


def lower_bounds(project: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The name and oldest version of all that a user can install; `dev` holds only our tools."""
    extras = [group for name, group in project["optional-dependencies"].items() if name != "dev"]
    for group in (project["dependencies"], *extras):
        for requirement in group:
            found = _BOUNDED.match(requirement)
            if not found:
                raise ValueError(f"{requirement} has no lower bound; write it as name>=version")
            yield found[1], found[2]


if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pinned = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    print(*(line for line in pinned if line.startswith("torch==")))
    for name, version in lower_bounds(project):
        if name != "torch":
            print(f"{name}=={version}")
