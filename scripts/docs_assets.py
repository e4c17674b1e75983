"""Write the index of public names, the table of prior knowledge, and the README's episode."""

import ast
import importlib
import inspect
import re
from itertools import pairwise
from pathlib import Path
from types import ModuleType

from matplotlib.image import imsave

import macenv
from macenv.support import files
from macenv_agents import compare_curves
from macenv_agents.reports.tables import Table, percent_plus_minus
from macenv_baselines import DP

MODULES = ("macenv", "macenv.functional", "macenv.wrappers", "macenv_baselines", "macenv_agents")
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


def summary(module: ModuleType, name: str) -> str:
    """The first paragraph of a name's docstring. A value's is the string below its assignment."""
    thing = getattr(module, name)
    text = None
    if inspect.isclass(thing) or inspect.isfunction(thing) or inspect.ismodule(thing):
        text = thing.__doc__
    else:
        for path in Path(inspect.getfile(module)).parent.rglob("*.py"):
            body = ast.parse(path.read_text("utf-8")).body
            for above, below in pairwise(body):
                assigns = ast.unparse(above).startswith((f"{name} =", f"{name}:"))
                if (
                    assigns
                    and isinstance(below, ast.Expr)
                    and isinstance(below.value, ast.Constant)
                ):
                    text = str(below.value.value)
    if not text:
        raise ValueError(f"{module.__name__}.{name} needs a docstring")
    return " ".join(inspect.cleandoc(text).split("\n\n")[0].split())


def index() -> str:
    lines = [
        "# Public names",
        "",
        "These names keep working in later releases. `help(name)` gives the arguments of each.",
    ]
    for module in map(importlib.import_module, MODULES):
        lines += ["", f"## `{module.__name__}`", "", "| Name | What it is |", "| --- | --- |"]
        lines += [f"| `{name}` | {summary(module, name)} |" for name in module.__all__]
    return "\n".join(lines) + "\n"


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


if __name__ == "__main__":
    files.write_text(DOCS / "api.md", index())
    draw_episode(DOCS / "episode.png")
    page = DOCS / "prior-knowledge.md"
    files.write_text(page, re.sub(r"(?m)(^\|.*\n)+", prior_knowledge(), page.read_text("utf-8")))
