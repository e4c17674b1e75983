"""Write what the pages show that no command of macenv does: tables, pictures and the notebook.

Name parts to write only those. A page takes a table between `<!-- make docs writes: NAME -->` and
`<!-- end -->`.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.image import imsave

import macenv
from macenv.support import files
from macenv_agents import compare, compare_curves, diagnose
from macenv_agents.reports.tables import Table, percent_plus_minus
from macenv_baselines import DP

DOCS = Path(__file__).parent.parent / "docs"
LADDER = {
    "sb3-ppo": "Stable-Baselines3's PPO, with its defaults",
    "log-odds": "and actions in log-odds around even spending",
    "network": "and our features, shared network and update sizes, with little noise",
    "wide-noise": "and wide noise",
    "user-clip": "and a clip for each user",
    "ppo": "and a hindsight critic: this is ppo",
    "sac": "sac: a critic of the reward and of the energy kept",
    "cem": "cem: a rule of six numbers, and replayed episodes",
    "pathwise": "pathwise: the model's gradients",
}


def prior_knowledge() -> str:
    study = {folder.name: folder for folder in (DOCS / "prior-knowledge").iterdir()}
    curves, budgets = compare_curves(study).tasks["drift"], (10_000, 30_000, 100_000)
    rows = []
    for name, text in LADDER.items():
        shares = filter(None, map(curves[name].share_at, budgets))
        rows.append([text, str(curves[name].told), *(percent_plus_minus(*s) for s in shares)])
    headers = ["learner", "told", *(f"{steps:,} steps" for steps in budgets)]
    return Table("", headers, rows, text_columns=2).markdown()


def draw_episode(path: Path) -> None:
    env = macenv.FadingMACEnv(render_mode="rgb_array")
    agent, (observation, _) = DP(env), env.reset(seed=2)
    for _ in range(env.scenario.horizon):
        observation = env.step(agent.predict(observation)[0])[0]
    with files.atomic_write(path) as stream:
        imsave(stream, env.render(), format="png")


def first_comparison() -> str:
    """The tutorial's table, for the agent that the tutorial itself defines."""
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.S)
    names: dict[str, Any] = {"env": macenv.Scenario()}
    exec(next(code for code in blocks if "def policy" in code), names)
    agents = {"mine": names["agent"], "equal": "equal", "ppo": "ppo", "dp": "dp"}
    return f"```text\n{compare(agents)}\n```\n"


def diagnosis() -> str:
    found = diagnose("cec", macenv.Scenario())
    found.save(DOCS / "diagnosis.png")
    return f"```text\n{found}\n```\n"


def regret_noise() -> str:
    script = Path(__file__).with_name("regret_noise.py")
    return subprocess.check_output([sys.executable, "-X", "utf8", script], encoding="utf-8")


TABLES: dict[str, Callable[[], str]] = {
    "first-comparison": first_comparison,
    "diagnosis": diagnosis,
    "regret-noise": regret_noise,
}


def write_tables() -> None:
    def filled(found: re.Match[str]) -> str:
        return f"{found[1]}\n\n{TABLES[found[2]]()}\n<!-- end -->"

    place = re.compile(r"(<!-- make docs writes: (\S+) -->).*?<!-- end -->", re.S)
    for page in DOCS.glob("*.md"):
        if place.search(text := page.read_text("utf-8")):
            files.write_text(page, place.sub(filled, text))


def write_prior_knowledge() -> None:
    page = DOCS / "prior-knowledge.md"
    files.write_text(page, re.sub(r"(?m)(^\|.*\n)+", prior_knowledge(), page.read_text("utf-8")))


def write_notebook() -> None:
    """Run it in an empty folder, and store it with its outputs, for GitHub and the site to show."""
    import nbformat
    from nbclient import NotebookClient

    path = DOCS / "notebook.ipynb"
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        # Progress would be stored as hundreds of redrawn lines, and timings would change each cell.
        client = NotebookClient(notebook, record_timing=False)
        client.execute(cwd=folder, env=os.environ | {"MACENV_PROGRESS": "0"})
    files.write_text(path, nbformat.writes(notebook) + "\n")


PARTS: dict[str, Callable[[], None]] = {
    "episode": lambda: draw_episode(DOCS / "episode.png"),
    "prior-knowledge": write_prior_knowledge,
    "tables": write_tables,
    "notebook": write_notebook,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := [part for part in chosen if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    for part in chosen:
        PARTS[part]()
