"""Policies for single users, joined into one agent."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from macenv.adapters import leaks, members, multi_agent
from macenv.adapters.admission import as_member, keeps_to_itself, naming, one_by_one
from macenv.adapters.members import EachUser, Seat, WrappedUsers, distinct
from macenv.adapters.policies import PolicyLike
from macenv.adapters.wrapped import Adapter, Through, Wrapped, built, check_playable, is_builder
from macenv.episodes import Draws
from macenv.scenario import HasScenario, Scenario, as_scenario
from macenv.scoring.predictor import Predictor
from macenv.scoring.side_effects import OwnRandomness
from macenv.spaces import Layout
from macenv.support import caveats
from macenv.support.arrays import Floats, Floats32

Members: TypeAlias = PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike]

_SHARES_MEMORY = (
    "these members keep something between calls through which one user's view reaches another's "
    "action; give each user an object of its own, as in as_team([Member() for _ in users]), or "
    "have predict return its memory as `state`"
)
UNCHECKED = (
    "it does not count as a team: it acts differently each time that the same episodes are played, "
    "so nothing has checked that each user acts on its own view alone; draw any noise from "
    "np.random or from a generator that it holds"
)


def as_team(members: Members, through: Through | HasScenario | None = None) -> "Team":
    """Policies for single users as one agent, in which each acts on its own user's view alone.

    Each call to a member holds a batch of one user's views, and each user has its own `state`.
    A member that could learn of the others, through rewards, wrappers or shared memory, is refused.

    Args:
        members: One for all users, a list by user, or a dict by PettingZoo name (`user_0`, ...).
            Each is anything that `as_agent` takes or gives, for one user's view and action.
        through: The environment that the members were trained on, with its wrappers: `parallel_env`
            inside PettingZoo's, SuperSuit's or SB3's, `parallel_vector_env`, a one-user one, or a
            function that builds one from a scenario. By default it is a model's attached one.

    Example:
        >>> from macenv import as_team
        >>> team = as_team(lambda views: views[:, 1:2] - 1.5)  # spends more at a higher gain
        >>> team.predict([1.0, 1.0, 0.5, 2.0, 1.0])[0].tolist()
        [-1.0, 0.5]
    """
    if isinstance(members, Team) and through is None:
        return members
    team = Team(members, through)
    scenarios = filter(None, (multi_agent.scenario_of(env) for env in team.shared_envs()))
    return team.on(scenario) if (scenario := next(scenarios, None)) else team


class Team(Adapter):
    """What `as_team` makes. Seen from outside, it maps central observations to all the actions."""

    name = "team"

    def __init__(self, members: Members, through: Any = None) -> None:
        self._given, self._through = members, through
        if not (through is None or is_builder(through) or multi_agent.is_in(through)):
            check_playable(through)
        listed = one_by_one(members)
        self._count = None if listed is None else len(listed)
        made: dict[int, Wrapped] = {}
        for user, each in enumerate(listed or [members]):
            with naming(user):
                made[id(each)] = made.get(id(each)) or as_member(each, through)
        self._members = [made[id(each)] for each in listed or [members]]
        own_caveats = dict.fromkeys(str(each.caveat) for each in made.values() if each.caveat)
        self.caveat = "; ".join(own_caveats) or None
        told = self._members[0].told
        self.told = told if all(each.told is told for each in made.values()) else None
        self.scenario: Scenario | None = None
        self.decentralised = True
        """False only where trials could not check it, which a caveat then says."""
        self._seats: list[Seat] = []

    def __repr__(self) -> str:
        return f"<a team of {', '.join(dict.fromkeys(each.name for each in self._members))}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies of wrappers cannot be pickled, so the seats are made again when next needed."""
        kept = {
            name: getattr(self, name) for name in ("scenario", "decentralised", "name", "caveat")
        }
        return Team, (self._given, self._through), kept

    def shared_envs(self) -> list[Any]:
        """The members' environments that have an agent for each user."""
        return [each.source for each in self._members if multi_agent.is_in(each.source)]

    def on(self, scenario: Scenario) -> Self:
        team = copy.copy(self)
        with OwnRandomness():  # building wrappers runs the user's code
            team.scenario, team._seats = scenario, list(self._seat(scenario))
        checked = []
        for agent, users in {id(seat.agent): seat for seat in team._seats[::-1]}.values():
            with naming(users[0]):
                checked.append(keeps_to_itself(agent))
        if not (self.decentralised and self.scenario == scenario):  # or it was checked before
            if shared := leaks.members_share_memory(team._seats, scenario):
                raise ValueError(_SHARES_MEMORY)
            checked.append(shared is not None)
        team.decentralised = all(checked)
        return team

    def __copy__(self) -> Self:
        team = object.__new__(type(self))
        vars(team).update(vars(self))
        return team

    def _by_user(self, n_users: int) -> list[Wrapped]:
        if self._count not in (None, n_users):
            raise ValueError(
                f"this team has {self._count} members, but the scenario has {n_users} users; give "
                "one for each user, or a single member, not in a list, for all"
            )
        return self._members if self._count else self._members * n_users

    def _seat(self, scenario: Scenario) -> Iterator[Seat]:
        by_user = self._by_user(scenario.n_users)
        alone = [scenario.user(user) for user in range(scenario.n_users)]
        for user, member in enumerate(by_user):
            if isinstance(member.policy, Predictor):
                with naming(user):
                    member.policy.check_against(alone[user])
        by_source: dict[int, list[int]] = {}
        for user, member in enumerate(by_user):
            by_source.setdefault(id(member.source), []).append(user)
        for users in by_source.values():
            first = by_user[users[0]]
            if (env := self._shared_env(first.source, scenario)) is not None:
                policies = [(m if m.source is first.source else first).policy for m in by_user]
                with naming(users[0]):
                    together = WrappedUsers(EachUser(policies), multi_agent.by_user(env, scenario))
                    yield Seat(together.on(scenario), users)
                continue
            fitted: dict[tuple[int, str], Wrapped] = {}  # identical users need only one
            for user in users:
                if (key := (id(by_user[user]), repr(alone[user].to_dict()))) not in fitted:
                    with naming(user):
                        fitted[key] = by_user[user].on(alone[user])
                yield Seat(fitted[key], [user])

    def _shared_env(self, source: Any, scenario: Scenario) -> Any:
        """The environment that `source` is or builds, if it has an agent for each user."""
        if is_builder(source) and self._through is None:  # `as_agent` took it for one user
            return (
                built(source, scenario)
                if multi_agent.is_in(built(source, scenario.user(0)))
                else None
            )
        return env if multi_agent.is_in(env := built(source, scenario)) else None

    def warn(self) -> None:
        for agent in distinct([seat.agent for seat in self._seats]):
            agent.warn()
        if not self.decentralised:
            caveats.warn(UNCHECKED)

    def played_layers(self) -> list[Any]:
        return [layer for seat in self._seats for layer in seat.agent.played_layers()]

    def play_episodes(
        self, draws: Draws, deterministic: bool, seed: int
    ) -> tuple[Floats, float] | None:
        """The bare actions (episodes, T, N) and the members' seconds; None if `predict` will do."""
        if self.scenario is None or all(seat.agent.player is None for seat in self._seats):
            return None
        horizon = self.scenario.horizon
        return members.play(self._seats, self.scenario, draws, deterministic, seed, horizon)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Any]:
        """The actions for a central observation or a batch. Pass `state` back in the next slot."""
        if self.scenario is None:
            layout = self._layout_of(np.atleast_1d(np.asarray(observation)))
            seats = [Seat(each, [user]) for user, each in enumerate(self._by_user(layout.n_users))]
        else:
            self._seats = self._seats or self.on(self.scenario)._seats
            layout, seats = Layout.of(self.scenario), self._seats
        array = layout.checked(observation).astype(np.float32)
        batch = array.reshape(-1, layout.size)
        actions, state = members.act(
            seats, layout, batch, state, episode_start=episode_start, deterministic=deterministic
        )
        return actions.reshape(*array.shape[:-1], layout.n_users).astype(np.float32), state

    def _layout_of(self, observation: Floats) -> Layout:
        """Without a scenario, an observation's size and values must show how many users it has."""
        fix = "give this team its scenario first: make_agent(team, scenario)"
        if self.shared_envs() or any(is_builder(each.source) for each in self._members):
            raise ValueError(fix)
        size, first = observation.shape[-1], self._members[0]
        fitting = [
            layout
            for layout in (Layout(size // 2), Layout((size - 1) // 3, harvesting=True))
            if layout.size == size > 1 and self._count in (None, layout.n_users)
        ]
        if not fitting:
            users = f"{self._count} users" if self._count else "any number of users"
            raise ValueError(f"an observation of shape {observation.shape} does not fit {users}")
        if len(fitting) == 1:
            return fitting[0]
        if isinstance(first.policy, Predictor):
            return fitting[first.policy.harvesting]
        if first.source is not None:
            return fitting[as_scenario(first.source).harvest is not None]
        if shape := getattr(getattr(first.policy, "observation_space", None), "shape", None):
            return fitting[tuple(shape) == (fitting[1].alone.size,)]
        # Energies and arrivals are shares of a battery, so only gains exceed 1.
        possible = [x for x in fitting if all((y <= 1).all() for y in x.split(observation)[::2])]
        if len(possible) != 1:
            caveats.warn(
                f"an observation of {size} numbers was read as {fitting[0].n_users} users, but "
                f"could be {fitting[1].n_users} harvesting users; {fix}"
            )
        return (possible or fitting)[0]
