"""Playing one agent on many episodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from macenv.adapters import ready, warn_of_wrappers
from macenv.channels import streams
from macenv.episodes import Draws, blocks, draw, given_arrivals, given_gains
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.scoring import intervals
from macenv.scoring.predictor import Agent as Agent
from macenv.scoring.rollouts import rollout
from macenv.support import checks, progress
from macenv.support.arrays import Floats, Ints

MAX_EPISODES = 100_000_000
_BATCH_USERS, _BATCH_GAINS = 2**16, 2**23


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One agent's returns, in bit/s/Hz summed over an episode's slots, and their mean."""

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
    arrivals: ArrayLike | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Play `agent` on the episodes that an environment plays after `reset(seed=seed)`.

    On a trace, episodes come from its evaluation stretch. `gains` and, with harvesting,
    `arrivals`, each of shape (episodes, T, N), are played in place of drawn ones. `seed` also
    fixes any noise that the agent draws from the global generators, which are left as they were.

    Example:
        >>> from macenv import Scenario, evaluate
        >>> from macenv_baselines import EqualEnergy
        >>> result = evaluate(EqualEnergy(Scenario()), Scenario(), episodes=1000)
        >>> print(f"{result.mean:.2f} bit/s/Hz, from {result.ci[0]:.2f} to {result.ci[1]:.2f}")
        2.32 bit/s/Hz, from 2.28 to 2.35
    """
    source, scenario = scenario, as_scenario(scenario)
    agent = ready(agent, scenario)
    warn_of_wrappers(source, agent)
    seed = checks.integer("seed", seed, 0)
    given = _given(scenario, gains=gains, arrivals=arrivals)
    episodes = min(map(len, given.values()), default=episodes)
    returns = np.zeros(checks.integer("episodes", episodes, 1, MAX_EPISODES))
    seconds, labels = 0.0, []
    with progress.task("playing episodes", len(returns) * scenario.horizon) as advance:
        for start, stop in batches(scenario, len(returns)):
            parts = {name: each[start:stop] for name, each in given.items()}
            if len(parts) == (1 if scenario.harvest is None else 2):
                drawn = Draws(**parts)
            else:
                keys = streams.episode_keys(seed, start, stop)
                drawn = draw(scenario, keys, held_out=True)._replace(**parts)
                if (label := blocks(scenario, keys)) is not None:
                    labels.append(label)
            for slot in rollout(agent, scenario, drawn, deterministic, (seed, start)):
                returns[start:stop] += slot.rewards
                seconds += slot.seconds
                advance(stop - start)
    labelled = np.concatenate(labels) if labels else None
    interval = intervals.mean_interval(returns, labelled)
    intervals.warn_if_few_carry(returns, labelled)
    per_decision = seconds / (len(returns) * scenario.horizon)
    return Evaluation(returns, float(returns.mean()), interval, per_decision, labelled)


def _given(scenario: Scenario, **named: ArrayLike | None) -> dict[str, Floats]:
    """The parts of the episodes that the caller gave, in the form of drawn ones."""
    given = {}
    for name, read in ("gains", given_gains), ("arrivals", given_arrivals):
        if (part := named[name]) is not None:
            array = checks.non_negative_array(name, part)
            if array.ndim != 3 or not len(array):
                raise ValueError(f"{name} must have shape (episodes, T, N), got {array.shape}")
            given[name] = read(scenario, array, array.shape[:1])
    if "arrivals" in given and scenario.harvest is None:
        raise ValueError("arrivals need a scenario with a harvest")
    if len({len(each) for each in given.values()}) > 1:
        raise ValueError("gains and arrivals must be given for the same number of episodes")
    return given


def batches(scenario: Scenario, episodes: int) -> Iterator[tuple[int, int]]:
    n_users, horizon, delay = scenario.channel.shape
    size = max(1, min(_BATCH_USERS, _BATCH_GAINS // (horizon + delay)) // n_users)
    for start in range(0, episodes, size):
        yield start, min(start + size, episodes)
