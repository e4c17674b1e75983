"""Playing one agent on many episodes."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from macenv import dynamics
from macenv.channels import streams
from macenv.episodes import Draws, Episodes, blocks, checked_actions, draw, given_draws
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.scoring import intervals
from macenv.scoring.predictor import Predictor
from macenv.scoring.transforms import on_raw_observations, warn_of_wrappers
from macenv.support import checks
from macenv.support.arrays import Floats, Ints

MAX_EPISODES = 100_000_000
_BATCH_USERS, _BATCH_GAINS = 2**16, 2**23


class Agent(Protocol):
    """Anything with Stable-Baselines3's `predict`, for one observation or a batch."""

    def predict(
        self,
        observation: Any,
        /,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Returns are in bit/s/Hz, summed over an episode's slots."""

    returns: Floats = field(repr=False)
    mean: float
    ci: intervals.Interval
    """The 95% interval of the mean."""
    seconds_per_decision: float
    """The agent's own time for one slot of one episode, when asked in batches."""
    blocks: Ints | None = field(default=None, repr=False)
    """On a trace, the stretch of time that each episode lies in. The interval allows for it."""

    def __str__(self) -> str:
        return (
            f"Mean return {self.mean:.5g} bit/s/Hz (95% interval {self.ci[0]:.5g} to "
            f"{self.ci[1]:.5g}) over {len(self.returns):,} episodes."
        )


def evaluate(
    agent: Agent,
    scenario: ScenarioLike,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    gains: ArrayLike | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Play `agent` on the episodes that an environment plays after `reset(seed=seed)`.

    On a trace, episodes come from its evaluation stretch. `gains`, of shape (episodes, T, N),
    are played in place of drawn ones.
    """
    warn_of_wrappers(scenario)
    scenario = as_scenario(scenario)
    if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
        raise ValueError(
            f"an agent needs to be an object with a predict method, got {agent!r}; "
            "macenv_agents.make_agent turns a name, a file or a class into an agent"
        )
    agent = on_raw_observations(agent)
    if isinstance(agent, Predictor):
        agent.check_against(scenario)
    seed = checks.integer("seed", seed, 0)
    given = None
    if gains is not None:
        given = checks.non_negative_array("gains", gains)
        if given.ndim != 3:
            raise ValueError(f"gains must have shape (episodes, T, N), got {given.shape}")
        episodes = len(given)
    returns = np.zeros(checks.integer("episodes", episodes, 1, MAX_EPISODES))
    seconds, labels = 0.0, []
    for start, stop in batches(scenario, len(returns)):
        if given is None:
            keys = streams.episode_keys(seed, start, stop)
            drawn = draw(scenario, keys, held_out=True)
            if (label := blocks(scenario, keys)) is not None:
                labels.append(label)
        else:
            drawn = given_draws(scenario, given[start:stop], (stop - start,))
        seconds += _play(agent, scenario, drawn, deterministic, returns[start:stop])
    labelled = np.concatenate(labels) if labels else None
    interval = intervals.mean_interval(returns, labelled)
    per_decision = seconds / (len(returns) * scenario.horizon)
    return Evaluation(returns, float(returns.mean()), interval, per_decision, labelled)


def batches(scenario: Scenario, episodes: int) -> Iterator[tuple[int, int]]:
    n_users, horizon, delay = scenario.channel.shape
    size = max(1, min(_BATCH_USERS, _BATCH_GAINS // (horizon + delay)) // n_users)
    for start in range(0, episodes, size):
        yield start, min(start + size, episodes)


def _play(
    agent: Agent, scenario: Scenario, draws: Draws, deterministic: bool, returns: Floats
) -> float:
    """Add each episode's rewards to `returns`, and give the seconds that the agent took."""
    episodes = Episodes(scenario, draws.episodes)
    observations, state, seconds = episodes.begin(draws), None, 0.0
    with foresight(agent, episodes):
        for slot in range(scenario.horizon):
            starts = np.full(draws.episodes, slot == 0)
            began = time.perf_counter()
            answer = agent.predict(
                observations, state=state, episode_start=starts, deterministic=deterministic
            )
            seconds += time.perf_counter() - began
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise ValueError("an agent's predict must return the pair (action, state)")
            actions, state = answer
            observations, received, _ = episodes.play(checked_actions(actions, episodes.left.shape))
            returns += dynamics.rate(received)
    return seconds


def foresight(agent: object, source: object) -> AbstractContextManager[object]:
    """Show `source`'s future gains to an agent that asks by having a `foreseeing` method."""
    return agent.foreseeing(source) if hasattr(agent, "foreseeing") else nullcontext()
