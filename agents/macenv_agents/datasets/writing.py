"""An agent's episodes as a Minari dataset."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from macenv import Agent, Scenario, ScenarioLike, __version__
from macenv.adapters.playing import NEEDS_WHOLE_EPISODES
from macenv.adapters.wrapped import Wrapped
from macenv.channels import streams
from macenv.envs.classes import vector_env_for
from macenv.episodes import draw
from macenv.evaluation import batches
from macenv.scenario import as_scenario
from macenv.scoring.rollouts import rollout
from macenv.support import checks, files, progress
from macenv_agents.benchmark.labels import label_of
from macenv_agents.benchmark.prepared import PreparedAgent
from macenv_agents.datasets.noise import NoisyAgent, checked_noise
from macenv_agents.datasets.recipes import RecipeRule, recipe_named, tuned_constants
from macenv_agents.datasets.reference import Reference, reference_of
from macenv_agents.datasets.storage import free_folder, new_storage
from macenv_agents.loading.registry import AgentLike

MAX_EPISODES = 10_000_000
FORMAT_VERSION = 1


def write_dataset(
    agent: AgentLike,
    scenario: ScenarioLike,
    episodes: int = 1000,
    seed: int = 0,
    dataset_id: str | None = None,
    *,
    deterministic: bool = True,
    noise: float | None = None,
    reference_scores: bool = True,
) -> Path:
    """Record an agent's episodes as a Minari dataset, and give its folder.

    Observations, actions and rewards are the bare environment's, whatever the agent's wrappers.

    Args:
        agent: Anything that `make_agent` takes, or the recipe of a standard dataset: `poor`,
            `medium` or `expert`, with or without its version, as in `expert-v0`.
        scenario: A scenario or an environment.
        episodes: How many to record.
        seed: Episode k is the one that an environment plays after `reset(seed=seed + k)`.
        dataset_id: Minari's id. By default `macenv/<agent>-v0`, or for a recipe
            `macenv/<task>/<recipe>`. An existing one is never replaced.
        deterministic: Passed to the agent's `predict`.
        noise: Draw each action from a Gaussian of this standard deviation around the agent's,
            truncated to [-1, 1]. `infos["action_log_prob"][t + 1]` is then the log density of
            `actions[t]`, summed over users.
        reference_scores: Store what `minari.get_normalized_score` needs. That takes the optimum,
            which on a large scenario may take minutes.

    Example:
        >>> import minari
        >>> from macenv import Scenario
        >>> from macenv_agents import write_dataset
        >>> folder = write_dataset("cec", Scenario(horizon=5), 10, dataset_id="mine/cec-v0")
        >>> minari.load_dataset("mine/cec-v0").total_steps
        50
    """
    checks.require_extra("minari", "a dataset", "minari", "h5py")
    target, recipe = as_scenario(scenario), recipe_named(agent)
    name = recipe.name if recipe else label_of(agent)
    episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    seed = checks.integer("seed", seed, 0, 2**62)
    if recipe and noise is not None:
        raise ValueError(f"the recipe {name} fixes its own noise; leave noise out")
    noise = recipe.total_noise / target.horizon if recipe else checked_noise(noise)
    if noise and not deterministic and not recipe:
        raise ValueError(
            "noise needs deterministic=True: the density of the agent's own sampling is unknown"
        )
    if dataset_id is None:
        plain = "macenv/{}-v0".format(re.sub(r"\W+", "-", Path(name).stem))
        dataset_id = recipe.dataset_id(target, episodes, seed) if recipe else plain
    path = free_folder(dataset_id)
    if recipe:
        agent = RecipeRule(target, tuned_constants(target), recipe.skill)
    prepared = PreparedAgent(agent, scenario)
    with prepared.collecting():
        reference = reference_of(target) if reference_scores else Reference({}, "")
    with new_storage(dataset_id, target) as storage:
        with prepared.collecting():
            seeds = range(seed, seed + episodes)
            storage.update_episodes(_recorded(prepared.agent, target, seeds, deterministic, noise))
        caveats = [*filter(None, [prepared.caveat(target.notes), *target.notes])]
        what = f"{name} on {target}" + (f", with noise {noise:g}" if noise else "")
        parts = filter(None, [what, reference.meaning, *caveats, f"macenv {__version__}"])
        own = {"seed": seed, "noise": noise, "recipe": recipe and name, "notes": caveats}
        storage.update_metadata(
            {
                "algorithm_name": name,
                "description": "; ".join(parts),
                **reference.metadata,
                "macenv": files.header("dataset", FORMAT_VERSION) | own,
            }
        )
    return path


def _recorded(
    agent: Agent, scenario: Scenario, seeds: range, deterministic: bool, noise: float
) -> Iterator[Any]:
    # With noise, wrappers are stepped by `predict`, which copies them for all that it is given.
    player = agent.player if noise and isinstance(agent, Wrapped) else None
    with progress.task("recording episodes", len(seeds)) as advance:
        for start, stop in batches(scenario, len(seeds)):
            size = player.batch_size if player else stop - start
            for first in range(start, stop, size):
                some = seeds[first:stop][:size]
                for episode in _batch(agent, scenario, some, deterministic, noise):
                    yield episode
                    advance(1)


def _batch(
    agent: Agent, scenario: Scenario, seeds: range, deterministic: bool, noise: float
) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    keys = streams.first_keys(seeds)
    noisy = NoisyAgent(agent, scenario, noise, keys) if noise else None
    slots = rollout(noisy or agent, scenario, draw(scenario, keys), deterministic, key=seeds[0])
    try:
        # Recorded actions must lie in the action space, and replay to the recorded rewards.
        actions = [np.clip(slot.actions, -1, 1).astype(np.float32) for slot in slots]
    except ValueError as error:
        if not noise or str(error) != NEEDS_WHOLE_EPISODES:
            raise
        raise ValueError(
            "noise cannot be added to this agent, whose wrappers use more than its own "
            "observations, such as rewards; record it without noise"
        ) from None
    env = vector_env_for(len(seeds), scenario)
    first, first_info = env.reset(seed=seeds[0])
    seen, rewards, _, _, infos = zip(*map(env.step, actions), strict=True)
    by_slot = {"observations": (first, *seen), "actions": actions, "rewards": rewards}
    parts = {name: np.stack(values, axis=1) for name, values in by_slot.items()}
    names = [key for key in first_info if not key.startswith("_")]
    extras = {key: np.stack([info[key] for info in (first_info, *infos)], axis=1) for key in names}
    if noisy:
        extras["action_log_prob"] = noisy.log_probs
    for row, seed in enumerate(seeds):
        yield EpisodeBuffer(
            seed=seed,
            terminations=[False] * (scenario.horizon - 1) + [True],
            truncations=[False] * scenario.horizon,
            infos={key: values[row] for key, values in extras.items()},
            **{name: values[row] for name, values in parts.items()},
        )
