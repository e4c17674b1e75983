"""Playing any agent on given episodes. All that scores, records or diagnoses one starts here."""

import time
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from macenv import dynamics
from macenv.episodes import Draws, Episodes, checked_actions
from macenv.scenario import Scenario
from macenv.scoring.predictor import Agent, Predictor
from macenv.scoring.side_effects import OwnRandomness, evaluation_mode, networks_of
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
    agent: Agent, scenario: Scenario, draws: Draws, deterministic: bool = True, key: object = None
) -> Iterator[Slot]:
    """The T slots in which an agent that is `ready` plays `draws`.

    The caller's global generators and networks are left as they were. The agent's own noise follows
    from `draws` and from `key`, such as the seed and the number of the first episode, which tells
    apart batches whose draws are the same.
    """
    episodes = Episodes(scenario, draws.episodes)
    observations, state = episodes.begin(draws), None
    is_ours = isinstance(agent, Predictor)  # and so has no noise and no network to look after
    seed = zlib.crc32(draws.gains[:64].tobytes() + repr(key).encode())
    randomness = nullcontext() if is_ours else OwnRandomness(seed)
    networks = [] if is_ours else networks_of(agent)
    with randomness:  # an agent may have to step its wrappers through whole episodes in advance
        planned = getattr(agent, "play_episodes", lambda *_: None)(draws, deterministic, seed)
    with foresight(agent, episodes):
        for slot in range(scenario.horizon):
            if planned:
                actions, seconds = planned[0][:, slot].copy(), planned[1] / scenario.horizon
            else:
                with randomness, evaluation_mode(networks):
                    actions, state, seconds = _ask(agent, observations, state, slot, deterministic)
                actions = checked_actions(actions, episodes.left.shape)
            following, received, *_ = episodes.play(actions)
            yield Slot(observations, actions, dynamics.rate(received), seconds)
            observations = following


def _ask(
    agent: Agent, observations: Floats32, state: Any, slot: int, deterministic: bool
) -> tuple[Any, Any, float]:
    starts, began = np.full(len(observations), slot == 0), time.perf_counter()
    answer = agent.predict(
        observations, state=state, episode_start=starts, deterministic=deterministic
    )
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise ValueError(
            "an agent's predict must return the pair (action, state); "
            "macenv.as_agent adapts one that does not"
        )
    return *answer, time.perf_counter() - began


def foresight(agent: object, source: object) -> AbstractContextManager[object]:
    """Show `source`'s future gains to an agent that asks by having a `foreseeing` method."""
    return agent.foreseeing(source) if hasattr(agent, "foreseeing") else nullcontext()
