"""An agent's distance from the optimum, as the sum of its decisions' regrets.

For any online agent, the expected sum of `value - q` over an episode is the optimum less the
agent's expected return. The channel's luck is in neither term, so the sum has little noise.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from macenv import action_to_energy
from macenv.channels import streams
from macenv.episodes import draw
from macenv.evaluation import batches
from macenv.scenario import ScenarioLike, as_scenario
from macenv.scoring import intervals
from macenv.scoring.rollouts import Slot, rollout
from macenv.spaces import Layout
from macenv.support import caveats, checks, progress
from macenv.support.arrays import Floats
from macenv_agents.analysis.diagnosis import Diagnosis, Part
from macenv_agents.benchmark.labels import label_of
from macenv_agents.benchmark.prepared import PreparedAgent
from macenv_agents.benchmark.shares import BEYOND_LUCK
from macenv_agents.loading.registry import AgentLike
from macenv_baselines import GroundTruth, ground_truth

_GAIN_EDGES = (0.5, 1, 2, 4)
_GAIN_LABELS = (
    f"under {_GAIN_EDGES[0]}",
    *(f"{low} to {high}" for low, high in pairwise(_GAIN_EDGES)),
    f"over {_GAIN_EDGES[-1]}",
)
_MOST_STAGES = 10
_MOST_EPISODES = 5_000_000  # each keeps a regret for every row of the table


def diagnose(
    agent: AgentLike,
    scenario: ScenarioLike,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    deterministic: bool = True,
    resolution: float | None = None,
) -> Diagnosis:
    """How much return an agent loses against the optimal policy, in which slots and at which gains.

    It works wherever `ground_truth` does, on the episodes that `evaluate` plays.

    Args:
        agent: Anything that `make_agent` takes, wrapped agents included, but for the oracle.
        scenario: A scenario or an environment.
        episodes: How many episodes the agent plays.
        seed: Fixes those episodes.
        deterministic: For the agent's `predict`.
        resolution: For `ground_truth`.

    Example:
        >>> from macenv import Scenario
        >>> from macenv_agents import diagnose
        >>> found = diagnose("cec", Scenario(), episodes=2000)
        >>> found.by_slot.round(2).tolist()  # in bit/s/Hz
        [0.04, 0.02, 0.01, 0.0, 0.0]
    """
    target = as_scenario(scenario)
    episodes = checks.integer("episodes", episodes, 2, _MOST_EPISODES)
    seed = checks.integer("seed", seed, 0)
    with caveats.collected() as raised:
        truth = ground_truth(target, resolution)
        player = PreparedAgent(agent, scenario).agent
        if hasattr(player, "foreseeing"):
            raise ValueError(
                "the oracle sees future gains, so its decisions have no regret against the best "
                "online policy; compare shows what it earns"
            )
        totals = _Breakdown(truth, episodes)
        with progress.task("diagnosing", episodes * target.horizon) as advance:
            for start, stop in batches(target, episodes):
                drawn = draw(target, streams.episode_keys(seed, start, stop), held_out=True)
                slots = rollout(player, target, drawn, deterministic, key=(seed, start))
                for index, slot in enumerate(slots):
                    totals.record(slice(start, stop), index, slot)
                    advance(stop - start)
        regrets = totals.stages.regrets.sum(axis=0)
        _check_sample(truth, totals.returns, regrets)
    return Diagnosis(
        label_of(agent), target.to_dict(), str(target), episodes, seed,
        float(regrets.mean()), intervals.mean_interval(regrets), totals.by_slot / episodes,
        totals.stages.parts(), totals.gains.parts(), truth.optimum, truth.error, tuple(raised),
    )  # fmt: skip


def _check_sample(truth: GroundTruth, returns: Floats, regrets: Floats) -> None:
    """Return and regret must add up to the optimum, unless the sample lacks its rare episodes."""
    intervals.warn_if_few_carry(returns, None, regrets - regrets.mean())
    whole = returns + regrets
    allowed = BEYOND_LUCK * intervals.half_width(whole) + truth.scenario.horizon * truth.error
    if abs(whole.mean() - truth.optimum) > allowed:
        caveats.warn(
            "The agent's mean return and regret do not add up to the optimum, so the regret may be "
            "wrong. Either rare gains are missing from these episodes, and many more are needed, "
            "or the agent knows more than its observations."
        )


class _GroupSums:
    """Regret and spending, summed over each group of decisions, such as those in slots 1 to 5."""

    def __init__(self, labels: Sequence[str], episodes: int) -> None:
        self._labels, self.regrets = labels, np.zeros((len(labels), episodes))
        self._sums = np.zeros((len(labels), 5))

    def add(self, label: int, rows: slice, regrets: Floats, figures: Iterable[float]) -> None:
        self.regrets[label, rows] += regrets
        self._sums[label] += list(figures)

    def parts(self) -> tuple[Part, ...]:
        found = []
        for label, regrets, sums in zip(self._labels, self.regrets, self._sums, strict=True):
            too_much, too_little, spends, should, decisions = (sums / len(regrets)).tolist()
            shares = (spends / decisions, should / decisions) if decisions else (None, None)
            mean, interval = float(regrets.mean()), intervals.mean_interval(regrets)
            found.append(Part(label, mean, interval, too_much, too_little, *shares))
        return tuple(found)


class _Breakdown:
    """Regret by slot, by run of slots, and by the gain of the user who erred."""

    def __init__(self, truth: GroundTruth, episodes: int) -> None:
        self._truth, horizon = truth, truth.scenario.horizon
        deciding = max(horizon - 1, 1)  # the last slot spends all it may, whatever the action
        self._starts = np.unique(np.arange(_MOST_STAGES) * deciding // _MOST_STAGES)
        ends = zip(self._starts + 1, [*self._starts[1:], deciding], strict=True)
        labels = [f"{first} to {last}" if first < last else f"{first}" for first, last in ends]
        self.stages, self.gains = _GroupSums(labels, episodes), _GroupSums(_GAIN_LABELS, episodes)
        self.by_slot, self.returns = np.zeros(horizon), np.zeros(episodes)

    def record(self, rows: slice, index: int, slot: Slot) -> None:
        self.returns[rows] += slot.rewards
        truth, observed = self._truth, slot.observations
        if index == truth.scenario.horizon - 1:
            return
        best = truth.predict(observed)[0]
        lost = self._by_user(slot, best.astype(np.float64))
        left, gains, *_ = Layout.of(truth.scenario).split(observed)
        has_energy = left > 0
        peak = truth.scenario.peaks / np.where(has_energy, left, 1)  # as a share of what is left
        spends, should = (action_to_energy(each, 1, peak=peak) for each in (slot.actions, best))
        over = spends > should
        spending = np.stack([spends, should, np.ones_like(should)]) * has_energy
        figures = np.stack([lost * over, lost * ~over, *spending])
        self.by_slot[index] += lost.sum()
        stage = int(np.searchsorted(self._starts, index, "right")) - 1
        self.stages.add(stage, rows, lost.sum(axis=1), figures.sum(axis=(1, 2)))
        bands = np.searchsorted(_GAIN_EDGES, gains, "right")
        for band in range(len(_GAIN_LABELS)):
            within = bands == band
            self.gains.add(band, rows, (lost * within).sum(axis=1), figures[:, within].sum(axis=1))

    def _by_user(self, slot: Slot, best: Floats) -> Floats:
        """The regret, split in proportion to what each user's action would have lost alone."""
        truth, observed = self._truth, slot.observations
        value = truth.q(observed, best)
        regret = np.maximum(value - truth.q(observed, slot.actions), 0)
        alone = np.where(np.eye(truth.n_users, dtype=bool)[:, np.newaxis], slot.actions, best)
        blame = np.maximum(value - truth.q(observed, alone), 0).T
        # Where no user's action loses alone, the split is by energy left, or else even.
        blame += 1e-100 * Layout.of(truth.scenario).split(observed.astype(np.float64))[0] + 1e-200
        return np.asarray(regret[:, np.newaxis] * (blame / blame.sum(axis=1, keepdims=True)))
