"""The trained policies in the wheel: at most one of each learner for each task."""

import json
from pathlib import Path

from macenv import Scenario
from macenv.support.messages import command_line
from macenv.tasks import task_name
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.loading.policy import Policy, load_policy

_LONGEST_COMMAND = 2000  # Windows stops at 8,191 characters, and readers sooner


def shipped_path(task: str, algorithm: str) -> Path:
    return Path(__file__).parent / "policies" / f"{task}-{algorithm}.npz"


def shipped_policies(scenario: Scenario) -> dict[str, Policy]:
    """By algorithm; none unless the scenario is one of the tasks, in whatever units."""
    task = task_name(scenario)
    paths = {algorithm: shipped_path(task, algorithm) for algorithm in ALGORITHMS} if task else {}
    return {algorithm: load_policy(path) for algorithm, path in paths.items() if path.exists()}


def _flags(scenario: Scenario) -> list[str]:
    if task := task_name(scenario):
        return ["--task", task]
    defaults, words = Scenario().to_dict() | {"initial_charge": 1}, []
    for name, value in scenario.to_dict().items():
        if value not in (defaults.get(name), None):
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            words += [f"--{name.replace('_', '-')}", text.strip("[]").removesuffix(".0")]
    return words


def why_not_shipped(algorithm: str, scenario: Scenario) -> str:
    command = command_line(["macenv", "train", algorithm, *_flags(scenario)])
    if len(command) > _LONGEST_COMMAND:
        command = f'macenv_agents.train("{algorithm}", scenario, out="runs/{algorithm}"), in Python'
    return (
        f"no {algorithm} policy ships for this scenario; train one, then give its folder as the "
        f"agent: {command}"
    )
