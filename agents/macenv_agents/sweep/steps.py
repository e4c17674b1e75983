"""What a worker does: one step of a cell.

A step scores the cell's agent, or trains it as far as a checkpoint and hands that back. The sweep
saves it and asks for the next step, of any worker. So a lost worker costs one step, and no worker
goes on for long after its sweep has stopped.
"""

import json
import os
import sys
import tempfile
import time
import types
from pathlib import Path
from typing import Any, NamedTuple

from macenv import __version__
from macenv.support import files
from macenv.support.messages import explain
from macenv_agents.benchmark.compare import compare
from macenv_agents.loading.registry import IMPORT_PATH, AgentLike, built_in, importable
from macenv_agents.sweep.cells import Attachment, Cell
from macenv_agents.training.checkpoints import BadCheckpoint
from macenv_agents.training.runs import Run
from macenv_agents.training.train import train_without_folder

_LEAST_SECONDS = 2.0  # a step trains at least this long, to be worth the cost of resuming


class Step(NamedTuple):
    cell: Cell
    checkpoint: bytes | None = None
    policy: bytes | None = None
    """The cell's trained policy, once there is one."""
    version: str = __version__


class Paused(NamedTuple):
    checkpoint: bytes
    fraction: float


class Trained(NamedTuple):
    policy: bytes
    curve: dict[str, Any] | None


class Scored(NamedTuple):
    comparison: dict[str, Any]


class Failed(NamedTuple):
    error: str


Outcome = Paused | Trained | Scored | Failed


class _Pause(Exception):
    pass


def run_step(step: Step, scratch: str) -> Outcome:
    """`scratch` is a folder on this machine, which its owner removes even if we are killed."""
    cell = step.cell
    if step.version != __version__:
        return Failed(f"the worker has macenv {__version__}; install {step.version} there")
    with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
        try:
            scenario = cell.scenario.open()
            if cell.recipe and step.policy is None:
                run = Run(scenario, cell.recipe, cell.seed)
                return _train(run, step.checkpoint, Path(folder), cell.team)
            agents = {cell.agent: _unpacked(step, Path(folder))}
            result = compare(agents, scenario, cell.episodes, cell.seed, team=cell.team)
            return Scored(_strip_folder(folder, result.to_dict()))
        except Exception as error:  # a cell's failure is its result
            return Failed(_strip_folder(folder, explain(error)))


def _strip_folder(folder: str, document: Any) -> Any:
    """Messages should name a user's file, and not the worker's copy of it."""
    return json.loads(files.to_json(document).replace(json.dumps(folder + os.sep)[1:-1], ""))


def _train(run: Run, checkpoint: bytes | None, folder: Path, team: bool) -> Paused | Trained:
    began = time.monotonic()

    def pause(content: bytes, fraction: float) -> None:
        if fraction < 1 and time.monotonic() - began >= _LEAST_SECONDS:
            raise _Pause(content, fraction)

    try:
        trained = train_without_folder(run, checkpoint, pause)
    except _Pause as paused:
        return Paused(*paused.args)
    except BadCheckpoint:
        if checkpoint is None:
            raise
        return _train(run, None, folder, team)
    trained.policy.save(path := folder / "policy.npz")
    curve = trained.curve  # a folder keeps those of its own kind alone
    return Trained(path.read_bytes(), curve.to_dict() if curve and curve.team == team else None)


def _unpacked(step: Step, folder: Path) -> AgentLike:
    """What `make_agent` should be given on this machine."""
    cell = step.cell
    if step.policy is not None:
        attachment = Attachment("", {"policy.npz": step.policy})
    elif cell.attachment is None:
        return built_in(cell.agent)
    else:
        attachment = cell.attachment.open()
    main = next(iter(attachment.files))
    if not IMPORT_PATH.fullmatch(cell.agent):
        for name, content in attachment.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return str(folder / main)
    name, attribute = cell.agent.split(":")
    if "." in name or main == "__init__.py" or not main.endswith(".py"):
        return cell.agent  # part of a package, or compiled: the worker must have it installed
    # Named by its content, since a long-lived worker may hold an earlier edit of the module.
    module = types.ModuleType(f"{name}_{attachment.sha256()[:12]}")
    module.__file__ = attachment.path
    sys.modules[module.__name__] = module
    with importable(Path(module.__file__).parent):
        exec(compile(attachment.files[main], module.__file__, "exec"), vars(module))
    return f"{module.__name__}:{attribute}"
