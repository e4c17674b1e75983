"""An agent's episodes as a Minari dataset."""

import re
import secrets
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from macenv import Agent, Scenario, ScenarioLike, __version__
from macenv.channels import streams
from macenv.envs.classes import id_for, vector_env_for
from macenv.envs.deadline import TerminalDeadline
from macenv.episodes import draw
from macenv.evaluation import batches
from macenv.scenario import as_scenario
from macenv.scoring.rollouts import rollout
from macenv.support import checks, files, progress
from macenv_agents.benchmark.labels import label_of
from macenv_agents.benchmark.prepared import PreparedAgent
from macenv_agents.loading.registry import AgentLike

MAX_EPISODES = 10_000_000


def write_dataset(
    agent: AgentLike,
    scenario: ScenarioLike,
    episodes: int = 1000,
    seed: int = 0,
    dataset_id: str | None = None,
    *,
    deterministic: bool = True,
) -> Path:
    """Record an agent's episodes as a Minari dataset, and give its folder.

    Observations, actions and rewards are the bare environment's, whatever the agent's wrappers.

    Args:
        agent: Anything that `make_agent` takes.
        scenario: A scenario or an environment.
        episodes: How many to record.
        seed: Episode k is the one that an environment plays after `reset(seed=seed + k)`.
        dataset_id: Minari's id, `macenv/<agent>-v0` by default. An existing one is never replaced.
        deterministic: Passed to the agent's `predict`.
    """
    checks.require_extra("minari", "a dataset", "minari", "h5py")
    target, name = as_scenario(scenario), label_of(agent)
    episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    seed = checks.integer("seed", seed, 0, 2**62)
    if dataset_id is None:
        dataset_id = "macenv/{}-v0".format(re.sub(r"\W+", "-", Path(name).stem))
    _free_folder(dataset_id)
    prepared = PreparedAgent(agent, scenario)
    caveats = filter(None, [*prepared.caveats, getattr(prepared.agent, "caveat", None)])
    description = "; ".join(
        [f"{name} on {target}", *caveats, *target.notes, f"macenv {__version__}"]
    )
    recorded = _recorded(prepared.agent, target, episodes, seed, deterministic)
    return _store(dataset_id, recorded, _env(target), algorithm_name=name, description=description)


def _free_folder(dataset_id: str) -> Path:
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


def _recorded(
    agent: Agent, scenario: Scenario, episodes: int, seed: int, deterministic: bool
) -> Iterator[Any]:
    with progress.task("recording episodes", episodes) as advance:
        for start, stop in batches(scenario, episodes):
            for episode in _batch(agent, scenario, range(seed + start, seed + stop), deterministic):
                yield episode
                advance(1)


def _batch(agent: Agent, scenario: Scenario, seeds: range, deterministic: bool) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    draws = draw(scenario, streams.first_keys(seeds))
    slots = rollout(agent, scenario, draws, deterministic, key=seeds[0])
    # Recorded actions must lie in the action space, and replay to the recorded rewards.
    actions = [np.clip(slot.actions, -1, 1).astype(np.float32) for slot in slots]
    env = vector_env_for(len(seeds), scenario)
    first, first_info = env.reset(seed=seeds[0])
    seen, rewards, _, _, infos = zip(*map(env.step, actions), strict=True)
    by_slot = {"observations": (first, *seen), "actions": actions, "rewards": rewards}
    parts = {name: np.stack(values, axis=1) for name, values in by_slot.items()}
    keys = [key for key in first_info if not key.startswith("_")]
    extras = {key: np.stack([info[key] for info in (first_info, *infos)], axis=1) for key in keys}
    for row, seed in enumerate(seeds):
        yield EpisodeBuffer(
            seed=seed,
            terminations=[False] * (scenario.horizon - 1) + [True],
            truncations=[False] * scenario.horizon,
            infos={key: values[row] for key, values in extras.items()},
            **{name: values[row] for name, values in parts.items()},
        )


def _store(dataset_id: str, episodes: Iterable[Any], env: gym.Env[Any, Any], **about: Any) -> Path:
    """It is hidden until it is whole, since half a dataset would load as a whole one."""
    import minari

    path = _free_folder(dataset_id)  # again, since making the agent may have taken long
    unfinished = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*is set to None", UserWarning)  # the author
                minari.create_dataset_from_buffers(dataset_id, [], env, env, **about)
        finally:
            with suppress(OSError):  # whatever Minari made, even if it then failed
                path.rename(unfinished)
        minari.MinariDataset(unfinished / "data").storage.update_episodes(episodes)
        unfinished.rename(path)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    return path
