"""Putting episodes into Minari's folder, whole or not at all."""

import re
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import gymnasium as gym

from macenv import Scenario
from macenv.envs.classes import id_for
from macenv.envs.deadline import TerminalDeadline
from macenv.support import files


def free_folder(dataset_id: str) -> Path:
    """Minari makes a folder before it checks the id, and a stray one breaks its whole list."""
    from minari.storage import get_dataset_path

    *namespace, _ = dataset_id.split("/")
    if not re.fullmatch(r"([-\w]+/)*[-\w]+-v\d+", dataset_id) or len("/".join(namespace)) == 1:
        raise ValueError(
            "dataset_id (--id) must look like macenv/cec-v0, with at least two characters before "
            f"the slash, got {dataset_id!r}"
        )
    path = Path(get_dataset_path(dataset_id))
    if path.exists():
        raise FileExistsError(f"the dataset {dataset_id} exists, in {path}; choose another id")
    # Minari takes any folder that holds one named "data" for a dataset, and looks no deeper.
    for folder in path.parents[: len(namespace)]:
        if folder.name.lower() == "data" or (folder / "data").exists():
            raise ValueError(
                f"Minari could not list {dataset_id}, since {folder.name!r} cannot be a namespace; "
                "choose another id"
            )
    files.check_writable(path / "data")
    return path


def _env(scenario: Scenario) -> gym.Env[Any, Any]:
    """The environment that the dataset recovers. d3rlpy needs its spec to state the length."""
    arguments = scenario.to_dict()
    for value in arguments.values():
        if isinstance(value, dict) and "path" in value:  # so that it opens from any folder
            value["path"] = str(Path(value["path"]).expanduser().resolve())
    return TerminalDeadline(gym.make(id_for(scenario), scenario.horizon, **arguments))


@contextmanager
def new_storage(dataset_id: str, scenario: Scenario) -> Iterator[Any]:
    """Minari's storage. It is hidden until the block ends, since half would load as a whole."""
    import minari

    env, path = _env(scenario), free_folder(dataset_id)
    unfinished = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*is set to None", UserWarning)  # the author
                minari.create_dataset_from_buffers(dataset_id, [], env, env)
        finally:
            with suppress(OSError):  # whatever Minari made, even if it then failed
                path.rename(unfinished)
        yield minari.MinariDataset(unfinished / "data").storage
        unfinished.rename(path)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
