"""The state of a batch of episodes, and the checks on what callers put into it."""

from typing import NamedTuple

import numpy as np

from macenv import dynamics
from macenv.scenario import Scenario
from macenv.spaces import Layout
from macenv.support import checks
from macenv.support.arrays import Floats, Floats32, Ints, Keys

_ARRIVAL_STREAM = np.uint64(0x6A09E667F3BCC909)  # any fixed bits; they part arrivals from gains


class Draws(NamedTuple):
    """All that is random in some episodes, one on each row."""

    gains: Floats
    """(episodes, delay + T, N), relative to the mean gains."""
    arrivals: Floats | None = None
    """(episodes, T + 1, N), in shares of the battery."""

    @property
    def episodes(self) -> int:
        return len(self.gains)

    def take(self, rows: slice | Ints) -> "Draws":
        return Draws(self.gains[rows], None if self.arrivals is None else self.arrivals[rows])


def _arrival_keys(scenario: Scenario, keys: Keys) -> Keys:
    # Measured gains and measured arrivals share their keys. An episode then starts equally far
    # into both files, and one set of `blocks` describes which episodes overlap.
    both_measured = (
        scenario.channel.fingerprint and scenario.arrivals and scenario.arrivals.fingerprint
    )
    return keys if both_measured else keys ^ _ARRIVAL_STREAM


def draw(scenario: Scenario, keys: Keys, held_out: bool = False) -> Draws:
    """One episode for each key. `held_out` asks measured data for its evaluation stretch."""
    gains = scenario.channel.draw(keys, held_out)
    if scenario.arrivals is None:
        return Draws(gains)
    return Draws(gains, scenario.arrivals.draw(_arrival_keys(scenario, keys), held_out))


def blocks(scenario: Scenario, keys: Keys) -> Ints | None:
    """A label for each episode, shared by those from the same part of a trace; else None."""
    labels = [scenario.channel.blocks(keys)]
    if scenario.arrivals:
        labels.append(scenario.arrivals.blocks(_arrival_keys(scenario, keys)))
    return min((each for each in labels if each is not None), key=np.max, default=None)


class Episodes:
    """`count` episodes. Every array that it hands out is new."""

    def __init__(self, scenario: Scenario, count: int, record: bool = False) -> None:
        self.scenario = scenario
        n_users, horizon = scenario.n_users, scenario.horizon
        self._gains: Floats = np.zeros((horizon + scenario.csi_delay, count, n_users))
        self._arrivals = np.zeros((horizon + 1, count, n_users)) if scenario.arrivals else None
        self.left = np.zeros((count, n_users))
        self.slots: Ints = np.full(count, horizon)
        self.flows: dict[str, Floats] = {}
        """With harvesting, the joules `harvested` and `lost` after the last slot played."""
        self.flow_names = ("energy", "harvested", "lost") if scenario.arrivals else ("energy",)
        self.bits_per_rate = scenario.slot_duration * scenario.bandwidth
        self.all_rows = np.arange(count)
        self.history: dict[str, Floats] = {}
        """If `record`, for rendering: `received`, `left` and the flows, by episode and slot."""
        if record:
            self.history["received"] = np.zeros((count, horizon))
            for name in ("left", *self.flow_names):
                self.history[name] = np.zeros((count, horizon, n_users))
        self._snr, self._budgets, self._horizon = scenario.snr, scenario.budgets, horizon
        self._initial, self._peaks = scenario.initial_charges, scenario.peaks
        self._observed_shape = (count, Layout.of(scenario).size)

    @property
    def gains(self) -> Floats:
        """A view of the gains with the axes of `Draws.gains`: (episodes, delay + T, N)."""
        return self._gains.swapaxes(0, 1)

    def redraw(self, scenario: Scenario, keys: Keys) -> Draws:
        """`draw`, which may overwrite the present draws. Every row must then `begin` again."""
        gains, process = scenario.channel.redraw(keys, self._gains), scenario.arrivals
        if process is None:
            return Draws(gains)
        return Draws(gains, process.redraw(_arrival_keys(scenario, keys), self._arrivals))

    def begin(self, draws: Draws, rows: Ints | None = None) -> Floats32:
        """Start `rows` (all by default) on `draws`, and give the observations of every row."""
        if rows is None or len(rows) == len(self.slots):
            rows, self._gains = self.all_rows, np.ascontiguousarray(draws.gains.swapaxes(0, 1))
            if draws.arrivals is not None:
                self._arrivals = np.ascontiguousarray(draws.arrivals.swapaxes(0, 1))
        else:
            self.gains[rows] = draws.gains
            if self._arrivals is not None:
                self._arrivals.swapaxes(0, 1)[rows] = draws.arrivals
        observations = np.empty(self._observed_shape, np.float32)
        dynamics.begin(
            rows, self._gains, self._arrivals, self.left, self.slots, self._initial, self._horizon,
            observations,
        )  # fmt: skip
        return observations

    def play(self, actions: Floats) -> tuple[Floats32, Floats, Floats]:
        """Play `checked_actions`, giving observations, the SNR received and the joules spent.

        Finished episodes stay as they are, and receive nothing.
        """
        observations = np.empty(self._observed_shape, np.float32)
        joules, received = np.empty(actions.shape), np.empty(len(actions))
        playing = self.slots < self._horizon if self.history else None
        harvest = None
        if self._arrivals is not None:
            harvested, lost = np.empty(actions.shape), np.empty(actions.shape)
            self.flows = {"harvested": harvested, "lost": lost}
            harvest = self._arrivals, harvested, lost
        dynamics.play(
            harvest, actions, self._gains, self.left, self.slots, self._snr, self._budgets,
            self._peaks, self._horizon, observations, joules, received,
        )  # fmt: skip
        if self.history:
            latest = {"energy": joules, "received": received, "left": self.left, **self.flows}
            for name, values in latest.items():
                self.history[name][playing, self.slots[playing] - 1] = values[playing]
        return observations, received, joules

    def no_flows(self) -> dict[str, Floats]:
        """The joules that a reset reports: `energy`, and with harvesting `harvested` and `lost`."""
        return {name: np.zeros(self.left.shape) for name in self.flow_names}

    def reveal_gains(self) -> Floats:
        """The true gains of every slot, future ones too: (episodes, T, N)."""
        return self.gains[:, self.scenario.csi_delay :] * self.scenario.mean_gains

    def reveal_arrivals(self) -> Floats:
        """The shares that arrive after each slot, future ones too: (episodes, T, N)."""
        assert self._arrivals is not None
        return self._arrivals[1:].swapaxes(0, 1).copy()


