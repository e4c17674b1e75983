"""An agent's episodes as a Minari dataset."""

import re
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.storage import get_dataset_path

from macenv import Agent, FadingMACVectorEnv, Scenario, __version__
from macenv.scoring.evaluation import batches
from macenv.scoring.rollouts import foresight
from macenv.support import checks
from macenv_agents.loading.registry import make_agent


def _play(agent: Agent, scenario: Scenario, first_seed: int, count: int) -> Iterator[EpisodeBuffer]:
    env = FadingMACVectorEnv(count, scenario)
    observation, info = env.reset(seed=first_seed)
    observations, infos, actions, rewards, state = [observation], [info], [], [], None
    with foresight(agent, env):
        for slot in range(scenario.horizon):
            action, state = agent.predict(
                observation,
                state=state,
                episode_start=np.full(count, slot == 0),
                deterministic=True,
            )
            # Recorded actions must lie in the action space, and replay to the recorded rewards.
            actions.append(np.clip(action, -1, 1).astype(np.float32))
            observation, reward, _, _, info = env.step(actions[-1])
            observations.append(observation)
            rewards.append(reward)
            infos.append(info)
    parts: dict[str, Any] = {"observations": observations, "actions": actions, "rewards": rewards}
    parts = {name: np.stack(slots, axis=1) for name, slots in parts.items()}
    extras = {key: np.stack([info[key] for info in infos], axis=1) for key in ("energy", "bits")}
    for row in range(count):
        yield EpisodeBuffer(
            seed=first_seed + row,
            terminations=[False] * (scenario.horizon - 1) + [True],
            truncations=[False] * scenario.horizon,
            infos={key: values[row] for key, values in extras.items()},
            **{name: values[row] for name, values in parts.items()},
        )


def write_dataset(spec: str, scenario: Scenario, episodes: int, seed: int, dataset_id: str) -> Path:
    checks.integer("episodes", episodes, 1, 10_000_000)
    checks.integer("seed", seed, 0, 2**62)
    if not re.fullmatch(r"([-\w]+/)*[-\w]+-v\d+", dataset_id):
        raise ValueError(f"--id must look like macenv/cec-v0, ending in a version: {dataset_id!r}")
    path = Path(get_dataset_path(dataset_id))
    if path.exists():
        raise FileExistsError(f"the dataset {dataset_id} exists, in {path}; choose another --id")
    agent, arguments = make_agent(spec, scenario), scenario.to_dict()
    if scenario.fading_model == "trace":  # so that it can be recovered from any folder
        arguments["fading"]["path"] = str(Path(arguments["fading"]["path"]).expanduser().resolve())
    buffers = [
        episode
        for start, stop in batches(scenario, episodes)
        for episode in _play(agent, scenario, seed + start, stop - start)
    ]
    env = gym.make("FadingMAC-v0", **arguments)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*is set to None", UserWarning)  # author and link
            minari.create_dataset_from_buffers(
                dataset_id, buffers, env, env, algorithm_name=spec,
                description=f"{spec} on {scenario}; macenv {__version__}",
            )  # fmt: skip
    except BaseException:
        shutil.rmtree(path, ignore_errors=True)  # half a dataset would load as a whole one
        raise
    return path
