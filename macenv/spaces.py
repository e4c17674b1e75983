"""The spaces, and conversions between them and physical quantities."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from macenv.dynamics import MAX_OBSERVED_GAIN
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.support.arrays import Floats, Floats32, Ints


def scenario_spaces(scenario: Scenario) -> tuple["Box[np.float32]", "Box[np.float32]"]:
    """The observation space and the action space."""
    return observation_space(scenario.n_users), action_space(scenario.n_users)


def observation_space(n_users: int) -> "Box[np.float32]":
    high = np.array([1.0] * n_users + [MAX_OBSERVED_GAIN] * n_users + [1.0], np.float32)
    return Box(np.zeros_like(high), high, dtype=np.float32)


def action_space(n_users: int) -> "Box[np.float32]":
    return Box(-1.0, 1.0, (n_users,), np.float32)


class State(NamedTuple):
    """What an observation says. Leading axes are those of the observation."""

    energy: Floats
    """The energy that each user has left."""
    gains: Floats
    """Each user's power gain, as observed."""
    slots_left: Ints
    """Counting the present slot: T at reset, 0 at the end."""


def checked_observation(observation: ArrayLike, n_users: int) -> Floats:
    array = np.asarray(observation, dtype=np.float64)
    if array.shape[-1:] != (2 * n_users + 1,):
        raise ValueError(
            f"an observation of {n_users} users has {2 * n_users + 1} numbers, "
            f"got shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise ValueError("the observation contains NaN or infinity")
    return array


def relative_state(observation: ArrayLike, n_users: int, horizon: int) -> State:
    """The state with energy as a share of the budget, and gains relative to their means."""
    array = checked_observation(observation, n_users)
    slots_left = np.rint(array[..., -1] * horizon).astype(np.int64)
    return State(array[..., :n_users], array[..., n_users:-1], slots_left)


def observation_to_state(observation: ArrayLike, scenario: ScenarioLike) -> State:
    """Joules left, gains and slots left, from one observation or a batch."""
    scenario = as_scenario(scenario)
    left, gains, slots_left = relative_state(observation, scenario.n_users, scenario.horizon)
    return State(left * scenario.budgets, gains * scenario.mean_gains, slots_left)


def state_to_observation(state: State, scenario: ScenarioLike) -> Floats32:
    """The observation that shows `state`, whose parts are broadcast against each other."""
    scenario = as_scenario(scenario)
    left, gains, time = np.broadcast_arrays(
        _share(state.energy, scenario.budgets),
        np.minimum(state.gains / scenario.mean_gains, MAX_OBSERVED_GAIN),
        np.asarray(state.slots_left)[..., np.newaxis] / scenario.horizon,
    )
    return np.concatenate([left, gains, time[..., :1]], axis=-1, dtype=np.float32)


def local_observations(observation: Floats32) -> Floats32:
    """Each user's own energy, own gain and the time: (..., N, 3) from (..., 2N + 1)."""
    left, gains = np.split(observation[..., :-1], 2, axis=-1)
    return np.stack([left, gains, np.broadcast_to(observation[..., -1:], left.shape)], axis=-1)


def energy_to_action(energy: ArrayLike, energy_left: ArrayLike) -> Floats32:
    """The action that spends `energy` out of `energy_left`, or all of it if that is less."""
    return (2 * np.clip(_share(energy, energy_left), 0, 1) - 1).astype(np.float32)


def action_to_energy(action: ArrayLike, energy_left: ArrayLike) -> Floats:
    """What `action` spends out of `energy_left`, in any slot but the last, which spends all."""
    share = (np.clip(np.asarray(action, dtype=np.float64), -1, 1) + 1) / 2
    return share * np.asarray(energy_left, dtype=np.float64)


def _share(part: ArrayLike, whole: ArrayLike) -> Floats:
    whole = np.asarray(whole, dtype=np.float64)
    return np.asarray(part, dtype=np.float64) / np.where(whole > 0, whole, np.inf)
