"""Whether a run fits in this machine's memory, known before any work is done."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from macenv import Scenario
from macenv.envs.vector import MAX_BATCH_GAINS
from macenv_agents.training.recipe import AnyRecipe
from macenv_agents.training.recipes import make_learner

_LIBRARIES_BYTES = 500e6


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
    learner = make_learner(scenario, recipe)
    if learner.n_envs > (most := MAX_BATCH_GAINS // (n_users * (horizon + delay))):
        raise ValueError(f"n_envs must be at most {most:,} on this scenario, got {recipe.n_envs:,}")
    needs, available = learner.memory(), memory_available()
    if learner.n_envs == 1:  # there is nothing left to lower but the episode itself
        needs["horizon"] = needs.get("horizon", 0) + needs.pop("n_envs")
    if (total := _LIBRARIES_BYTES + sum(needs.values())) > available:
        setting = max(needs, key=needs.__getitem__)
        raise ValueError(
            f"this run needs about {total / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available; lower {setting}, which accounts for {needs[setting] / 1e9:,.1f} GB"
        )
