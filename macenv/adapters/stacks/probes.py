"""What a stack does, found by playing a few episodes with random actions."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from macenv.adapters.stacks.playing import Stack, View, each_array, take_rows
from macenv.adapters.stacks.survey import Survey
from macenv.channels import streams
from macenv.episodes import Draws, Episodes, draw
from macenv.scenario import Scenario
from macenv.support.arrays import Floats, Floats32

_FEW_SLOTS = 8


class _Trial(NamedTuple):
    seen: list[Any]
    chosen: list[Any]
    """By step, above the wrappers."""
    played: Floats
    """(episodes, slots, N), beneath them."""


def some_draws(scenario: Scenario, episodes: int) -> Draws:
    return draw(scenario, streams.episode_keys(0, 0, episodes), held_out=True)


def _trial(
    stack: Stack,
    draws: Draws,
    slots: int,
    script: Floats32 | None = None,
    copies: Sequence[Any] | None = None,
    alter: Callable[[Any], Any] = lambda actions: actions,
) -> _Trial:
    seen, chosen = [], []

    def decide(view: View) -> Any:
        samples = [stack.action_space.sample() for _ in range(draws.episodes)]
        seen.append(view.observations)
        chosen.append(each_array(lambda *rows: np.array(rows), *samples))
        return alter(chosen[-1])

    stack.blueprint.seed(0)
    with warnings.catch_warnings(action="ignore"):
        return _Trial(seen, chosen, stack.play(draws, decide, slots, script, copies))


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


def _short(scenario: Scenario) -> tuple[Draws, int]:
    return some_draws(scenario, 2), min(scenario.horizon, _FEW_SLOTS)


def _always(actions: Any) -> Callable[[Any], Any]:
    return lambda _: actions


def is_harmless(stack: Stack) -> bool:
    """Whether a policy sees the bare observations, and has its own actions played."""
    scenario = stack.scenario
    draws = some_draws(scenario, max(2, min(64, 2000 // scenario.horizon)))
    extremes = draws.gains[::2]  # so that a rare clipping shows
    extremes *= 10 ** np.random.default_rng(0).uniform(-6, 6, extremes.shape)
    seen, chosen, played = _trial(stack, draws, scenario.horizon)
    if np.shape(chosen) != played.swapaxes(0, 1).shape:
        return False
    does_the_same = _equal(np.clip(chosen, -1, 1), np.clip(played.swapaxes(0, 1), -1, 1))
    return does_the_same and _equal(seen, _bare_observations(scenario, draws, played))


def shows_negatives(stack: Stack) -> bool:
    """Whether a policy sees any number below 0, as it never does on the bare environment."""
    found: list[bool] = []
    for seen in _trial(stack, some_draws(stack.scenario, 32), _short(stack.scenario)[1]).seen:
        each_array(lambda array: found.append(bool((array < 0).any())), seen)
    return any(found)


def remembers(stack: Stack) -> bool:
    """Whether the wrappers need more than the present observation, as a frame stack does."""
    (draws, first_slots), horizon = _short(stack.scenario), stack.scenario.horizon
    seen, chosen, played = _trial(stack, draws, horizon)
    if len(seen) != horizon:
        return True
    bare = _bare_observations(stack.scenario, draws, played)
    for slot in {*range(first_slots), *np.linspace(0, horizon - 1, _FEW_SLOTS, dtype=int)}:
        alone = _trial(stack, draws, 1, bare[slot][:, np.newaxis], alter=_always(chosen[slot]))
        if not _equal((alone.seen, alone.played[:, 0]), ([seen[slot]], played[:, slot])):
            return True
    return False


def carries_over(stack: Stack) -> bool:
    """Whether an episode changes what the wrappers do in the next."""
    draws, slots = _short(stack.scenario)
    copies = stack.copies(draws.episodes)
    _, second, third = (_trial(stack, draws, slots, copies=copies) for _ in range(3))
    if _equal(second, third):
        return False
    return _equal(_trial(stack, draws, slots), _trial(stack, draws, slots))  # or it is just random


def copies_interfere(stack: Stack) -> bool:
    """Whether one copy's episodes depend on another's, as through a global or a class attribute."""
    width, slots = stack.width, _short(stack.scenario)[1]
    draws, twins = some_draws(stack.scenario, 2 * width), np.arange(2 * width) % width

    def of_the_first(trial: _Trial) -> list[Any]:
        return [take_rows(each, slice(width)) for each in (*trial.seen, trial.played)]

    beside_others = _trial(stack, draws, slots)
    beside_twins = _trial(stack, draws.take(twins), slots, alter=partial(take_rows, rows=twins))
    steps = min(len(beside_others.seen), len(beside_twins.seen))
    first, second = of_the_first(beside_others), of_the_first(beside_twins)
    return not _equal([*first[:steps], first[-1]], [*second[:steps], second[-1]])


def copies_differ(survey: Survey) -> bool:
    """Whether a batch's copies have different wrappers, or the same in different states."""
    surveys = [Survey(copy, survey.scenario) for copy in survey.copies]
    if len(surveys) < 2 or not any(each.active for each in surveys):
        return False
    short = _short(survey.scenario)
    first, again, *others = (_trial(Stack(each), *short) for each in [surveys[0], *surveys])
    if _equal(first, again):
        return not all(_equal(first, other) for other in others)
    # They draw from a generator that we cannot seed, so only their names can be compared.
    return len({tuple(type(layer).__name__ for layer in each.active) for each in surveys}) > 1
