"""The benchmark's named tasks and their Gymnasium ids. A released task never changes."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import gymnasium as gym

from macenv.scenario import Scenario


class Task(NamedTuple):
    id: str
    arguments: Mapping[str, Any]

    @property
    def scenario(self) -> Scenario:
        return Scenario(**self.arguments)


TASKS: Mapping[str, Task] = MappingProxyType(
    {
        "default": Task("FadingMAC-v0", {}),
        "low-snr": Task("FadingMAC-LowSNR-v0", {"snr_db": -10}),
        "high-snr": Task("FadingMAC-HighSNR-v0", {"snr_db": 10}),
        "near-far": Task("FadingMAC-NearFar-v0", {"snr_db": [10, -5]}),
        "crowd": Task("FadingMAC-Crowd-v0", {"n_users": 8}),
        "long": Task("FadingMAC-Long-v0", {"n_users": 4, "horizon": 50, "snr_db": 10}),
        "correlated": Task("FadingMAC-Correlated-v0", {"correlation": 0.9}),
        "stale": Task("FadingMAC-Stale-v0", {"correlation": 0.9, "csi_delay": 1}),
    }
)


def register_tasks() -> None:
    for task in TASKS.values():
        if task.id not in gym.registry:
            gym.register(
                task.id,
                entry_point="macenv:FadingMACEnv",
                vector_entry_point="macenv:FadingMACVectorEnv",
                kwargs=dict(task.arguments),
            )
