"""The trained policies in the wheel: PPO and SAC for each of the benchmark's tasks."""

import json
import shlex
from pathlib import Path

from macenv import TASKS, Scenario
from macenv_agents.loading.policy import ALGORITHMS, Policy, load_policy


def shipped_path(task: str, algorithm: str) -> Path:
    return Path(__file__).parent / "policies" / f"{task}-{algorithm}.npz"


def shipped_policies(scenario: Scenario) -> dict[str, Policy]:
    """By algorithm; none unless the scenario is one of the tasks, in whatever units."""
    for name, task in TASKS.items():
        if task.scenario.task_key() == scenario.task_key():
            return {
                algorithm: load_policy(shipped_path(name, algorithm)) for algorithm in ALGORITHMS
            }
    return {}


def why_not_shipped(algorithm: str, scenario: Scenario) -> str:
    defaults = Scenario().to_dict()
    words = ["macenv", "train", algorithm]
    for name, value in scenario.to_dict().items():
        if value not in (defaults[name], None):
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            words += [f"--{name.replace('_', '-')}", text.strip("[]").removesuffix(".0")]
    return (
        f"no {algorithm} policy ships for this scenario; train one, then give its folder as the "
        f"agent: {shlex.join(words)}"
    )
