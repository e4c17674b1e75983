"""The settings that a user leaves unstated, fitted to the run's length and the scenario's size.

A full-length run takes large, accurate steps. A short one must make many updates from little data.
Between the two, each number is interpolated against the logarithm of `steps`. Nothing here depends
on the machine, so one seed still gives one result.
"""

import math
from collections.abc import Mapping
from typing import Any

from macenv import Scenario
from macenv.spaces import Layout

Settings = dict[str, Any]

_SHORT_STEPS = 10_000
_FEW_USERS = 8  # the recipes' own defaults were tuned up to here
_MOST_NUMBERS = 30_000_000  # in a rollout, a replay buffer or the episodes under way


def fitted_settings(
    algorithm: str, defaults: Mapping[str, Any], stated: Mapping[str, Any], scenario: Scenario
) -> Settings:
    """Changes to a recipe's `defaults`, given the settings that are `stated`."""
    fit = {"ppo": _ppo, "sac": _sac, "pathwise": _pathwise}[algorithm]
    fitted = {**defaults, **fit(defaults, stated, scenario)}
    episode = Layout.of(scenario).size * (scenario.horizon + scenario.csi_delay)
    return fitted | {"n_envs": _within(fitted["n_envs"], 1, _MOST_NUMBERS // episode)}


def mean_arrival(scenario: Scenario) -> float | None:
    """The share of a battery that arrives in an average slot; None without harvesting."""
    return float(scenario.arrivals.usable_means.mean()) if scenario.arrivals else None


def _forgetting(scenario: Scenario) -> float:
    """One over the slots for which an action matters: to the deadline, or about two refills."""
    return 1 / scenario.horizon + (mean_arrival(scenario) or 0) / 2


def _within(value: float, low: int, high: float) -> int:
    return max(round(min(value, high)), low)


def _round_number(value: float) -> int:
    """The nearest of 1, 2, 5, 10, 20 and so on, so that updates end on a curve's budgets."""
    decade = 10 ** math.floor(math.log10(value := max(value, 1)))
    return int(min((1, 2, 5, 10), key=lambda lead: abs(math.log(lead * decade / value))) * decade)


class _Length:
    """Where a run lies between a short one and one of full length."""

    def __init__(self, full: int, stated: Mapping[str, Any], scenario: Scenario) -> None:
        crowding = max(scenario.n_users / _FEW_USERS, 1)  # a step's cost grows with the users
        self.steps: int = stated.get("steps") or _within(full / crowding, _SHORT_STEPS, full)
        self.shortness = min(max(math.log(full / self.steps) / math.log(full / _SHORT_STEPS), 0), 1)
        self.usual = not self.shortness and crowding == 1 and scenario.harvest is None
        self.settings: Settings = {"steps": self.steps}
        if scenario.n_users > 2 and not self.usual:
            self.settings |= {"network": "attention", "hidden": (32, 32)}

    def between(self, short: float, full: float) -> float:
        return float(full * (short / full) ** self.shortness)

    def count(self, short: float, full: int) -> int:
        return _round_number(self.between(short, full)) if self.shortness else full


def _ppo(defaults: Mapping[str, Any], stated: Mapping[str, Any], scenario: Scenario) -> Settings:
    length, n_users = _Length(defaults["steps"], stated, scenario), scenario.n_users
    # PPO clips the joint action's ratio, to which every user adds. So that each can move as far,
    # a crowd gets a wider clip and more updates.
    crowding = math.sqrt(max(n_users / _FEW_USERS, 1))
    clip = length.between(0.3 * math.sqrt(max(n_users / 4, 1)), defaults["clip_range"] * crowding)
    rollout = length.count(200, round(defaults["rollout"] / crowding))
    fitted = length.settings | {
        "rollout": _within(rollout, 2, _MOST_NUMBERS // Layout.of(scenario).size),
        "batch_size": _within(length.count(100, defaults["batch_size"]), 8, 32_768 / n_users),
        "epochs": round(length.between(6, defaults["epochs"])),
        "clip_range": round(min(clip, 0.9), 2),
    }
    if length.shortness or scenario.harvest:
        # The less time the critic has had, the more of the later slots' own rewards are counted.
        fitted["gae_lambda"] = round(max(1 - length.between(2, 10) * _forgetting(scenario), 0), 6)
    return fitted


def _sac(defaults: Mapping[str, Any], stated: Mapping[str, Any], scenario: Scenario) -> Settings:
    length = _Length(defaults["steps"], stated, scenario)
    wanted = length.count(10, defaults["n_envs"])
    # The copies move through their episodes together, and a checkpoint comes only at the end.
    n_envs = stated.get("n_envs") or _within(wanted, 1, length.steps // (10 * scenario.horizon))
    batch = length.count(100, defaults["batch_size"])
    kept = 2 * _MOST_NUMBERS // (3 * Layout.of(scenario).size)
    return length.settings | {
        "n_envs": n_envs,
        "gradient_steps": _within(
            defaults["gradient_steps"] * min(n_envs / wanted, 1), 1, math.inf
        ),
        "batch_size": batch if length.usual else _within(batch, 16, 1024 / scenario.n_users),
        "n_steps": 1 if length.usual else _within(0.2 / _forgetting(scenario), 1, 10),
        "buffer_size": min(defaults["buffer_size"], kept),
    }


def _pathwise(
    defaults: Mapping[str, Any], stated: Mapping[str, Any], scenario: Scenario
) -> Settings:
    # Up to some 500 users in a batch, a slot costs torch the same, so time goes by the slots.
    n_users, horizon = scenario.n_users, scenario.horizon
    episodes = _within(min(512 / n_users, 500_000 / (n_users * horizon)), 1, defaults["n_envs"])
    updates = _within(min(160 * horizon, 50_000 / horizon), 50, 1000)
    full = updates * episodes * horizon
    steps = stated.get("steps", full)
    if steps < full:
        episodes = min(_round_number(episodes * (steps / full) ** (2 / 3)), episodes)
    return {"steps": steps, "n_envs": episodes}
