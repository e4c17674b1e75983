"""The priced policy for budgets with no refills and no peak. Energy is in SNR units.

Each slot's fit is the next one's target, so an error that every fit makes adds up over the horizon.
Three things prevent that:

- the correction is regularised toward the later slot's, since toward 0 it would wear away;
- some states come from other slots' paths, or the prices would drift freely off the path;
- rare large gains, which alone move a price far from the deadline, are oversampled (`tails.py`).
"""

import numpy as np

from macenv import Scenario
from macenv.channels.laws import Discrete
from macenv.channels.synthetic import Synthetic
from macenv.support.arrays import Floats
from macenv_baselines.adp import spending_rule, stale_rule
from macenv_baselines.adp.policy import Decision, PricedPolicy, Workload
from macenv_baselines.adp.processes import Fading, PostDecision, Sample
from macenv_baselines.adp.sampling import draw_episodes, power_of_two
from macenv_baselines.classic.one_shot import stopping_values
from macenv_baselines.waterfill import hindsight

_OUTLOOK_GAINS = np.append(np.linspace(0, 4.5, 60) ** 2, 1e9)
_LEAST_SPEND = 0.002  # of a budget: about the least that a price must be right for
_OFF_PATH_WEIGHT = 0.1  # of the quarter of the states that lie off the path
_RIDGE = 1e-6


