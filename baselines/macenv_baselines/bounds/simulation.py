"""The expected return of a built-in agent, as an interval that may serve as a bound."""

from collections.abc import Iterator

import numpy as np

from macenv import Scenario
from macenv.channels import streams
from macenv.channels.base import Shape
from macenv.channels.synthetic import synthetic_channel
from macenv.episodes import Draws, draw
from macenv.scoring.intervals import Interval
from macenv.scoring.rollouts import rollout
from macenv.support import progress
from macenv.support.arrays import Floats
from macenv_baselines.adp.agent import why_model_differs
from macenv_baselines.adp.sampling import power_of_two
from macenv_baselines.adp.tails import ImportanceSampler
from macenv_baselines.baseline import Analytic
from macenv_baselines.bounds.bracket import REPLICATES, margin
from macenv_baselines.cache import Arrays, cached

SEED = 2**30 + 2
_GAINS = 2**20  # played at an effort of 1
_MOST_AT_ONCE = 2**22


def oversamples_rare_gains(scenario: Scenario) -> bool:
    """Whether episodes are quasi-random, with rare gains oversampled, and not the usual ones."""
    return scenario.harvest is None and not why_model_differs(scenario)


def simulated_return(agent: Analytic, effort: float, cache: bool) -> Interval:
    """An interval twice as wide as the 95% one, so that the best of several ends still holds."""

    def solve() -> Arrays:
        batches = _batch_means(agent, effort)
        return {"interval": batches.mean() + 2 * margin(batches) * np.array([-1, 1])}

    settings = [type(agent).__name__, effort]
    low, high = cached("return", agent.scenario, settings, solve, cache)["interval"].tolist()
    return max(low, 0.0), high


def _batch_means(agent: Analytic, effort: float) -> Floats:
    scenario = agent.scenario
    size = scenario.n_users * (scenario.horizon + scenario.csi_delay)
    count = power_of_two(min(_GAINS * effort / REPLICATES, _MOST_AT_ONCE) / size, 2, 2**18)
    together = power_of_two(_MOST_AT_ONCE / (count * size), 1, REPLICATES)
    means = []
    with progress.task(f"simulating {agent.name}", REPLICATES * scenario.horizon) as advance:
        for draws, weights in _batches(scenario, count, together):
            returns = np.zeros(draws.episodes)
            for slot in rollout(agent, scenario, draws):
                returns += slot.rewards
                advance(together)
            means.append((returns * weights).reshape(together, count).sum(axis=1))
    return np.concatenate(means)


def _batches(scenario: Scenario, count: int, together: int) -> Iterator[tuple[Draws, Floats]]:
    """All the batches of `count` episodes with their weights, `together` at a time."""
    starts = range(0, REPLICATES * count, together * count)
    if not oversamples_rare_gains(scenario):
        for start in starts:
            keys = streams.episode_keys(SEED, start, start + together * count)
            yield draw(scenario, keys), np.full(len(keys), 1 / count)
        return
    shape = Shape(scenario.n_users, scenario.horizon + scenario.csi_delay)
    model = synthetic_channel(shape, scenario.channel.laws[0], scenario.correlation)
    sampler = ImportanceSampler(model, scenario.snr * scenario.peaks)
    rng = np.random.default_rng(SEED + 1)
    for _ in starts:
        gains, weights = zip(*[sampler.episodes(rng, count) for _ in range(together)], strict=True)
        yield Draws(np.concatenate(gains)), np.concatenate(weights)
