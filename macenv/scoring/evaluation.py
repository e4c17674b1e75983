"""Playing one agent on many episodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from macenv.channels import streams
from macenv.episodes import blocks, draw, given_draws
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.scoring import intervals
from macenv.scoring.predictor import Agent as Agent
from macenv.scoring.rollouts import ready, rollout
from macenv.scoring.transforms import warn_of_wrappers
from macenv.support import checks, progress
from macenv.support.arrays import Floats, Ints

MAX_EPISODES = 100_000_000
_BATCH_USERS, _BATCH_GAINS = 2**16, 2**23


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
    agent = ready(agent, scenario)
    seed = checks.integer("seed", seed, 0)
    given = None
    if gains is not None:
        given = checks.non_negative_array("gains", gains)
        if given.ndim != 3:
            raise ValueError(f"gains must have shape (episodes, T, N), got {given.shape}")
        episodes = len(given)
    returns = np.zeros(checks.integer("episodes", episodes, 1, MAX_EPISODES))
    seconds, labels = 0.0, []
    with progress.task("playing episodes", len(returns) * scenario.horizon) as advance:
        for start, stop in batches(scenario, len(returns)):
            if given is None:
                keys = streams.episode_keys(seed, start, stop)
                drawn = draw(scenario, keys, held_out=True)
                if (label := blocks(scenario, keys)) is not None:
                    labels.append(label)
            else:
                drawn = given_draws(scenario, given[start:stop], (stop - start,))
            for slot in rollout(agent, scenario, drawn, deterministic):
                returns[start:stop] += slot.rewards
                seconds += slot.seconds
                advance(stop - start)
    labelled = np.concatenate(labels) if labels else None
    interval = intervals.mean_interval(returns, labelled)
    per_decision = seconds / (len(returns) * scenario.horizon)
    return Evaluation(returns, float(returns.mean()), interval, per_decision, labelled)


def batches(scenario: Scenario, episodes: int) -> Iterator[tuple[int, int]]:
    n_users, horizon, delay = scenario.channel.shape
    size = max(1, min(_BATCH_USERS, _BATCH_GAINS // (horizon + delay)) // n_users)
    for start in range(0, episodes, size):
        yield start, min(start + size, episodes)