class BudgetPolicy(PricedPolicy):
    """The policy of `spending_rule.py`, or under a delay that of `stale_rule.py`."""

    process: Fading
    piece = 8192

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.process = Fading(scenario)
        model, snr, horizon = self.process.channel, self.snr, self.horizon
        self.initial, self.unit, self.scatter = snr, np.ones(len(snr)), self.process.scatter
        self._thresholds = (
            _tempered_stopping_values(model, snr)
            if self.process.rare
            else stopping_values(model.laws, horizon)
        )
        self._outlooks = self._markov_stopping_values() if model.correlation else None
        self.parameters = np.zeros((horizon, spending_rule.N_PARAMETERS))
        self.parameters[1:, :3] = 1 / np.arange(1, horizon)[:, np.newaxis] * [0, 1, 0.4]
        self.parameters[:, 0] = 1
        self.passes, draws = ((1, 1, 1), 64) if horizon <= 50 else ((1, 1), 32)
        self.fitting_draws = draws if len(snr) * horizon <= 10_000 else 16

    def _markov_stopping_values(self) -> Floats:
        """The one-shot thresholds as functions of the present gain: (T, len(_OUTLOOK_GAINS))."""
        rng, present = np.random.default_rng(0), _OUTLOOK_GAINS[:, np.newaxis]
        following, weights = self.process.sampler.following(rng, present, 1, 2048)
        following = following[..., 0]
        now = following * (1 - self.scatter) + self.scatter
        values = np.zeros((self.horizon, len(_OUTLOOK_GAINS)))
        for to_come in range(1, len(values)):
            waiting = np.interp(following, _OUTLOOK_GAINS, values[to_come - 1])
            values[to_come] = np.einsum("gd,d->g", np.maximum(now, waiting), weights[0])
        return values

    def _outlook(self, gains: Floats, to_come: int) -> tuple[Floats, Floats]:
        """Each user's outlook, and its promise: the same against the usual one, from -1 to 1."""
        if self._outlooks is None:
            outlook, usual = self._thresholds[to_come], self._thresholds[to_come].mean()
        else:
            outlook = np.interp(gains, _OUTLOOK_GAINS, self._outlooks[to_come]) + 1e-9
            usual = np.interp(1.0, _OUTLOOK_GAINS, self._outlooks[to_come])
        promise = (outlook - usual) / (outlook + usual)
        return np.full(gains.shape, outlook), np.full(gains.shape, promise)

    def _decide(
        self, energy: Floats, gains: Floats, last: Floats, to_come: int, out: Decision
    ) -> None:
        prices = *self._outlook(gains, to_come), to_come, self.parameters[to_come]
        if self.scatter:
            steady = gains * (1 - self.scatter)
            stale_rule.decide(energy, steady, self.scatter, *prices, out.spent, out.worth)
        else:
            spending_rule.decide(energy, gains, *prices, out.spent, out.worth)
        np.subtract(energy, out.spent, out=out.kept)

    def workload(self, effort: float) -> Workload:
        gains = 3e7 * effort / (2 if self.scatter else 1)
        # A long episode's return turns on a few slots, and the others are quick to decide.
        for_return = gains * min(max(self.horizon / 250, 1), 4)
        return Workload(for_return, min(for_return / 64, 2**21), gains, 2)

    def hindsight_regret(self, episodes: Sample, played: Decision, penalties: Floats) -> Floats:
        gains = self.process.tangent_gains(played.spent, episodes.gains)
        return hindsight.budget_regrets(self.snr, gains, played.spent, penalties)

    def _paths(self, rng: np.random.Generator, effort: float, passes_done: int) -> PostDecision:
        users, horizon = len(self.snr), self.horizon
        rows = 4096 * effort * min(1.0, 20 / horizon)
        least = min(64 * max(effort, 1) ** 0.5, 2e7 / users / horizon)
        count = power_of_two(max(rows / users, least), 2, 2**16)
        gains, weights = draw_episodes(self.process.channel, rng, count)
        episodes = Sample(gains, self.process.no_arrivals(count, horizon + 1), weights)
        # Varied budgets show the fit the states near the policy's path as well as on it.
        budgets = self.snr * rng.lognormal(0, 0.2, (count, users))
        budgets *= rng.lognormal(0, 0.2, (count, 1))
        kept = np.stack([now.kept for now in self.play(episodes, budgets)], axis=1)
        return PostDecision(kept, gains, episodes.arrivals[:, :-1])

    def _explore(
        self, rng: np.random.Generator, states: PostDecision, to_come: int, paths: PostDecision
    ) -> PostDecision:
        rows = np.arange(len(states.kept) // 4)
        states.kept[rows] = paths.kept[rows, rng.integers(self.horizon - 1, size=len(rows))]
        states.gains[rows] *= rng.uniform(1, 3, (len(rows), len(self.snr)))
        return states

    def _regress(self, states: PostDecision, to_come: int, target: Floats) -> Floats:
        from scipy.optimize import nnls

        by_state = np.where(np.arange(len(target)) < len(target) // 4, _OFF_PATH_WEIGHT, 1.0)
        # Errors are relative, and weighted toward the users who have the most at stake.
        weight = np.outer(by_state, (self.snr / self.snr.max()) ** 0.25).ravel()
        outlook, promise = self._outlook(states.gains, to_come)
        held = outlook * states.kept
        total = np.broadcast_to(held.sum(axis=1, keepdims=True), held.shape)
        terms = np.stack([np.ones(held.shape), total, held], axis=-1).reshape(-1, 3)
        terms *= (target / outlook).reshape(-1, 1)
        base = nnls(terms * weight[:, np.newaxis], weight)[0]
        base[0] = max(base[0], 1e-3)
        design = spending_rule.features(held, promise, to_come).reshape(held.size, -1)
        design *= weight[:, np.newaxis]
        ridge = _RIDGE * held.size * np.eye(design.shape[1])
        normal = np.einsum("rj,rk->jk", design, design) + ridge
        later = self.parameters[to_come - 1, 3:]
        residual = (terms @ base - 1) * weight - np.einsum("rj,j->r", design, later)
        change = np.linalg.solve(normal, np.einsum("rj,r->j", design, residual))
        return np.append(base, later + change)


def _tempered_stopping_values(model: Synthetic, snr: Floats) -> Floats:
    """The one-shot thresholds, with each gain counted at the rate's slope after a small spend.

    Under a heavy tail the plain ones rest on gains at which any real spending is far from linear.
    """
    decades = 10 ** np.round(np.log10(np.maximum(snr, 1e-10)))
    kinds, columns = list(zip(model.laws, decades.tolist(), strict=True)), {}
    for law, budget in set(kinds):
        gains, weights = law.atoms
        slopes = gains / (1 + gains * budget * _LEAST_SPEND)
        relative = stopping_values([Discrete(slopes, weights)], model.shape.horizon)
        columns[law, budget] = relative * (slopes @ weights)
    return np.hstack([columns[kind] for kind in kinds])
