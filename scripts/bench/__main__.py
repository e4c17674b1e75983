"""Time macenv beside its peers, in one run. Use a quiet machine.

By default it times the rows of docs/speed.md. Each pair is timed in turns, and the median counts.
"""

import argparse
import platform
import re
import sys
from pathlib import Path

from macenv.support import checks, files
from macenv_agents.reports.tables import Table
from macenv_baselines import get_threads

from . import model, solvers, usage

PAGE = Path(__file__).parents[2] / "docs" / "speed.md"
START, END = "<!-- The benchmark writes this table. -->\n\n", "\n<!-- End of the table. -->"
MODULES = (model, solvers, usage)
GROUPS = {module.__name__.rpartition(".")[2]: module.PARTS for module in MODULES}
CHOICES = GROUPS | {part.__name__: (part,) for parts in GROUPS.values() for part in parts}
HEADLINE = [part for module in MODULES for part in module.HEADLINE]


def _machine() -> str:
    cpu, about = platform.machine(), Path("/proc/cpuinfo")  # only Linux has it
    if about.exists() and (name := re.search(r"model name\s*: (.*)", text := about.read_text())):
        cpu = f"{name[1]} {'with' if 'avx512f' in text else 'without'} AVX-512"
    return f"{cpu}, {get_threads()} threads, Python {platform.python_version()}"


def _write(table: str) -> None:
    before, _, rest = PAGE.read_text("utf-8").partition(START)
    if END not in rest:
        sys.exit(f"{PAGE} needs the lines {START.strip()} and {END.strip()} around its table")
    files.write_text(PAGE, before + START + table + rest[rest.index(END) :])


def main() -> None:
    listed = (f"{name}: {' '.join(p.__name__ for p in parts)}" for name, parts in GROUPS.items())
    parser = argparse.ArgumentParser(
        prog="python -m scripts.bench",
        description=__doc__,
        epilog="groups and their parts:\n  " + "\n  ".join(listed),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    one_of = parser.add_mutually_exclusive_group()
    one_of.add_argument("names", nargs="*", default=[], help="time only these groups or parts")
    one_of.add_argument("--all", action="store_true", help="time every part")
    one_of.add_argument("--write", action="store_true", help="also put the table in docs/speed.md")
    given = parser.parse_args()
    try:
        checks.known_keys("group or part", given.names, CHOICES)
    except ValueError as error:
        parser.error(str(error))
    chosen = [part for name in (GROUPS if given.all else given.names) for part in CHOICES[name]]
    rows: list[list[str]] = []
    for part in chosen or HEADLINE:
        print(f"timing {part.__name__} ...", file=sys.stderr)
        rows += part()
    table = Table(_machine(), ["work", "macenv", "against"], rows, text_columns=3).markdown()
    print(table)
    if given.write:
        _write(table)


if __name__ == "__main__":
    main()
