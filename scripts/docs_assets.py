"""Write the index of public names, and the README's picture of an episode."""

import ast
import importlib
import inspect
from itertools import pairwise
from pathlib import Path
from types import ModuleType

from matplotlib.image import imsave

import macenv
from macenv.support import files
from macenv_baselines import DP

MODULES = ("macenv", "macenv.functional", "macenv_baselines", "macenv_agents")
DOCS = Path(__file__).parent.parent / "docs"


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
