"""Agents by name, file or import path."""

import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Any, TypeAlias

from macenv import Agent, Scenario, as_agent
from macenv.adapters import ready
from macenv.scenario import ScenarioLike, as_scenario
from macenv.support import checks
from macenv_agents.loading import zoo
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.loading.policy import Policy, load_policy, policy_file
from macenv_agents.loading.shipped import shipped_policies, why_not_shipped
from macenv_baselines.registry import BASELINES, default_baselines

_FIRST_SOLVER = list(BASELINES).index("adp")
NAMES = (*list(BASELINES)[:_FIRST_SOLVER], *ALGORITHMS, *list(BASELINES)[_FIRST_SOLVER:])
"""The built-in agents in the order of a table: simple rules, learners, and then solvers."""
RESERVED_NAMES = frozenset({"equal", "one-shot", "cec", "ppo", "sac", "adp", "dp", "oracle"})
"""These have always meant the built-in agent. Never add one: every other built-in name gives way to
a user's file, run or label, which may have had that name first."""
IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")

AgentLike: TypeAlias = (
    Agent | str | os.PathLike[str] | Callable[[Scenario], Agent] | Callable[[], Agent]
)
"""An agent, its name, its file or import path, or a class or function that makes one."""


def is_built_in(spec: object, folder: Path = Path()) -> bool:
    """Whether `spec` means a built-in agent, where paths start from `folder`."""
    if not isinstance(spec, str) or spec not in NAMES:
        return False
    return spec in RESERVED_NAMES or not agent_files(spec, folder)


def built_in(name: str) -> Callable[[Scenario], Agent]:
    """What makes the built-in agent of this name, whatever files there are."""
    return BASELINES[name] if name in BASELINES else partial(_shipped, name)


def baseline_class(spec: object) -> Callable[..., Agent] | None:
    """The baseline that `spec` is or names, if any."""
    if isinstance(spec, type):
        return spec if spec in BASELINES.values() else None
    return BASELINES.get(str(spec)) if is_built_in(spec) else None


def default_policies(scenario: Scenario, team: bool = False) -> dict[str, Policy]:
    """The shipped policies of the team learners, or else of the central ones."""
    shipped = shipped_policies(scenario)
    return {name: policy for name, policy in shipped.items() if ALGORITHMS[name].team == team}


def default_agents(
    scenario: Scenario, team: bool = False
) -> tuple[dict[str, AgentLike], dict[str, str]]:
    """The built-in agents of a team's table or a central one, and why any does not apply."""
    baselines, declined = default_baselines(scenario, team)
    shipped = default_policies(scenario, team)
    learners = [name for name, row in ALGORITHMS.items() if row.team == team]
    left_out = {name: why_not_shipped(name, scenario) for name in learners if name not in shipped}
    return {n: built_in(n) for n in NAMES if n in baselines or n in shipped}, left_out | declined


def _shipped(algorithm: str, scenario: Scenario) -> Agent:
    if (policy := shipped_policies(scenario).get(algorithm)) is None:
        raise ValueError(why_not_shipped(algorithm, scenario))
    return policy


def make_agent(agent: AgentLike, scenario: ScenarioLike, **options: Any) -> Agent:
    """An agent for a scenario or an environment.

    Args:
        agent: A baseline, such as `equal`, `one-shot`, `cec`, `dp`, `team-dp` or `oracle`. A
            shipped policy, by its learner's name, such as `ppo`, `sac` or `mappo`. The path of a
            policy file, a run's folder (ours or RL Zoo's) or an SB3 `.zip`, which may name its
            statistics, as in `"model.zip+vecnormalize.pkl"`. An object with `predict`, a torch
            module, or a class or function that makes an agent from the scenario, also as
            `"module:attr"`.
        scenario: A scenario or an environment.
        **options: For a baseline's constructor, such as the DP's `resolution`.

    Example:
        >>> from macenv import Scenario
        >>> from macenv_agents import make_agent
        >>> agent = make_agent("one-shot", Scenario())
        >>> action, _ = agent.predict([1.0, 1.0, 4.0, 0.1, 1.0])  # only the first gain is high
        >>> action.tolist()
        [1.0, -1.0]
    """
    target = as_scenario(scenario)
    if isinstance(agent, str) and (kind := baseline_class(agent)):
        allowed = list(inspect.signature(kind).parameters)[1:]
        if unknown := options.keys() - allowed:
            raise ValueError(
                f"{agent} has no option {min(unknown)!r}; it takes {', '.join(allowed) or 'none'}"
            )
        return kind(scenario, **options)
    if options:
        raise ValueError(f"only baselines take options, got {', '.join(options)} for {agent!r}")
    found = _find(agent, target) if isinstance(agent, str | os.PathLike) else _built(agent, target)
    if not callable(getattr(found, "predict", None)):
        raise ValueError(f"{agent!r} is not an agent: it needs to be an object with predict")
    return ready(found, target)


