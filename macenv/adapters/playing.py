"""Stepping copies of a wrapped environment side by side, so that a policy is asked in batches."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from macenv.adapters.copying import Snapshot
from macenv.adapters.given_episodes import BareEnv
from macenv.adapters.layers import Layers, interface
from macenv.adapters.policies import each_array, leaves, namespace_of, take_rows
from macenv.episodes import Draws
from macenv.support.arrays import Floats, Floats32

NEEDS_WHOLE_EPISODES = (
    "this agent's wrappers use more than its own observations, such as rewards, so predict "
    "cannot act for it; evaluate and compare can"
)
_EPISODES_AT_ONCE, _BYTES_AT_ONCE = 256, 2**26
_MOST_STEPS = 100
"""For each user and slot. A wrapper may take several, but not without end."""


class Player(Snapshot):
    """Plays a policy through the wrappers. Each episode starts from the state they were left in."""

    def __init__(self, layers: Layers) -> None:
        super().__init__(layers)
        self.layers, self.scenario = layers, layers.scenario
        self.built_for = [each.scenario for each in self.originals if isinstance(each, BareEnv)]
        self._interface = interface(layers.env)
        self.num_envs = 1 if self._interface == "single" else int(layers.env.num_envs)
        copies = min(_EPISODES_AT_ONCE // self.num_envs, _BYTES_AT_ONCE // len(self.pickled))
        self.batch_size = self.num_envs * max(1, copies)

    def copies(self, episodes: int) -> list[Any]:
        return [self.copy() for _ in range(0, episodes, self.num_envs)]

    def play(
        self,
        policy: Callable[..., tuple[Any, Any]],
        draws: Draws,
        slots: int | None = None,
        observations: Floats32 | None = None,
        copies: Sequence[Any] | None = None,
    ) -> tuple[Floats, Any]:
        """The bare actions (episodes, slots, N) of the first `slots`, and the policy's last state.

        `policy` is called as a `Caller` is. `observations` are as for `GivenEpisodes.start`.
        """
        given, count, width = self.given, draws.episodes, self.num_envs
        slots, copies = slots or self.scenario.horizon, copies or self.copies(count)
        padded = np.minimum(np.arange(len(copies) * width), count - 1)  # fills the last batch
        given.start(draws.take(padded), None if observations is None else observations[padded])
        seen = [copy.reset() if self._interface == "sb3" else copy.reset()[0] for copy in copies]
        if given.rows_taken != len(padded):
            raise ValueError("the wrappers must reset one of macenv's environments at each reset")
        given.running, ended, state = True, np.zeros(len(padded), bool), None
        masks, xp = partial(self._masks, copies, count), namespace_of(seen[0])
        for step in range(slots * self.scenario.n_users * _MOST_STEPS):
            unfinished = given.slots_played < slots
            if not unfinished[:count].any():
                return given.actions[:count, :slots], state
            if (early := ended & unfinished).any():
                raise ValueError(
                    f"the wrappers end an episode after {given.slots_played[early].min()} of its "
                    f"{self.scenario.horizon} slots, so it has no score; leave that one out"
                )
            actions, state = policy(
                self._joined(seen, count),
                masks,
                state=state,
                episode_start=np.full(count, not step),
            )
            if wrong := [part.shape for part in leaves(actions) if part.shape[:1] != (count,)]:
                raise ValueError(
                    f"the policy must give one action for each of a batch of {count} observations, "
                    f"but gave shape {wrong[0]}"
                )
            actions = take_rows(actions, padded)
            if xp is not np:  # wrappers that give tensors take them too
                actions = each_array(partial(xp.asarray, device=leaves(seen[0])[0].device), actions)
            for index in np.flatnonzero(unfinished.reshape(-1, width).any(axis=1)).tolist():
                rows = slice(index * width, (index + 1) * width)
                own = take_rows(actions, index if self._interface == "single" else rows)
                seen[index], _, *ends, _ = copies[index].step(own)
                ended[rows] = ends[0] | ends[-1]
        raise ValueError("the wrappers do not pass steps on to their environment")

    def _joined(self, parts: Sequence[Any], count: int) -> Any:
        xp = namespace_of(parts[0])
        stack = np.array if xp is np else xp.stack  # NumPy's own stack is slow on many small rows
        join = stack if self._interface == "single" else xp.concat
        return each_array(lambda *arrays: join(arrays)[:count], *parts)

    def _masks(self, copies: Sequence[Any], count: int) -> Any:
        def masks(copy: Any) -> Any:
            if self._interface == "single":
                return copy.get_wrapper_attr("action_masks")()
            own = getattr(copy, "action_masks", None)
            return own() if own else copy.env_method("action_masks")

        return self._joined([np.asarray(masks(copy)) for copy in copies], count)
