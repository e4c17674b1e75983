"""A fading multiple-access channel with energy budgets and a deadline, for reinforcement learning.

Importing this package registers `FadingMAC-v0`, `HarvestingMAC-v0` and the tasks with Gymnasium.
"""

from typing import TYPE_CHECKING, Any

from macenv import functional, wrappers
from macenv.adapters import as_agent, as_team
from macenv.channels.synthetic import doppler_correlation
from macenv.envs.parallel_vector import parallel_vector_env
from macenv.envs.single import FadingMACEnv, HarvestingMACEnv
from macenv.envs.vector import FadingMACVectorEnv, HarvestingMACVectorEnv
from macenv.evaluation import Agent, Evaluation, evaluate
from macenv.scenario import Scenario, ScenarioLike
from macenv.spaces import (
    State,
    action_to_energy,
    energy_to_action,
    local_observations,
    observation_to_state,
    state_to_observation,
)
from macenv.support import checks
from macenv.support import moved as _moved
from macenv.tasks import SUITES, TASKS, register_tasks
from macenv.traces.trace import Trace, load_trace
from macenv.version import __version__

if TYPE_CHECKING:
    from macenv.envs.parallel import FadingMACParallelEnv

__all__ = [
    "SUITES",
    "TASKS",
    "Agent",
    "Evaluation",
    "FadingMACEnv",
    "FadingMACVectorEnv",
    "HarvestingMACEnv",
    "HarvestingMACVectorEnv",
    "Scenario",
    "ScenarioLike",
    "State",
    "Trace",
    "__version__",
    "action_to_energy",
    "as_agent",
    "as_team",
    "doppler_correlation",
    "energy_to_action",
    "evaluate",
    "functional",
    "load_trace",
    "local_observations",
    "observation_to_state",
    "parallel_env",
    "parallel_vector_env",
    "state_to_observation",
    "wrappers",
]


def parallel_env(scenario: ScenarioLike | None = None, **arguments: Any) -> "FadingMACParallelEnv":
    """A PettingZoo parallel environment with one agent a user. It takes `gym.make`'s arguments."""
    checks.require_extra("pettingzoo", "parallel_env", "pettingzoo")
    from macenv.envs.parallel import FadingMACParallelEnv

    return FadingMACParallelEnv(scenario, **arguments)


register_tasks()
_moved.keep_old_names(__name__)
