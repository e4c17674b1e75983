"""How a run divides its steps and what memory it needs, known before any work is done."""

import math
import os
import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from macenv import Scenario
from macenv.envs.vector import MAX_BATCH_GAINS
from macenv.spaces import Layout
from macenv_agents.training.recipes import AnyRecipe, PathwiseRecipe, PPORecipe, SACRecipe

_LIBRARIES_BYTES = 500e6
_GRAPH_BYTES_PER_SLOT = 100e3  # torch's record of one slot's operations, whatever their size


class Schedule(NamedTuple):
    n_envs: int
    unit: int
    """The steps after which a stage may end: whole episodes of every copy, and whole updates."""
    stage_ends: list[int]


def schedule(scenario: Scenario, recipe: AnyRecipe) -> Schedule:
    horizon, n_envs, laps = scenario.horizon, recipe.n_envs, 1
    if isinstance(recipe, PPORecipe):  # whole episodes, so that an update weighs every slot alike
        episodes = math.ceil(min(recipe.rollout, max(recipe.steps, 2)) / horizon)
        n_envs = min(n_envs, episodes)
        laps = math.ceil(episodes / n_envs)
    elif isinstance(recipe, PathwiseRecipe):
        n_envs = min(n_envs, math.ceil(recipe.steps / horizon))
    unit = n_envs * horizon * laps
    units = math.ceil(recipe.steps / unit)
    stages = min(recipe.checkpoints, units)
    return Schedule(n_envs, unit, [unit * (units * (n + 1) // stages) for n in range(stages)])


def equal_batch_size(rollout: int, wanted: int) -> int:
    """The size nearest to `wanted` that cuts a rollout into equal batches."""
    small = [size for size in range(1, math.isqrt(rollout) + 1) if rollout % size == 0]
    divisors = sorted({*small, *(rollout // size for size in small)} - {1})
    return min(divisors, key=lambda size: abs(math.log(size / wanted)))


def memory_needed(scenario: Scenario, recipe: AnyRecipe) -> dict[str, float]:
    """Bytes at the peak, roughly, by the setting that governs each part."""
    n_envs, unit, stage_ends = schedule(scenario, recipe)
    n_users, horizon, delay = scenario.channel.shape
    observed = Layout.of(scenario).size
    shared = recipe.shares_weights(scenario)
    widths = [9 * (1 if shared else n_users), *recipe.hidden, 2 * (1 if shared else n_users)]
    weights = (1 + shared) * sum(a * b for a, b in pairwise(widths))
    # What a network keeps for the backward pass of one transition.
    activations = 4 * (n_users if shared else 1) * 3 * sum(widths)
    needs: dict[str, float] = {"n_envs": n_envs * (32 * observed * (horizon + delay) + activations)}
    if isinstance(recipe, PPORecipe):
        needs["rollout"] = 2 * 4 * unit * (observed + n_users + 6)
        needs["batch_size"] = 2 * activations * equal_batch_size(unit, recipe.batch_size)
        needs["hidden"] = 2 * 40 * weights
    elif isinstance(recipe, SACRecipe):
        kept = min(recipe.buffer_size, stage_ends[-1])
        needs["buffer_size"] = 2 * 4 * kept * (2 * observed + n_users + 3)  # and its checkpoint
        needs["batch_size"] = (4 * activations + 40 * recipe.n_steps) * recipe.batch_size
        needs["hidden"] = 4 * 40 * weights
    else:
        needs["n_envs"] += unit * activations
        needs["horizon"] = horizon * _GRAPH_BYTES_PER_SLOT
        needs["hidden"] = 40 * weights
    if n_envs == 1:  # there is nothing left to lower but the episode itself
        needs["horizon"] = needs.get("horizon", 0) + needs.pop("n_envs")
    return needs


def memory_available() -> float:
    """The least of the machine's memory and this process's limits. Infinite where none is known."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    with suppress(OSError):  # containers and Slurm jobs are limited by their control groups
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for folder in (group, *group.parents):
                for name in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def check_size(scenario: Scenario, recipe: AnyRecipe) -> None:
    """Refuse a run that this machine cannot hold, and name the setting to lower."""
    n_users, horizon, delay = scenario.channel.shape
    if schedule(scenario, recipe).n_envs > (
        most := MAX_BATCH_GAINS // (n_users * (horizon + delay))
    ):
        raise ValueError(f"n_envs must be at most {most:,} on this scenario, got {recipe.n_envs:,}")
    needs, available = memory_needed(scenario, recipe), memory_available()
    if (total := _LIBRARIES_BYTES + sum(needs.values())) > available:
        setting = max(needs, key=needs.__getitem__)
        raise ValueError(
            f"this run needs about {total / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available; lower {setting}, which accounts for {needs[setting] / 1e9:,.1f} GB"
        )
