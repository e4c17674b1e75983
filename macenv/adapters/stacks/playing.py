"""Stepping copies of a stack side by side, so that a policy is asked for many episodes at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macenv.adapters.stacks.copying import Blueprint
from macenv.adapters.stacks.survey import Survey, interface, own_spaces
from macenv.episodes import Draws
from macenv.support.arrays import AnyArray, Floats, Floats32, Ints

_EPISODES_AT_ONCE, _BYTES_AT_ONCE = 256, 2**26
_MOST_STEPS_A_DECISION = 100
"""A wrapper may take several steps for one user's one slot, but not without end."""


class View(NamedTuple):
    """What the policy is given, for a batch of episodes."""

    observations: Any
    episodes: int
    step: int
    masks: Callable[[], AnyArray]


Decide = Callable[[View], Any]


def each_array(function: Callable[..., Any], *trees: Any) -> Any:
    """Apply `function` within the dicts and tuples of composite spaces."""
    first = trees[0]
    if isinstance(first, Mapping):
        return {key: each_array(function, *(tree[key] for tree in trees)) for key in first}
    if isinstance(first, tuple):
        return tuple(each_array(function, *parts) for parts in zip(*trees, strict=True))
    return function(*trees)


def take_rows(tree: Any, rows: int | slice | Ints) -> Any:
    return tree[rows] if type(tree) is np.ndarray else each_array(lambda part: part[rows], tree)


class Stack:
    """Plays an environment's wrappers. Each episode starts from the state they were left in."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.scenario = survey, survey.scenario
        self.blueprint = Blueprint(survey)
        self.feed = self.blueprint.feed
        self.action_space = own_spaces(self.blueprint.build())[1]
        self._interface = interface(survey.env)
        self.width = 1 if self._interface == "single" else int(survey.env.num_envs)
        affordable = _BYTES_AT_ONCE // len(self.blueprint.pickled)
        self.at_once = self.width * max(1, min(_EPISODES_AT_ONCE // self.width, affordable))

    def copies(self, episodes: int) -> list[Any]:
        return [self.blueprint.build() for _ in range(0, episodes, self.width)]

    def play(
        self,
        draws: Draws,
        decide: Decide,
        slots: int | None = None,
        script: Floats32 | None = None,
        copies: Sequence[Any] | None = None,
    ) -> Floats:
        """The bare actions, (episodes, slots, N), of the first `slots`; by default, of all."""
        feed, count, width = self.feed, draws.episodes, self.width
        slots = slots or self.scenario.horizon
        copies = copies or self.copies(count)
        padded = np.minimum(np.arange(len(copies) * width), count - 1)
        feed.load(draws.take(padded), None if script is None else script[padded])
        seen = [copy.reset() if self._interface == "sb3" else copy.reset()[0] for copy in copies]
        if feed.claimed != len(padded):
            raise ValueError("the wrappers must reset one of macenv's environments at each reset")
        feed.running = True
        ended = np.zeros(len(padded), bool)
        for step in range(slots * self.scenario.n_users * _MOST_STEPS_A_DECISION):
            unfinished = feed.played < slots
            if not unfinished[:count].any():
                return feed.actions[:count, :slots]
            if (early := ended & unfinished).any():
                raise ValueError(
                    f"the wrappers end an episode after {feed.played[early].min()} of its "
                    f"{self.scenario.horizon} slots, so it has no score; leave that one out"
                )
            view = View(self._joined(seen, count), count, step, lambda: self._masks(copies, count))
            actions = take_rows(_checked(decide(view), count), padded)
            for index in np.flatnonzero(unfinished.reshape(-1, width).any(axis=1)).tolist():
                rows = slice(index * width, (index + 1) * width)
                own = take_rows(actions, index if self._interface == "single" else rows)
                seen[index], _, *ends, _ = copies[index].step(own)
                ended[rows] = ends[0] | ends[-1]
        raise ValueError("the wrappers do not pass steps on to their environment")

    def _joined(self, parts: Sequence[Any], count: int) -> Any:
        join: Any = np.array if self._interface == "single" else np.concatenate
        return each_array(lambda *arrays: join(arrays)[:count], *parts)

    def _masks(self, copies: Sequence[Any], count: int) -> AnyArray:
        def masks(copy: Any) -> Any:
            if self._interface == "single":
                return copy.get_wrapper_attr("action_masks")()
            own = getattr(copy, "action_masks", None)
            return own() if own else copy.env_method("action_masks")

        joined: AnyArray = self._joined([np.asarray(masks(copy)) for copy in copies], count)
        return joined


def _checked(actions: Any, count: int) -> Any:
    def checked(array: AnyArray) -> AnyArray:
        if array.shape[:1] != (count,):
            raise ValueError(
                f"the policy must give one action for each of a batch of {count} observations, "
                f"but gave shape {array.shape}"
            )
        return array

    return each_array(checked, actions)
