"""A trace as a channel. An episode is a window of consecutive complete slots."""

import hashlib
import inspect
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from macenv.channels import streams
from macenv.channels.base import Channel, Shape
from macenv.channels.laws import Discrete
from macenv.channels.memory import memory
from macenv.support import caveats, checks
from macenv.support.arrays import Bools, Floats, Ints, Keys
from macenv.traces.trace import load_trace

TRAIN_FRACTION = 0.7
_MOST_BLOCKS = 10  # more would hardly narrow an interval
_MEMORIES_A_BLOCK = 8  # then neighbouring blocks correlate by under 0.1
_FEWEST_MEMORIES = 12  # in a shorter stretch, even two blocks are too alike


def stretches(complete: Bools, length: int, train_fraction: float) -> tuple[int, dict[str, Ints]]:
    """The first slot for evaluation, and where each stretch's windows start."""
    cut = round(len(complete) * checks.number("train_fraction", train_fraction, 0, 1))
    counts = np.concatenate([[0], np.cumsum(complete)])
    starts = np.flatnonzero(counts[length:] - counts[:-length] == length)
    return cut, {"train": starts[starts + length <= cut], "test": starts[starts >= cut]}


class Replay(Channel):
    """The first `train_fraction` of the slots are for training, and the rest for evaluation.

    Each user's law, and the mean that its gains are divided by, come from the training stretch.
    Environments play that stretch and `evaluate` plays the other, unless `stretch` names one.
    """

    def __init__(self, shape: Shape, parameters: Mapping[str, Any], users_stated: bool) -> None:
        own = ["train_fraction", "stretch", "sha256"]
        checks.known_keys(
            "trace option", parameters, [*inspect.signature(load_trace).parameters, *own]
        )
        if not (path := parameters.get("path")):
            raise ValueError('a trace needs its file, as in {"model": "trace", "path": "a.csv"}')
        trace = load_trace(**{key: value for key, value in parameters.items() if key not in own})
        self.sha256, self._name = trace.sha256, Path(path).name
        self.notes = tuple(f"{self._name}: {caveat}" for caveat in trace.caveats)
        if parameters.get("sha256", self.sha256) != self.sha256:
            raise ValueError(
                f"{path} has changed since its sha256 was recorded; restore it, or drop sha256"
            )
        slots, n_users = trace.gains.shape
        if users_stated and n_users != shape.n_users:
            raise ValueError(
                f"n_users is {shape.n_users}, but the trace has {n_users}; leave n_users out, "
                "or choose users with keep_users"
            )
        self.shape = shape._replace(n_users=n_users)
        self._length = shape.horizon + shape.delay
        if slots < self._length:
            raise ValueError(
                f"{path} has {slots} slots, shorter than the horizon (with csi_delay) of "
                f"{self._length}; lower horizon, or use a longer trace"
            )
        fraction = parameters.get("train_fraction", TRAIN_FRACTION)
        cut, self._starts = stretches(trace.complete, self._length, fraction)
        for (name, starts), size in zip(self._starts.items(), (cut, slots - cut), strict=True):
            if not len(starts):
                raise ValueError(
                    f"the {name} stretch of {path} ({size} slots) has no run of complete slots as "
                    f"long as the horizon, {self._length}; lower horizon, change train_fraction, "
                    "or choose users with fewer gaps by keep_users"
                )
        self._stretch = parameters.get("stretch")
        if self._stretch is not None:
            checks.one_of("stretch", self._stretch, self._starts)
        seen = [column[~np.isnan(column)] for column in trace.gains[:cut].T]
        for user, column in zip(trace.users, seen, strict=True):
            if not column.any():
                raise ValueError(f"user {user!r} of {path} has only gains of 0; leave it out")
        self.laws = tuple(Discrete(column) for column in seen)
        self._gains = trace.gains / [column.mean() for column in seen]
        content = np.nan_to_num(self._gains, nan=-1).astype("<f4").tobytes()
        self.fingerprint = f"{hashlib.sha256(content).hexdigest()}:{cut}"

    def _window_starts(self, held_out: bool) -> Ints:
        return self._starts[self._stretch or ("test" if held_out else "train")]

    def _windows(self, keys: Keys, held_out: bool) -> tuple[Ints, Ints]:
        starts = self._window_starts(held_out)
        u = streams.uniforms_by_slot(keys, 1, 1).ravel()
        return starts, (u * len(starts)).astype(np.int64)

    def draw(self, keys: Keys, held_out: bool = False) -> Floats:
        starts, chosen = self._windows(keys, held_out)
        gains: Floats = self._gains[starts[chosen, np.newaxis] + np.arange(self._length)]
        return gains

    @cached_property
    def _memory(self) -> float:
        """The correlation time of the whole trace. Confidence intervals use it; agents never do."""
        complete = self._gains[~np.isnan(self._gains).any(axis=1)]
        return memory(complete, len(self._window_starts(held_out=True)) / _MOST_BLOCKS)

    def blocks(self, keys: Keys) -> Ints:
        """Blocks of time that outlast both a window and the trace's memory, or else a warning."""
        starts, chosen = self._windows(keys, held_out=True)
        count = min(max(len(starts) // (2 * self._length), 1), _MOST_BLOCKS)
        if count > 1 and self._memory:  # one block gives an infinite interval, and no caveat
            memories = len(starts) / self._memory
            count = min(count, max(int(memories / _MEMORIES_A_BLOCK), 2))
            if memories < _FEWEST_MEMORIES:
                caveats.warn(
                    f"{self._name} is too short for how slowly it changes, so confidence intervals "
                    f"may be too narrow: its readings stay correlated for about {self._memory:,.0f}"
                    f" slots or more, and only {len(starts):,} are evaluated. Use a longer trace, "
                    "or a lower train_fraction."
                )
        return chosen * count // len(starts)
