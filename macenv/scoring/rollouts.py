"""Playing any agent on given episodes. All that scores, records or diagnoses one starts here."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from macenv import dynamics
from macenv.episodes import Draws, Episodes, checked_actions
from macenv.scenario import Scenario
from macenv.scoring.predictor import Agent
from macenv.support.arrays import Floats, Floats32


class Slot(NamedTuple):
    """One slot of a batch of episodes, as the bare environment had it, whatever the wrappers."""

    observations: Floats32
    actions: Floats
    """Not yet clipped to the action space."""
    rewards: Floats
    seconds: float
    """The agent's own time."""


def rollout(
    agent: Agent, scenario: Scenario, draws: Draws, deterministic: bool = True
) -> Iterator[Slot]:
    """The T slots in which an agent that is `ready` plays `draws`."""
    episodes = Episodes(scenario, draws.episodes)
    observations, state = episodes.begin(draws), None
    if play_episodes := getattr(agent, "play_episodes", None):  # wrappers step their own copies
        played, seconds = play_episodes(draws, deterministic)
        for slot in range(scenario.horizon):
            actions = played[:, slot].copy()
            following, received, *_ = episodes.play(actions)
            yield Slot(observations, actions, dynamics.rate(received), seconds / scenario.horizon)
            observations = following
        return
    with foresight(agent, episodes):
        for slot in range(scenario.horizon):
            starts = np.full(draws.episodes, slot == 0)
            began = time.perf_counter()
            answer = agent.predict(
                observations, state=state, episode_start=starts, deterministic=deterministic
            )
            seconds = time.perf_counter() - began
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise ValueError(
                    "an agent's predict must return the pair (action, state); "
                    "macenv.as_agent adapts one that does not"
                )
            actions, state = checked_actions(answer[0], episodes.left.shape), answer[1]
            following, received, *_ = episodes.play(actions)
            yield Slot(observations, actions, dynamics.rate(received), seconds)
            observations = following


def foresight(agent: object, source: object) -> AbstractContextManager[object]:
    """Show `source`'s future gains to an agent that asks by having a `foreseeing` method."""
    return agent.foreseeing(source) if hasattr(agent, "foreseeing") else nullcontext()
