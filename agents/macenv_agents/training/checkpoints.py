"""A run's state between two stages, as one `.npz` file that names its run."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from macenv.support import files
from macenv.support.arrays import AnyArray
from macenv_agents.training.runs import Run

FORMAT_VERSION = 1


class BadCheckpoint(ValueError):
    """A checkpoint is damaged, or belongs to another run."""


def _identity(run: Run) -> dict[str, Any]:
    return {key: value for key, value in run.settings().items() if key != "scenario"}


def write(stream: BinaryIO, run: Run, state: Mapping[str, AnyArray]) -> None:
    about = files.header("checkpoint", FORMAT_VERSION) | {"run": _identity(run)}
    arrays: dict[str, Any] = {"about": np.array(json.dumps(about)), **state}
    np.savez(stream, **arrays)


@contextmanager
def reading(source: files.PathLike | bytes, run: Run) -> Iterator[dict[str, AnyArray]]:
    """Gives the stored state. Whatever goes wrong in using it is a `BadCheckpoint`."""
    name = "the checkpoint" if isinstance(source, bytes) else source
    remedy = "put the run's own checkpoint back, or delete it to train this run from its start"
    try:
        state = files.read_arrays(source, "")
        stored = _identity(run)  # macenv 0.1.0 did not name the run in a checkpoint
        if "about" in state:
            about = files.parse_document(str(state["about"]), "checkpoint", FORMAT_VERSION, name)
            stored = about["run"]
        if stored == _identity(run):
            yield state
            return
    except (MemoryError, OSError):
        raise
    except Exception as error:  # NumPy, torch and Stable-Baselines3 each have their own
        raise BadCheckpoint(f"{name} is damaged, or is not a checkpoint; {remedy}") from error
    raise BadCheckpoint(f"{name} belongs to another run; {remedy}")
