"""The state of a batch of episodes, and the checks on what callers put into it."""

from typing import NamedTuple

import numpy as np

from macenv import dynamics
from macenv.scenario import Scenario
from macenv.support import checks
from macenv.support.arrays import Floats, Floats32, Ints, Keys


class Draws(NamedTuple):
    """All that is random in some episodes, one on each row."""

    gains: Floats
    """(episodes, delay + T, N), relative to the mean gains."""

    @property
    def episodes(self) -> int:
        return len(self.gains)

    def take(self, rows: slice | Ints) -> "Draws":
        return Draws(self.gains[rows])


def draw(scenario: Scenario, keys: Keys, held_out: bool = False) -> Draws:
    """One episode for each key. `held_out` asks measured data for its evaluation stretch."""
    return Draws(scenario.channel.draw(keys, held_out))


def blocks(scenario: Scenario, keys: Keys) -> Ints | None:
    """Labels under which held-out episodes depend on each other; None if they never do."""
    return scenario.channel.blocks(keys)


class History(NamedTuple):
    """By episode and slot. Only rendering needs it."""

    joules: Floats
    received: Floats


class Episodes:
    """`count` episodes. Every array that it hands out is new."""

    def __init__(self, scenario: Scenario, count: int, record: bool = False) -> None:
        self.scenario = scenario
        n_users, horizon = scenario.n_users, scenario.horizon
        self.gains: Floats = np.zeros((count, horizon + scenario.csi_delay, n_users))
        self.left = np.zeros((count, n_users))
        self.slots: Ints = np.full(count, horizon)
        self.bits_per_rate = scenario.slot_duration * scenario.bandwidth
        self.all_rows = np.arange(count)
        self.history = None
        if record:
            self.history = History(np.zeros((count, horizon, n_users)), np.zeros((count, horizon)))
        self._snr, self._budgets, self._horizon = scenario.snr, scenario.budgets, horizon
        self._observed_shape = (count, 2 * n_users + 1)

    def begin(
        self, draws: Draws, rows: Ints | None = None, observations: Floats32 | None = None
    ) -> Floats32:
        """Start `rows` (all by default) on `draws`, and write their first observations."""
        if rows is None or len(rows) == len(self.slots):
            rows, self.gains = self.all_rows, draws.gains
        else:
            self.gains[rows] = draws.gains
        if observations is None:
            observations = np.empty(self._observed_shape, np.float32)
        dynamics.begin(
            rows, self.gains, self.left, self.slots, self._snr, self._horizon, observations
        )
        return observations

    def observe(self) -> Floats32:
        observations = np.empty(self._observed_shape, np.float32)
        dynamics.observe(self.gains, self.left, self.slots, self._horizon, observations)
        return observations

    def play(self, actions: Floats) -> tuple[Floats32, Floats, Floats]:
        """Play `checked_actions`, giving observations, the SNR received and the joules spent.

        Finished episodes stay as they are, and receive nothing.
        """
        observations = np.empty(self._observed_shape, np.float32)
        joules, received = np.empty(actions.shape), np.empty(len(actions))
        playing = None if self.history is None else self.slots < self._horizon
        dynamics.play(
            actions, self.gains, self.left, self.slots, self._snr, self._budgets, self._horizon,
            observations, joules, received,
        )  # fmt: skip
        if self.history is not None:
            played = playing, self.slots[playing] - 1
            self.history.joules[played] = joules[playing]
            self.history.received[played] = received[playing]
        return observations, received, joules

    def reveal_gains(self) -> Floats:
        """The true gains of every slot, future ones too: (episodes, T, N)."""
        return self.gains[:, self.scenario.csi_delay :] * self.scenario.mean_gains


def checked_actions(actions: object, shape: tuple[int, ...]) -> Floats:
    """A private copy of `actions`, one row an episode, if they have `shape` and no NaN."""
    try:
        copy = np.asarray(actions).astype(np.float64, "C", "same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"the action must be numbers of shape {shape}, got {actions!r}") from None
    if copy.shape != shape:
        raise ValueError(
            f"the action must have shape {shape}, one number for each user, got {copy.shape}"
        )
    copy = copy[np.newaxis] if len(shape) == 1 else copy
    if dynamics.has_nan(copy):
        raise ValueError("the action contains NaN; it must be numbers from -1 to 1")
    return copy


def given_draws(scenario: Scenario, gains: object, leading: tuple[int, ...]) -> Draws:
    """A caller's gains of shape `leading + (T, N)`, in the form that channels draw them.

    Under a delay, the slots before the first may be given too, as the first rows. Without them
    the mean gain is observed in their place.
    """
    array = checks.non_negative_array("gains", gains)
    n_users, horizon, delay = scenario.channel.shape
    shapes = dict.fromkeys([(*leading, horizon, n_users), (*leading, delay + horizon, n_users)])
    if array.shape not in shapes:
        allowed = " or ".join(map(str, shapes))
        raise ValueError(f"gains must have shape {allowed}, slots by users, got {array.shape}")
    array = array.reshape(-1, *array.shape[-2:])
    relative = np.ones((len(array), delay + horizon, n_users))
    relative[:, -array.shape[1] :] = array / scenario.mean_gains
    return Draws(relative)
