"""From a sweep's plan, a TOML file or a dict, to its cells. A file's paths are relative to it."""

import importlib.util
import itertools
import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from macenv import Scenario
from macenv.evaluation import MAX_EPISODES
from macenv.scenario import ARGUMENTS, scenario_from
from macenv.support import caveats, checks, files, progress
from macenv.support.decoding import decode
from macenv.tasks import ALL_TASKS, Task
from macenv_agents.benchmark import teams
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.loading.registry import IMPORT_PATH, NAMES, agent_files, importable, is_built_in
from macenv_agents.sweep.cells import Attachment, Cell
from macenv_agents.sweep.parcels import Packer
from macenv_agents.sweep.recipes import stated_settings
from macenv_agents.training.recipe import stored_recipe
from macenv_agents.training.recipes import RECIPES, make_recipe
from macenv_baselines.registry import BASELINES

PlanLike: TypeAlias = files.PathLike | Mapping[str, Any]

MAX_CELLS = 100_000
MAX_PLAN_BYTES = 2**23
_KEYS = ("scenarios", "grid", "agents", "algorithms", "settings", "seeds", "episodes", "team")
# The parser's time and memory grow as the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\]|\\.)*+"|'[^']*+')[ \t]*+){99}"""
)
_COMMENT_OR_STRING = re.compile(r"""#.*|(?P<open>["'])(?:(?!\1)[^\\\n]|\\.)*+(?P<close>\1)?""")


def read_plan(plan: PlanLike, team: bool = False) -> list[Cell]:
    """`team` makes it a sweep of teams, whatever the plan says."""
    if isinstance(plan, Mapping):
        return _cells(plan, Path(), team)
    try:
        return _cells(_parsed(Path(plan)), Path(plan).parent, team)
    except ValueError as error:
        raise ValueError(f"{plan}: {error}") from None


