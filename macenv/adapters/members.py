"""A team's members on one scenario: each is asked about its own user, and nothing else."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from macenv.adapters import mismatches, multi_agent
from macenv.adapters.policies import Caller, each_array, leaves
from macenv.adapters.wrapped import PASS_AS_TEAM, Wrapped
from macenv.episodes import Draws, Episodes, checked_actions
from macenv.scenario import Scenario
from macenv.spaces import Layout, local_observations, scenario_spaces
from macenv.support.arrays import Floats, Floats32


def distinct(items: Sequence[Any]) -> list[Any]:
    return list({id(each): each for each in items}.values())


def each_part(draws: Draws, function: Callable[..., Floats], *arguments: Any) -> Draws:
    """Apply `function` to the gains, and to any arrivals."""
    return Draws(*(function(part, *arguments) for part in draws if part is not None))


@contextmanager
def _asking(user: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"The member for user_{user} was given a batch of that user's own views.")
        raise


def _one_each(actions: Any, rows: int, user: int) -> Any:
    """A member's bare actions, as one number a row."""
    if not isinstance(actions, np.ndarray) or actions.shape not in ((rows, 1), (rows,)):
        raise ValueError(
            f"the member for user_{user} must give actions of shape ({rows}, 1), one for each row "
            f"of a batch of that user's views, but gave {getattr(actions, 'shape', actions)}"
        )
    return actions.reshape(rows)


def _states(state: Any, count: int) -> Sequence[Any]:
    if state is not None and not (isinstance(state, tuple) and len(state) == count):
        raise ValueError("a team's state must be None, or what its predict last returned")
    return state or [None] * count


def _joined(states: Sequence[Any]) -> tuple[Any, ...] | None:
    return None if all(each is None for each in states) else tuple(states)


class EachUser:
    """One policy for each user, behind a call on observations by episode and user."""

    def __init__(self, policies: Sequence[Any]) -> None:
        self.policies, self.callers = policies, [Caller(each) for each in policies]
        self.name = Wrapped(policies[0]).name

    def predict(
        self, seen: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        rows, chosen, states = len(leaves(seen)[0]), [], []
        for user, own_state in enumerate(_states(state, len(self.callers))):
            # A copy, as a slice would keep the other users' numbers within reach.
            own = each_array(lambda part, user=user: np.asarray(part)[:, user].copy(), seen)
            with _asking(user):
                actions, own_state = self.callers[user](
                    own, state=own_state, episode_start=episode_start, deterministic=deterministic
                )
            if any(part.shape[:1] != (rows,) for part in leaves(actions)):
                _one_each(actions, rows, user)
            chosen.append(each_array(np.copy, actions))  # a shared policy may reuse its array
            states.append(own_state)
        return each_array(lambda *parts: np.stack(parts, axis=1), *chosen), _joined(states)


class WrappedUsers(Wrapped):
    """All users' policies, with the wrappers of an environment from `multi_agent.by_user`."""

    def __init__(self, policy: EachUser, through: Any) -> None:
        super().__init__(policy, through)
        self.models, self.callers = distinct(policy.policies), policy.callers

    def _check_spaces(self, scenario: Scenario, env: Any = None) -> None:
        bare = scenario_spaces(scenario.user(0))
        if spaces := bare if env is None else multi_agent.user_spaces(env):
            for model in self.models:
                mismatches.check_spaces(model, spaces, "for one user", PASS_AS_TEAM)

    def _ask(self, batch: Floats32, **arguments: Any) -> tuple[Any, Any]:
        actions, state = super()._ask(local_observations(batch, self.scenario), **arguments)
        _one_each(actions[:, 0], len(batch), 0)
        return actions.reshape(len(batch), -1), state


class Seat(NamedTuple):
    """An agent, and the users that it acts for.

    That is one user, unless the agent is a `WrappedUsers`. Such an agent plays every user, since
    its wrappers expect them all, and only its actions for `users` count.
    """

    agent: Wrapped
    users: list[int]


def act(
    seats: Sequence[Seat], layout: Layout, batch: Floats32, state: Any, **arguments: Any
) -> tuple[Floats, Any]:
    """The actions (batch, N) for central observations, and the next state. Empty seats give 0."""
    actions, states = np.zeros((len(batch), layout.n_users)), []
    for (agent, users), own_state in zip(seats, _states(state, len(seats)), strict=True):
        if isinstance(agent, WrappedUsers):
            chosen, own_state = agent.predict(batch, own_state, **arguments)
            actions[:, users] = chosen[:, users]
        else:
            (user,) = users
            view = batch.take(layout.user_columns(user), axis=1)  # a new array
            with _asking(user):
                chosen, own_state = agent.predict(view, own_state, **arguments)
            actions[:, user] = _one_each(chosen, len(batch), user)
        states.append(own_state)
    return actions, _joined(states)


def play(
    seats: Sequence[Seat],
    scenario: Scenario,
    draws: Draws,
    deterministic: bool,
    seed: int,
    slots: int,
) -> tuple[Floats, float]:
    """The bare actions (episodes, slots, N) of the first `slots`, and the members' seconds.

    What a user sees follows from its own draws and actions. So a member whose wrappers must be
    stepped can play its episodes apart from the others.
    """
    actions, seconds = np.zeros((draws.episodes, slots, scenario.n_users)), 0.0
    if direct := [seat for seat in seats if seat.agent.player is None]:
        episodes, layout = Episodes(scenario, draws.episodes), Layout.of(scenario)
        seen, state = episodes.begin(draws), None
        for slot in range(slots):
            starts, began = np.full(draws.episodes, slot == 0), time.perf_counter()
            actions[:, slot], state = act(
                direct, layout, seen, state, episode_start=starts, deterministic=deterministic
            )
            seconds += time.perf_counter() - began
            seen = episodes.play(checked_actions(actions[:, slot], episodes.left.shape))[0]
    for agent, users in seats:
        if agent.player is not None:
            together = isinstance(agent, WrappedUsers)
            own = draws if together else each_part(draws, np.take, users, -1)
            played = agent.play_episodes(own, deterministic, seed + users[0], slots)
            assert played is not None
            actions[..., users] = played[0][..., users] if together else played[0]
            seconds += played[1]
    return actions, seconds
