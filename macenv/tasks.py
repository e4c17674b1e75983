"""The benchmark's named tasks and their Gymnasium ids. A released task never changes."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import gymnasium as gym

from macenv.scenario import Default, Scenario


class Task(NamedTuple):
    """A named scenario: its Gymnasium id, and the arguments that make it."""

    id: str
    arguments: Mapping[str, Any]

    @property
    def scenario(self) -> Scenario:
        return Scenario(**self.arguments)


TASKS: Mapping[str, Task] = MappingProxyType(
    {
        "default": Task("FadingMAC-v0", {}),
        "low-snr": Task("FadingMAC-LowSNR-v0", {"snr_db": Default(-10)}),
        "high-snr": Task("FadingMAC-HighSNR-v0", {"snr_db": Default(10)}),
        "near-far": Task("FadingMAC-NearFar-v0", {"snr_db": [Default(10), Default(-5)]}),
        "crowd": Task("FadingMAC-Crowd-v0", {"n_users": 8}),
        "long": Task("FadingMAC-Long-v0", {"n_users": 4, "horizon": 50, "snr_db": Default(10)}),
        "correlated": Task("FadingMAC-Correlated-v0", {"correlation": 0.9}),
        "stale": Task("FadingMAC-Stale-v0", {"correlation": 0.9, "csi_delay": 1}),
    }
)
"""The eight tasks of the core suite, by name."""


def _harvest(amount: float, stays_off: float, stays_on: float) -> dict[str, Any]:
    rows = [[stays_off, round(1 - stays_off, 9)], [round(1 - stays_on, 9), stays_on]]
    return {
        "horizon": 50,
        "harvest": {"model": "markov", "amounts": [0, amount], "transitions": rows},
    }


_HARD = {
    "swarm": Task("FadingMAC-Swarm-v0", {"n_users": 32, "horizon": 20}),
    "drift": Task("FadingMAC-Drift-v0", {"n_users": 16, "horizon": 100, "correlation": 0.9}),
    "fog": Task(
        "FadingMAC-Fog-v0", {"n_users": 8, "horizon": 20, "correlation": 0.9, "csi_delay": 1}
    ),
    "harvest": Task("HarvestingMAC-v0", {"snr_db": Default(10), **_harvest(0.3, 0.9, 0.9)}),
    "bursty": Task(
        "HarvestingMAC-Bursty-v0", {"n_users": 8, "snr_db": Default(0), **_harvest(0.4, 0.95, 0.8)}
    ),
}
SUITES: Mapping[str, Mapping[str, Task]] = MappingProxyType(
    {"core": TASKS, "hard": MappingProxyType(_HARD)}
)
"""The benchmark's suites, `core` and `hard`, each a mapping of names to tasks."""
ALL_TASKS: Mapping[str, Task] = MappingProxyType({**TASKS, **_HARD})


def task_name(scenario: Scenario) -> str | None:
    """The name of the task that `scenario` is, in whatever units, if it is one."""
    key = scenario.task_key()
    return next((name for name, task in ALL_TASKS.items() if task.scenario.task_key() == key), None)


def register_tasks() -> None:
    for name, task in ALL_TASKS.items():
        family = task.id.split("-")[0]
        if task.id not in gym.registry:
            gym.register(
                task.id,
                entry_point=f"macenv:{family}Env",
                vector_entry_point=f"macenv:{family}VectorEnv",
                # HarvestingMACEnv fills in this task's arguments, so its id takes `scenario=` too.
                kwargs={} if name == "harvest" else dict(task.arguments),
            )