def _parsed(file: Path) -> dict[str, Any]:
    with file.open("rb") as stream:
        content = stream.read(MAX_PLAN_BYTES + 1)
    if len(content) > MAX_PLAN_BYTES:
        raise ValueError(f"a plan is a TOML file of at most {MAX_PLAN_BYTES // 2**20} MB")
    text, guessed = decode(content)
    if guessed:
        caveats.warn(
            f"{file} is not UTF-8, so it was read as Windows-1252; if a name looks wrong, "
            "save the file as UTF-8"
        )
    if _LONG_DOTTED_KEY.search(text):
        raise ValueError(f"lists and tables may be nested at most {files.MAX_NESTING} deep")
    try:
        return files.parse_nested(tomllib.loads, text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{error}{_odd_character_hint(text)}") from None


def _odd_character_hint(text: str) -> str:
    """Names a no-break space, a curly quote or the like, which text from a web page may hold."""
    # Any character may stand in a comment, or in a string that is closed.
    bare = _COMMENT_OR_STRING.sub(lambda m: m[0] if m["open"] and not m["close"] else "", text)
    if not (found := re.search(r"[^\w\t\n -~]", bare)):
        return ""
    line, name = (
        bare.count("\n", 0, found.start()) + 1,
        unicodedata.name(found[0], "a control code"),
    )
    return (
        f". Line {line} has the character U+{ord(found[0]):04X} ({name.lower()}), which TOML does "
        "not allow there; type a plain one in its place"
    )


def _listed(plan: Mapping[str, Any], key: str, default: list[Any]) -> Collection[Any]:
    value = plan.get(key, default)
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return value if isinstance(value, list | tuple | range) else [value]


def _section(plan: Mapping[str, Any], key: str, known: Collection[str] = ()) -> Mapping[str, Any]:
    if not isinstance(section := plan.get(key, {}), Mapping):
        raise ValueError(f"{key} must be a table of keys and values, got {section!r}")
    if known:
        checks.known_keys(f"key in [{key}]", section, known)
    return section


def _check_size(plan: Mapping[str, Any]) -> None:
    grid = _section(plan, "grid", ARGUMENTS)
    sizes = {
        "scenarios": len(_listed(plan, "scenarios", [{}])),
        **{f"values of {key}": len(_listed(grid, key, [])) for key in grid},
        "agents": len(_listed(plan, "agents", [])) + len(_listed(plan, "algorithms", [])),
        "seeds": len(_listed(plan, "seeds", [0])),
    }
    if not (count := math.prod(sizes.values())):
        raise ValueError(
            f"there is nothing to run, since the plan has no {min(sizes, key=sizes.__getitem__)}; "
            "list agents or algorithms, and leave no list empty"
        )
    if count > MAX_CELLS:
        factors = " x ".join(f"{size:,} {name}" for name, size in sizes.items() if size > 1)
        raise ValueError(
            f"{factors} make {count:,} cells, and the limit is {MAX_CELLS:,}; "
            "shorten the grid or the seeds, or split the plan"
        )


def _cells(plan: Mapping[str, Any], folder: Path, team: bool) -> list[Cell]:
    checks.known_keys("key", plan, _KEYS)
    _check_size(plan)
    team = teams.checked(plan.get("team", False)) or team
    episodes = checks.integer("episodes", plan.get("episodes", 10_000), 2, MAX_EPISODES)
    seeds = {checks.integer("each of seeds", s, 0): None for s in _listed(plan, "seeds", [0])}
    algorithms = [checks.one_of("algorithm", a, RECIPES) for a in _listed(plan, "algorithms", [])]
    settings = {name: _section(_section(plan, "settings", RECIPES), name) for name in RECIPES}
    stated = {name: stated_settings(name, settings[name]) for name in RECIPES}
    packer = Packer()
    agents: dict[str, dict[str, Any]] = {}
    for spec in map(_spec, _listed(plan, "agents", [])):
        agents[spec] = {}
        if found := _attachment(spec, folder):
            agents[spec] = {"attachment": packer.pack(found), "attachment_sha256": found.sha256()}
    built_in = [spec for spec, attached in agents.items() if not attached]
    cells = []
    for name, scenario in _scenarios(plan, folder):
        if team:
            _check_teams([*built_in, *algorithms], scenario)
        methods = list(agents.items())
        for algorithm in dict.fromkeys(algorithms):
            recipe = stored_recipe(make_recipe(algorithm, settings[algorithm], scenario))
            methods += [(algorithm, {"stored_recipe": recipe, "stated": stated[algorithm]})]
        shared = name, scenario.to_dict(), packer.pack(scenario)
        cells += [
            Cell(*shared, agent, seed, episodes, team=team, **rest)
            for agent, rest in methods
            for seed in seeds
        ]
    return cells


def _check_teams(names: list[str], scenario: Scenario) -> None:
    """Refuse built-in agents and learners that are no teams, before anything is trained."""
    for name in names:
        if name in BASELINES:
            teams.check_team(BASELINES[name], name, scenario)
        elif scenario.n_users > 1 and not ALGORITHMS[name].team:
            learners = " or ".join(each for each, row in ALGORITHMS.items() if row.team)
            raise ValueError(
                f"{name} may see all users, so it has no share of the team optimum; use "
                f"{learners}, give a team from macenv.as_team as module:attr, or sweep without team"
            )


def _scenarios(plan: Mapping[str, Any], folder: Path) -> Iterator[tuple[str, Scenario]]:
    grid = _section(plan, "grid")
    points = itertools.product(*(_listed(grid, key, []) for key in grid))
    entries = [_entry(each) for each in _listed(plan, "scenarios", [{}])]
    for entry, point in progress.track(
        list(itertools.product(entries, points)), "reading the plan"
    ):
        varied = dict(zip(grid, point, strict=True))
        arguments = {key: _resolve_path(each, folder) for key, each in (entry | varied).items()}
        name = arguments.pop("name", None)
        scenario = scenario_from(None, arguments)
        changes = [f"{key}={value}" for key, value in varied.items()]
        yield ", ".join([str(name), *changes]) if name else str(scenario), scenario


def _entry(given: object) -> dict[str, Any]:
    if isinstance(given, Scenario):
        return given.to_dict()
    if isinstance(given, Mapping):
        checks.known_keys("key in [[scenarios]]", given, ["name", *ARGUMENTS])
        return dict(given)
    if isinstance(given, Task):
        return {"name": given.id, **given.arguments}
    return {"name": given, **ALL_TASKS[checks.one_of("task", given, ALL_TASKS)].arguments}


def _resolve_path(argument: Any, folder: Path) -> Any:
    """A trace's path, for fading or harvest, is relative to the plan."""
    if isinstance(argument, Mapping) and isinstance(argument.get("path"), str | os.PathLike):
        return {**argument, "path": folder / Path(argument["path"]).expanduser()}
    return argument


def _spec(agent: object) -> str:
    if isinstance(agent, str | os.PathLike) and not str(agent).startswith("__main__:"):
        return str(agent)
    raise ValueError(
        f"other processes must be able to load each of agents, and cannot load {agent!r}; save it "
        'to a file, or put it in a module of its own and give "module:attr"'
    )


def _attachment(spec: str, folder: Path) -> Attachment | None:
    if is_built_in(spec, folder):
        return None
    paths = agent_files(spec, folder)
    if (
        not paths
        and IMPORT_PATH.fullmatch(spec)
        and (source := _module_file(spec.split(":")[0], folder))
    ):
        paths = {source.name: source}
    if not paths:
        hint = checks.suggestion(spec, NAMES)
        raise ValueError(f"no agent, file or module is named {spec!r}; {hint}")
    contents = {name: path.read_bytes() for name, path in paths.items()}
    return Attachment(str(next(iter(paths.values()))), contents)


def _module_file(module: str, folder: Path) -> Path | None:
    """The module's file in the plan's `folder`, or else wherever an import would find it."""
    if (path := folder / f"{module}.py").is_file():
        return path
    with importable(Path.cwd()):
        found = importlib.util.find_spec(module)
    return Path(found.origin) if found and found.origin else None
