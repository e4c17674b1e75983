"""Whether a user's actions can depend on the other users, found by changing those in short trials.

Each check answers None if two trials that should be alike are not, since it then cannot tell.
Trials find the mistakes that people make. They are no defence against code that means to cheat.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from macenv.adapters import members, probes
from macenv.adapters.copying import Copier
from macenv.adapters.layers import interface
from macenv.adapters.members import Seat
from macenv.adapters.multi_agent import is_pettingzoo
from macenv.adapters.playing import Player
from macenv.adapters.policies import each_array, leaves
from macenv.episodes import Draws
from macenv.scenario import Scenario
from macenv.scoring.predictor import Predictor
from macenv.scoring.side_effects import OwnRandomness, rewinder
from macenv.support.arrays import Bools

_EPISODES, _NEIGHBOURS = 16, 4
_HUGE_REWARD = 1e3
_MOST_BYTES = 2**22
"""A larger array, such as a replay buffer, is not copied with the policy that holds it."""


def uses_rewards(player: Player) -> bool | None:
    """Whether the wrappers let rewards or bits change what a policy sees or does."""
    scenario = player.scenario

    def trial(reward: float) -> Any:
        player.given.false_reward = reward
        try:
            with OwnRandomness():
                seen, _, played = probes.trial(
                    player, probes.some_draws(scenario), scenario.horizon
                )
        finally:
            player.given.false_reward = None
        return *seen, played

    usual = trial(0.0)
    return not _alike(usual, trial(_HUGE_REWARD)) if _alike(usual, trial(0.0)) else None


def wrappers_mix_users(player: Player) -> bool | None:
    """Whether what one user sees or plays depends on the others' draws or actions."""

    def trial(changed: Bools) -> Any:
        def other_actions(actions: Any) -> Any:
            actions[:, changed] = np.roll(actions, 1, axis=0)[:, changed]
            return actions

        draws = _draws(player.scenario, changed, episodes=4)
        seen, _, played = probes.trial(player, draws, alter=lambda a: each_array(other_actions, a))
        return *seen, played.swapaxes(1, 2)

    n_users = player.scenario.n_users
    return _depends_on_others(trial, _halves(n_users, n_users))


def members_share_memory(seats: Sequence[Seat], scenario: Scenario) -> bool | None:
    """Whether a policy keeps something of one user's view that reaches another user's action.

    The trials are played by copies, so that the policies themselves play the scored episodes only.
    """
    policies = [model for seat in seats for model in seat.agent.models]
    if scenario.n_users == 1 or all(map(_has_no_memory, policies)):
        return False
    # One policy meets its users in turn, so its memory shows between neighbours.
    reach = _NEIGHBOURS if len(members.distinct(policies)) == 1 else scenario.n_users
    with suppress(Exception):  # not everything survives being copied
        return _share_memory(_SeatCopier(seats), scenario, reach)
    return _share_memory(_SeatCopier(seats, keep=policies), scenario, reach)


def _share_memory(copier: Copier, scenario: Scenario, reach: int) -> bool | None:
    slots = min(scenario.horizon, probes.FEW_SLOTS)

    def trial(changed: Bools) -> Any:
        seats, draws = copier.copy(), _draws(scenario, changed, _EPISODES)
        with ExitStack() as stack:
            # Every call gets the same noise, however much of it the calls before have drawn.
            for agent in members.distinct([seat.agent for seat in seats]):
                for caller in agent.callers:
                    caller.before_call = rewinder(caller.policy)
                    stack.callback(caller.before_call)
            return members.play(seats, scenario, draws, True, 0, slots)[0].swapaxes(1, 2)

    return _depends_on_others(trial, _halves(scenario.n_users, reach))


def _has_no_memory(policy: object) -> bool:
    """Our own agents have none, and SB3's models hand theirs back as `state`."""
    library = type(policy).__module__.split(".")[0]
    is_plain = not callable(getattr(policy, "__dict__", {}).get("predict"))
    if isinstance(policy, Predictor):
        return is_plain and library.startswith("macenv")
    return is_plain and library in ("stable_baselines3", "sb3_contrib")


class _SeatCopier(Copier):
    """Copies what a policy could remember in, and leaves what is large or holds a resource."""

    def __init__(self, seats: Sequence[Seat], keep: Sequence[Any] = ()) -> None:
        self._keep = set(map(id, keep))
        super().__init__(seats)

    def _in_common(self, item: Any) -> Any:
        kind, torch = type(item), sys.modules.get("torch")
        is_large = kind is np.ndarray and item.nbytes > _MOST_BYTES
        is_weight = torch and issubclass(kind, torch.nn.Parameter)
        is_env = interface(item) or is_pettingzoo(item) or kind is Player
        is_model = hasattr(kind, "predict") and _has_no_memory(item)
        kept = id(item) in self._keep or hasattr(kind, "__del__")
        return item if kept or is_large or is_weight or is_env or is_model else None


def _depends_on_others(trial: Callable[[Bools], Any], halves: list[Bools]) -> bool | None:
    """`trial` plays with some users changed, and gives arrays by episode and user."""
    if not halves:
        return False

    def run(changed: Bools) -> Any:
        with OwnRandomness(), warnings.catch_warnings(action="ignore"):
            return trial(changed)

    nobody = np.zeros_like(halves[0])
    run(nobody)  # what is kept in a global variable is then the same before each of the next two
    usual = run(nobody)
    if not _alike(usual, run(nobody)):
        return None
    return not all(_alike(usual, run(each), np.s_[:, ~each]) for each in halves)


def _halves(n_users: int, reach: int) -> list[Bools]:
    """Sets of users. Of any two less than `reach` apart, some set holds each without the other."""
    bits = range((min(n_users, reach) - 1).bit_length())
    return [(np.arange(n_users) >> bit) % 2 == side for bit in bits for side in (0, 1)]


def _draws(scenario: Scenario, changed: Bools, episodes: int) -> Draws:
    """The same episodes in every trial, but for the users that are `changed`."""
    both = probes.some_draws(scenario, 2 * episodes)
    return members.each_part(both, lambda part: np.where(changed, part[episodes:], part[:episodes]))


def _alike(first: Any, second: Any, part: Any = ...) -> bool:
    """Up to rounding, which in linear algebra can change with an array's place in memory."""
    ours, theirs = leaves(first), leaves(second)
    return len(ours) == len(theirs) and all(
        np.allclose(a[part], b[part], rtol=1e-5, atol=1e-6, equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )
