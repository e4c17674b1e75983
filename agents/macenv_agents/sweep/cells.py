"""One cell of a sweep. It carries all that it needs, so a worker needs no shared disk."""

import hashlib
import json
import sys
import tempfile
import types
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from macenv import Scenario, __version__
from macenv.support.messages import explain
from macenv_agents.benchmark.compare import compare
from macenv_agents.loading.registry import IMPORT_PATH, importable
from macenv_agents.training.recipes import PPORecipe, SACRecipe
from macenv_agents.training.train import train


class Attachment(NamedTuple):
    """A policy file, a model, or the source of an agent's module."""

    path: str
    content: bytes

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


@dataclass(frozen=True)
class Cell:
    name: str
    scenario: Scenario
    agent: str
    seed: int
    episodes: int
    recipe: PPORecipe | SACRecipe | None = None
    """Set if the agent is to be trained."""
    attachment: Attachment | None = field(default=None, repr=False)
    version: str = __version__

    @property
    def key(self) -> str:
        """A hash of everything that the result depends on."""
        recipe = self.recipe and asdict(self.recipe)
        attached = self.attachment and self.attachment.sha256
        arguments = self.scenario.to_dict()
        if self.scenario.fading_model == "trace":  # its hash counts, not where it lies
            del arguments["fading"]["path"]
        parts = [arguments, self.agent, self.seed, self.episodes, recipe, attached]
        return hashlib.sha256(json.dumps([*parts, self.version]).encode()).hexdigest()[:24]

    def __str__(self) -> str:
        return f"{self.agent}{' (trained)' * bool(self.recipe)} on {self.name}, seed {self.seed}"


class Outcome(NamedTuple):
    result: dict[str, Any] | None = None
    policy: bytes | None = None
    error: str | None = None


def run_cell(cell: Cell) -> Outcome:
    try:
        if cell.version != __version__:
            raise ValueError(f"the worker has macenv {__version__}; install {cell.version} there")
        with tempfile.TemporaryDirectory() as folder:
            agent = _unpacked(cell, Path(folder))
            result = compare({cell.agent: agent}, cell.scenario, cell.episodes, cell.seed)
            return Outcome(result.to_dict(), Path(agent).read_bytes() if cell.recipe else None)
    except Exception as error:  # a cell's failure is its result
        return Outcome(error=explain(error))


def _unpacked(cell: Cell, folder: Path) -> str:
    """What `make_agent` should be given on this machine."""
    if cell.recipe:
        policy = train(cell.agent, cell.scenario, cell.seed, progress=False, **asdict(cell.recipe))
        policy.save(path := folder / "policy.npz")
        return str(path)
    if cell.attachment is None:
        return cell.agent
    if not IMPORT_PATH.fullmatch(cell.agent):
        (path := folder / Path(cell.attachment.path).name).write_bytes(cell.attachment.content)
        return str(path)
    name, attribute = cell.agent.split(":")
    if "." in name or Path(cell.attachment.path).stem == "__init__":
        return cell.agent  # part of a package, which the worker must have installed
    # Named by its content, since a long-lived worker may hold an earlier edit of the module.
    module = types.ModuleType(f"{name}_{cell.attachment.sha256[:12]}")
    module.__file__ = cell.attachment.path
    sys.modules[module.__name__] = module
    with importable(Path(module.__file__).parent):
        exec(compile(cell.attachment.content, module.__file__, "exec"), vars(module))
    return f"{module.__name__}:{attribute}"
