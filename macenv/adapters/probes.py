"""What wrappers do, found by playing a few episodes through them with random actions."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector.utils import batch_space

from macenv.adapters.layers import Layers, library_name, single_spaces
from macenv.adapters.playing import Player
from macenv.adapters.policies import each_array, leaves, take_rows, to_numpy
from macenv.channels import streams
from macenv.episodes import Draws, Episodes, draw
from macenv.scenario import Scenario
from macenv.support.arrays import Floats, Floats32

FEW_SLOTS = 8


class _Trial(NamedTuple):
    """What passed through the wrappers in one play with random actions."""

    seen: list[Any]
    """By step, the observations that reached the policy."""
    chosen: list[Any]
    """By step, the policy's actions."""
    played: Floats
    """(episodes, slots, N): the actions that reached the bare environment."""


def some_draws(scenario: Scenario, episodes: int = 2) -> Draws:
    return draw(scenario, streams.episode_keys(0, 0, episodes), held_out=True)


def trial(
    player: Player, draws: Draws, slots: int = FEW_SLOTS, alter: Any = None, **options: Any
) -> _Trial:
    """Every trial has the same random actions, unless the function `alter` changes them."""
    seen, chosen = [], []
    space = batch_space(copy.deepcopy(single_spaces(player.layers.env)[1]), draws.episodes)
    space.seed(0)
    player.seed(0)

    def policy(observations: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        seen.append(each_array(to_numpy, observations))
        chosen.append(space.sample())
        return alter(chosen[-1]) if alter else chosen[-1], None

    with warnings.catch_warnings(action="ignore"):
        played, _ = player.play(policy, draws, min(slots, player.scenario.horizon), **options)
    return _Trial(seen, chosen, played)


def _equal(first: Any, second: Any) -> bool:
    try:
        np.testing.assert_equal(first, second)
    except (AssertionError, ValueError):
        return False
    return True


def _bare_observations(scenario: Scenario, draws: Draws, played: Floats) -> list[Floats32]:
    episodes = Episodes(scenario, draws.episodes)
    first = episodes.begin(draws)
    return [first, *(episodes.play(slot.copy())[0] for slot in played.swapaxes(0, 1)[:-1])]


def changes_nothing(player: Player) -> bool:
    """Whether a policy sees the bare observations, and has its own actions played."""
    scenario = player.scenario
    draws = some_draws(scenario, max(2, min(64, 2000 // scenario.horizon)))
    extremes = draws.gains[::2]  # a view; a wrapper may clip only very large or small gains
    extremes *= 10 ** np.random.default_rng(0).uniform(-6, 6, extremes.shape)
    seen, chosen, played = trial(player, draws, scenario.horizon)
    if player.given.lifted_limit:
        return False
    same_actions = _equal(np.clip(chosen, -1, 1), np.clip(played.swapaxes(0, 1), -1, 1))
    return same_actions and _equal(seen, _bare_observations(scenario, draws, played))


def reach_time_limits(player: Player) -> None:
    """Play whole episodes, so that a time limit that would cut them leaves its caveat."""
    if any(library_name(layer) == "TimeLimit" for layer in player.originals):
        trial(player, some_draws(player.scenario), player.scenario.horizon)


def shows_negatives(player: Player) -> bool:
    """Whether a policy sees any number below 0, as it never does on the bare environment."""
    seen = trial(player, some_draws(player.scenario, 32)).seen
    return any((array < 0).any() for array in leaves(tuple(seen)))


def remembers(player: Player) -> bool:
    """Whether the wrappers need more than the present observation, as a frame stack does."""
    draws, horizon = some_draws(player.scenario), player.scenario.horizon
    seen, chosen, played = trial(player, draws, horizon)
    bare = _bare_observations(player.scenario, draws, played)

    def is_the_same_alone(slot: int) -> bool:
        alone = trial(player, draws, 1, lambda _: chosen[slot], observations=bare[slot][:, None])
        return _equal((alone.seen, alone.played[:, 0]), ([seen[slot]], played[:, slot]))

    slots = {*range(horizon)[:FEW_SLOTS], *np.linspace(0, horizon - 1, FEW_SLOTS, dtype=int)}
    return len(seen) != horizon or not all(map(is_the_same_alone, slots))


def carries_over(player: Player) -> bool:
    """Whether an episode changes what the wrappers do in the next."""
    draws = some_draws(player.scenario)
    copies = player.copies(draws.episodes)
    _, second, third = (trial(player, draws, copies=copies) for _ in range(3))
    return not _equal(second, third) and _is_repeatable(player, draws)


def _is_repeatable(player: Player, draws: Draws) -> bool:
    """It is not if the wrappers draw from a generator that we do not seed."""
    return _equal(trial(player, draws), trial(player, draws))


def copies_interfere(player: Player) -> bool:
    """Whether one copy's episodes depend on another's, as through a global or a class attribute."""
    width = player.num_envs
    draws, twice = some_draws(player.scenario, 2 * width), np.arange(2 * width) % width
    beside_another = trial(player, draws)
    beside_itself = trial(player, draws.take(twice), alter=lambda each: take_rows(each, twice))
    steps = min(len(beside_another.seen), len(beside_itself.seen))
    both = [(*each.seen[:steps], each.played) for each in (beside_another, beside_itself)]
    return not _equal(*(take_rows(each, slice(width)) for each in both))


def members_differ(layers: Layers) -> bool:
    """Whether a batch's environments have different wrappers, or the same in different states."""
    members = [Layers(member, layers.scenario) for member in layers.members]
    if len(members) < 2 or not any(each.active for each in members):
        return False
    draws = some_draws(layers.scenario)
    if not _is_repeatable(Player(members[0]), draws):  # so only their names can be compared
        return len({tuple(type(layer).__name__ for layer in each.active) for each in members}) > 1
    first, *others = (trial(Player(each), draws) for each in members)
    return not all(_equal(first, other) for other in others)
