"""From a sweep's TOML file to its cells. Paths in the file are relative to it."""

import importlib.util
import itertools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from macenv import TASKS, Scenario
from macenv.scenario import ARGUMENTS
from macenv.scoring.evaluation import MAX_EPISODES
from macenv.support import caveats, checks
from macenv.support.decoding import decode
from macenv_agents.loading.registry import IMPORT_PATH, NAMES, agent_file, importable
from macenv_agents.sweep.cells import Attachment, Cell
from macenv_agents.training.recipes import RECIPES, make_recipe

_KEYS = ("scenarios", "grid", "agents", "algorithms", "settings", "seeds", "episodes")


def read_plan(file: Path) -> list[Cell]:
    try:
        text, guessed = decode(file.read_bytes())
        if guessed:
            caveats.warn(
                f"{file} is not UTF-8, so it was read as Windows-1252; if a name looks wrong, "
                "save the file as UTF-8"
            )
        return _cells(tomllib.loads(text), file.parent)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _listed(plan: Mapping[str, Any], key: str, default: list[Any]) -> list[Any]:
    value = plan.get(key, default)
    return value if isinstance(value, list) else [value]


def _section(plan: Mapping[str, Any], key: str, known: list[str] | None = None) -> dict[str, Any]:
    if not isinstance(section := plan.get(key, {}), dict):
        raise ValueError(f"{key} must be a table of keys and values, got {section!r}")
    if known is not None:
        checks.known_keys(f"key in [{key}]", section, known)
    return section


def _cells(plan: dict[str, Any], folder: Path) -> list[Cell]:
    checks.known_keys("key", plan, _KEYS)
    episodes = checks.integer("episodes", plan.get("episodes", 10_000), 2, MAX_EPISODES)
    seeds = [checks.integer("each of seeds", seed, 0) for seed in _listed(plan, "seeds", [0])]
    algorithms = [checks.one_of("algorithm", a, RECIPES) for a in _listed(plan, "algorithms", [])]
    settings = _section(plan, "settings", list(RECIPES))
    recipes = {name: make_recipe(name, _section(settings, name)) for name in RECIPES}
    agents = {str(spec): _attachment(str(spec), folder) for spec in _listed(plan, "agents", [])}
    methods = [(spec, None, attachment) for spec, attachment in agents.items()]
    cells = [
        Cell(name, scenario, agent, seed, episodes, recipe, attachment)
        for name, scenario in _scenarios(plan, folder)
        for agent, recipe, attachment in [*methods, *((a, recipes[a], None) for a in algorithms)]
        for seed in dict.fromkeys(seeds)
    ]
    if not cells:
        raise ValueError(
            "there is nothing to run; list agents or algorithms, and at least one seed"
        )
    return cells


def _scenarios(plan: dict[str, Any], folder: Path) -> list[tuple[str, Scenario]]:
    grid = _section(plan, "grid", list(ARGUMENTS))
    points = list(itertools.product(*(_listed(grid, key, []) for key in grid)))
    found = []
    for entry in _listed(plan, "scenarios", [{}]):
        if not isinstance(entry, dict):
            entry = {"name": entry, **TASKS[checks.one_of("task", entry, TASKS)].arguments}
        checks.known_keys("key in [[scenarios]]", entry, ["name", *ARGUMENTS])
        for point in points:
            arguments = entry | dict(zip(grid, point, strict=True))
            fading, name = arguments.get("fading"), arguments.pop("name", None)
            if isinstance(fading, dict) and isinstance(fading.get("path"), str):
                arguments["fading"] = fading | {"path": folder / Path(fading["path"]).expanduser()}
            scenario = Scenario(**arguments)
            varied = [f"{key}={value}" for key, value in zip(grid, point, strict=True)]
            found.append((", ".join([str(name), *varied]) if name else str(scenario), scenario))
    return found


def _attachment(spec: str, folder: Path) -> Attachment | None:
    if spec in NAMES:
        return None
    path = agent_file(folder / Path(spec).expanduser())
    if path is None and IMPORT_PATH.fullmatch(spec):
        module = spec.split(":")[0]
        path = folder / f"{module}.py"
        if not path.is_file():
            with importable(Path.cwd()):
                found = importlib.util.find_spec(module)
            path = Path(found.origin) if found and found.origin else None
    if path is None:
        hint = checks.suggestion(spec, NAMES)
        raise ValueError(f"no agent, file or module is named {spec!r}; {hint}")
    return Attachment(str(path), path.read_bytes())
