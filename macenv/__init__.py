"""A fading multiple-access channel with energy budgets and a deadline, for reinforcement learning.

Importing this package registers `FadingMAC-v0` and the benchmark's tasks with Gymnasium.
"""

from typing import TYPE_CHECKING, Any

from macenv.channels.synthetic import doppler_correlation
from macenv.envs.single import FadingMACEnv
from macenv.envs.vector import FadingMACVectorEnv
from macenv.scenario import Scenario, ScenarioLike
from macenv.scoring.evaluation import Agent, Evaluation, evaluate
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
from macenv.tasks import TASKS, register_tasks
from macenv.traces.trace import Trace, load_trace
from macenv.version import __version__

if TYPE_CHECKING:
    from macenv.envs.parallel import FadingMACParallelEnv

__all__ = [
    "TASKS",
    "Agent",
    "Evaluation",
    "FadingMACEnv",
    "FadingMACVectorEnv",
    "Scenario",
    "ScenarioLike",
    "State",
    "Trace",
    "__version__",
    "action_to_energy",
    "doppler_correlation",
    "energy_to_action",
    "evaluate",
    "load_trace",
    "local_observations",
    "observation_to_state",
    "parallel_env",
    "state_to_observation",
]


def parallel_env(scenario: ScenarioLike | None = None, **arguments: Any) -> "FadingMACParallelEnv":
    """A PettingZoo parallel environment with one agent a user. It takes `gym.make`'s arguments."""
    checks.require_extra("pettingzoo", "parallel_env", "pettingzoo")
    from macenv.envs.parallel import FadingMACParallelEnv

    return FadingMACParallelEnv(scenario, **arguments)


register_tasks()
_moved.keep_old_names(__name__)
