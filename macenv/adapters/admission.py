"""What may be a member of a team, and the reasons for refusing the rest."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from macenv.adapters import leaks, multi_agent
from macenv.adapters.members import WrappedUsers
from macenv.adapters.wrapped import Adapter, Wrapped
from macenv.scenario import as_scenario
from macenv.scoring.predictor import Predictor
from macenv.spaces import Layout

_SEES_THE_FUTURE = "it sees the future, and a member may see only what its user has seen so far"
_USES_REWARDS = (
    "its wrappers use rewards or bits, which tell of the other users, so it cannot be in a team; "
    "train it without those wrappers"
)
_MIXES_USERS = (
    "its wrappers let one user's view or action depend on the other users, so it cannot be in a "
    "team; train it without those wrappers, or keep state() for its critic"
)


def one_by_one(members: Any) -> list[Any] | None:
    """The members by user; None if one plays all."""
    torch = sys.modules.get("torch")
    if isinstance(members, Mapping) or (torch and isinstance(members, torch.nn.ModuleDict)):
        if members and set(members) != set(names := Layout(len(members)).user_names):
            raise ValueError(
                f"a dict of {len(names)} members needs the names user_0 to {names[-1]}, as in "
                f"parallel_env's possible_agents, got {list(members)}"
            )
        members = [members[name] for name in Layout(len(members)).user_names]
    if not (isinstance(members, list | tuple) or (torch and type(members) is torch.nn.ModuleList)):
        return None
    if not len(members):
        raise ValueError("a team needs a member for each user, or one for all; got none")
    return list(members)


@contextmanager
def naming(user: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"the member for user_{user}: {error}") from error


def as_member(given: Any, through: Any) -> Wrapped:
    if isinstance(given, Adapter) and not isinstance(given, Wrapped):
        raise ValueError("it is a whole team; give the policy that plays one user")
    member = given if isinstance(given, Wrapped) else Wrapped(given)
    if through is not None:
        if member is given and member.source is not None:
            raise ValueError("it has its wrappers already; leave out through, or give its policy")
        member = Wrapped(member.policy, through)
    if hasattr(member, "foreseeing"):
        raise ValueError(_SEES_THE_FUTURE)
    own = None
    if member.source is not None and not multi_agent.is_in(member.source):
        with suppress(Exception):  # a function, or a mixed or closed batch, has no scenario
            own = as_scenario(member.source)
    made_for = member.policy if isinstance(member.policy, Predictor) else own
    if made_for is not None and made_for.n_users > 1:
        raise ValueError(
            f"it is made for {made_for.n_users} users at once, and is an agent as it stands; a "
            "member plays one user, so make it for scenario.user(i), or train it on parallel_env"
        )
    if own:  # so a mistake shows on the line that made it
        keeps_to_itself(member.on(own))
    return member


def keeps_to_itself(agent: Wrapped) -> bool:
    """Refuse wrappers that show more than a user's own past. False if that cannot be checked."""
    if hasattr(agent, "foreseeing"):
        raise ValueError(_SEES_THE_FUTURE)
    if agent.player is None:
        return True
    if rewards := leaks.uses_rewards(agent.player):
        raise ValueError(_USES_REWARDS)
    if mixes := isinstance(agent, WrappedUsers) and leaks.wrappers_mix_users(agent.player):
        raise ValueError(_MIXES_USERS)
    return None not in (rewards, mixes)
