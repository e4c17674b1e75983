"""The spaces, and conversions between them and physical quantities."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from macenv.dynamics import MAX_OBSERVED_GAIN
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.support import caveats
from macenv.support.arrays import Floats, Floats32, Ints

Array = TypeVar("Array")


class Layout(NamedTuple):
    """An observation: energy left, gains and, with harvesting, last arrivals; then the time."""

    n_users: int
    harvesting: bool = False

    @classmethod
    def of(cls, scenario: Scenario) -> "Layout":
        return cls(scenario.n_users, scenario.harvest is not None)

    @property
    def size(self) -> int:
        return (3 if self.harvesting else 2) * self.n_users + 1

    @property
    def alone(self) -> "Layout":
        """The layout of one user's view."""
        return Layout(1, self.harvesting)

    @property
    def user_names(self) -> list[str]:
        """The users' names as PettingZoo agents."""
        return [f"user_{user}" for user in range(self.n_users)]

    def user_columns(self, user: int) -> list[int]:
        """Where one user's view lies in an observation."""
        return [*range(user, self.size - 1, self.n_users), self.size - 1]

    def split(self, observation: Array) -> tuple[Array, Array, Array, Array]:
        """Energy, gains, arrivals (of width 0 without harvesting) and time (of width 1)."""
        array: Any = observation
        users = self.n_users
        return (
            array[..., :users], array[..., users : 2 * users], array[..., 2 * users : -1],
            array[..., -1:],
        )  # fmt: skip

    def checked(self, observation: ArrayLike) -> Floats:
        array = np.asarray(observation, dtype=np.float64)
        if array.shape[-1:] != (self.size,):
            raise ValueError(
                f"an observation of {self.n_users} {'harvesting ' * self.harvesting}users has "
                f"{self.size} numbers, got shape {array.shape}"
            )
        if not np.isfinite(array).all():
            raise ValueError("the observation contains NaN or infinity")
        return array

    def observation_space(self) -> "Box[np.float32]":
        high = np.ones(self.size, np.float32)
        self.split(high)[1][:] = MAX_OBSERVED_GAIN
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def action_space(self) -> "Box[np.float32]":
        return Box(-1.0, 1.0, (self.n_users,), np.float32)


def scenario_spaces(scenario: Scenario) -> tuple["Box[np.float32]", "Box[np.float32]"]:
    """The observation space and the action space."""
    layout = Layout.of(scenario)
    return layout.observation_space(), layout.action_space()


class _StateTuple(NamedTuple):
    energy: Floats
    """The energy that each user has left."""
    gains: Floats
    """Each user's power gain, as observed."""
    slots_left: Ints
    """Counting the present slot: T at reset, 0 at the end."""


class State(_StateTuple):
    """What an observation says: it unpacks as `energy, gains, slots_left` in every scenario.

    Leading axes are those of the observation.
    """

    arrival: Floats | None = None
    """With harvesting, each user's last arrival, capped at its battery's capacity."""

    def __new__(
        cls, energy: Floats, gains: Floats, slots_left: Ints, arrival: Floats | None = None
    ) -> "State":
        state = super().__new__(cls, energy, gains, slots_left)
        state.arrival = arrival
        return state

    def _replace(self, **changes: Any) -> "State":
        return State(**{**self._asdict(), "arrival": self.arrival, **changes})


def relative_state(observation: ArrayLike, scenario: Scenario) -> State:
    """The state with energy as a share of the budget, and gains relative to their means."""
    layout = Layout.of(scenario)
    left, gains, arrival, time = layout.split(layout.checked(observation))
    slots_left = np.rint(time[..., 0] * scenario.horizon).astype(np.int64)
    return State(left, gains, slots_left, arrival if layout.harvesting else None)