def _find(spec: str | os.PathLike[str], scenario: Scenario) -> Any:
    if is_built_in(spec):
        return _shipped(str(spec), scenario)
    file, _, attribute = str(spec).partition(".py:")
    if attribute or Path(spec).suffix == ".py":
        module = Path(file).name.removesuffix(".py")
        raise ValueError(
            f"give an agent in a Python file as {module}:{attribute or 'ClassName'}, "
            "from that file's folder"
        )
    if saved := _saved_model(str(spec), Path()):
        with importable(Path.cwd()):  # for the user's own wrappers and networks
            return ready(zoo.load_saved(saved), scenario)
    if path := agent_file(spec):
        return load_policy(path)
    if IMPORT_PATH.fullmatch(str(spec)):
        return _imported(str(spec), scenario)
    if Path(spec).suffix or len(Path(spec).parts) > 1 or (spec and Path(spec).is_dir()):
        raise FileNotFoundError(f"there is no policy file, SB3 model or trained run at {spec}")
    raise ValueError(
        f"unknown agent {str(spec)!r}; {checks.suggestion(spec, NAMES)}, a file, or module:attr"
    )


def agent_file(spec: str | os.PathLike[str]) -> Path | None:
    path = policy_file(Path(spec).expanduser())
    return path if path.is_file() else None


def _saved_model(spec: str, folder: Path) -> zoo.SavedModel | None:
    path = folder / Path(spec).expanduser()
    is_ours = path.is_dir() and agent_file(path)
    return zoo.find_model(spec, folder) if spec and not is_ours else None


def agent_files(spec: str, folder: Path) -> dict[str, Path]:
    """The files of an agent whose paths start from `folder`; none if it is not given by a path.

    Copied under these names into any folder, the first of them is the same agent.
    """
    if saved := _saved_model(spec, folder):
        return saved.files()
    path = agent_file(folder / Path(spec).expanduser())
    return {path.name: path} if path else {}


@contextmanager
def importable(folder: Path) -> Iterator[None]:
    """A console script cannot import from any folder unaided. It goes last, to hide nothing."""
    before = sys.path
    sys.path = [*before, str(folder)]
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path = before


def _imported(spec: str, scenario: Scenario) -> object:
    module, attribute = spec.split(":")
    try:
        with importable(Path.cwd()):
            found: Any = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError, SyntaxError) as error:
        raise ValueError(f"cannot load the agent {spec!r}: {error}") from error
    return _built(found, scenario)


def _built(found: Any, scenario: Scenario) -> Any:
    """An agent as it is, or what a class or function makes of the scenario."""
    if (torch := sys.modules.get("torch")) and isinstance(found, torch.nn.Module):
        return found if hasattr(found, "predict") else as_agent(found)
    if not (isinstance(found, type) or (callable(found) and not hasattr(found, "predict"))):
        return found
    try:
        return found(scenario) if inspect.signature(found).parameters else found()
    except TypeError as error:
        raise ValueError(
            f"calling {found!r} with the scenario failed: {error}. A class or function must make "
            "the agent; macenv.as_agent takes one that maps observations to actions"
        ) from error
