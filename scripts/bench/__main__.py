"""Time macenv beside its peers, in one run. Use a quiet machine.

Each pair is timed in turns, and the median turn of each counts.
"""

import argparse
import platform
import sys

from macenv.support import checks
from macenv_agents.reports.tables import Table
from macenv_baselines import get_threads

from . import model, solvers, usage

PARTS = {part.__name__: part for part in (*model.PARTS, *solvers.PARTS, *usage.PARTS)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parts = parser.parse_args().parts
    checks.known_keys("part", parts, PARTS)
    rows: list[list[str]] = []
    for part in parts:
        print(f"timing {part} ...", file=sys.stderr)
        rows += PARTS[part]()
    title = f"{platform.machine()}, {get_threads()} threads, Python {platform.python_version()}"
    print(Table(title, ["work", "macenv", "against"], rows, text_columns=3).markdown())


if __name__ == "__main__":
    main()