def observation_to_state(observation: ArrayLike, scenario: ScenarioLike) -> State:
    """Joules left, gains and slots left, from one observation or a batch.

    Example:
        >>> from macenv import Scenario, observation_to_state
        >>> state = observation_to_state([1.0, 0.5, 2.0, 0.25, 0.6], Scenario(snr_db=10))
        >>> [part.tolist() for part in state]
        [[10.0, 5.0], [2.0, 0.25], 3]
    """
    scenario = as_scenario(scenario)
    left, gains, slots_left = state = relative_state(observation, scenario)
    arrival = None if state.arrival is None else state.arrival * scenario.budgets
    return State(left * scenario.budgets, gains * scenario.mean_gains, slots_left, arrival)


def state_to_observation(state: State, scenario: ScenarioLike) -> Floats32:
    """The observation that shows `state`, whose parts are broadcast against each other."""
    scenario = as_scenario(scenario)
    parts = [
        _share(state.energy, scenario.budgets),
        np.minimum(state.gains / scenario.mean_gains, MAX_OBSERVED_GAIN),
    ]
    if scenario.harvest is not None:
        if state.arrival is None:
            raise ValueError("with harvesting, a State needs its last arrival in joules: arrival=")
        parts.append(np.minimum(_share(state.arrival, scenario.budgets), 1))
    time = np.asarray(state.slots_left)[..., np.newaxis] / scenario.horizon
    *parts, time = np.broadcast_arrays(*parts, time)
    return np.concatenate([*parts, time[..., :1]], axis=-1, dtype=np.float32)


def local_observations(observation: Floats32, scenario: ScenarioLike | None = None) -> Floats32:
    """What each user would observe alone, on a new axis before the last.

    Without `scenario`, the observation is taken to have no harvest. Its length cannot always tell:
    three users have seven numbers, and so have two harvesting users.
    """
    size = observation.shape[-1]
    layout = Layout(size // 2) if scenario is None else Layout.of(as_scenario(scenario))
    if size != layout.size or (layout.split(observation)[0] > 1).any():
        raise ValueError("the observation does not fit; with harvesting, pass its scenario too")
    if scenario is None:
        other = Layout(size // 3, harvesting=True)
        if size == other.size and (other.split(observation)[2] <= 1).all():  # arrivals are capped
            caveats.warn(
                f"an observation of {size} numbers was read as {layout.n_users} users, but could "
                f"be {other.n_users} harvesting users; pass local_observations its scenario too"
            )
    parts = [part for part in layout.split(observation) if part.shape[-1]]
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def energy_to_action(
    energy: ArrayLike, energy_left: ArrayLike, *, peak: ArrayLike | None = None
) -> Floats32:
    """The action that spends `energy` out of `energy_left`, or all that it may if that is less.

    `peak` is the limit on one slot's spending, in the units of `energy_left`. In joules it is
    `scenario.peaks * scenario.budgets`.
    """
    return (2 * np.clip(_share(energy, _spendable(energy_left, peak)), 0, 1) - 1).astype(np.float32)


def action_to_energy(
    action: ArrayLike, energy_left: ArrayLike, *, peak: ArrayLike | None = None
) -> Floats:
    """What `action` spends out of `energy_left`, in any slot but the last, which spends all it may.

    `peak` is as for `energy_to_action`.
    """
    share = (np.clip(np.asarray(action, dtype=np.float64), -1, 1) + 1) / 2
    return share * _spendable(energy_left, peak)


def _spendable(energy_left: ArrayLike, peak: ArrayLike | None) -> Floats:
    left = np.asarray(energy_left, dtype=np.float64)
    if peak is None:
        return left
    if not ((limit := np.asarray(peak, dtype=np.float64)) >= 0).all():
        raise ValueError(f"peak must be at least 0, in the units of energy_left, got {peak!r}")
    return np.minimum(left, limit)


def _share(part: ArrayLike, whole: ArrayLike) -> Floats:
    whole = np.asarray(whole, dtype=np.float64)
    return np.asarray(part, dtype=np.float64) / np.where(whole > 0, whole, np.inf)