def checked_actions(actions: object, shape: tuple[int, ...]) -> Floats:
    """A private copy of `actions`, one row an episode, if they have `shape` and no NaN."""
    try:
        copy = np.asarray(actions).astype(np.float64, "C", "same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"the action must be numbers of shape {shape}, got {actions!r}") from None
    if copy.shape != shape:
        each = "each user" + " in each of a batch of observations" * (len(shape) > 1)
        raise ValueError(
            f"the action must have shape {shape}, one number for {each}, got {copy.shape}"
        )
    copy = copy[np.newaxis] if len(shape) == 1 else copy
    if dynamics.has_nan(copy):
        raise ValueError("the action contains NaN; it must be numbers from -1 to 1")
    return copy


def given_gains(scenario: Scenario, gains: object, leading: tuple[int, ...]) -> Floats:
    """Under a delay, rows for the slots before the first may come first. By default, means."""
    given = _slots_by_users("gains", gains, scenario, leading, scenario.csi_delay)
    relative = np.ones((len(given), scenario.csi_delay + scenario.horizon, scenario.n_users))
    relative[:, -given.shape[1] :] = given / scenario.mean_gains
    return relative


def given_arrivals(scenario: Scenario, arrivals: object, leading: tuple[int, ...]) -> Floats:
    """Row t arrives after slot t. An extra first row is the arrival that the first slot shows."""
    given = _slots_by_users("arrivals", arrivals, scenario, leading, 1)
    whole = np.zeros((len(given), scenario.horizon + 1, scenario.n_users))
    whole[:, -given.shape[1] :] = given
    return whole


def _slots_by_users(
    name: str, given: object, scenario: Scenario, leading: tuple[int, ...], earlier: int
) -> Floats:
    array = checks.non_negative_array(name, given)
    lengths = (scenario.horizon, scenario.horizon + earlier)
    shapes = dict.fromkeys((*leading, length, scenario.n_users) for length in lengths)
    if array.shape not in shapes:
        allowed = " or ".join(map(str, shapes))
        raise ValueError(f"{name} must have shape {allowed}, slots by users, got {array.shape}")
    return array.reshape(-1, *array.shape[-2:])
