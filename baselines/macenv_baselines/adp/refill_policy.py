"""The priced policy for batteries that refill. Energy is in shares of the battery."""

import math
from collections import Counter

import numpy as np

from macenv import Scenario
from macenv.channels.arrivals import RandomArrivals
from macenv.support.arrays import Floats, Ints
from macenv_baselines.adp import refill_rule
from macenv_baselines.adp.policy import Decision, PostDecision, PricedPolicy, Sample, Workload
from macenv_baselines.adp.sampling import independent_gains, power_of_two, quasi_random
from macenv_baselines.scope import HARVESTING
from macenv_baselines.waterfill import hindsight

_RAMP = 2e-4  # the width of a price's jump; a place within it stands for a choice of subgradient
_MOST_JUMPS, _MOST_CLASSES, _MOST_BINS = 10, 4, 6
_REFILLS_REMEMBERED = 12  # further from the deadline than this many refills, prices stay the same
_OFF_PATH = 0.2  # the share of users that are fitted in a state off the policy's path


class RefillPolicy(PricedPolicy):
    """The policy of `refill_rule.py`. It plans with independent, current gains."""

    models = HARVESTING | {"fading"}
    piece = 16_384
    passes = (0.5, 0.5, 1.0)
    fitting_draws = 32
    arrivals: RandomArrivals

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.arrivals
        self.unit, self.initial = self.snr, scenario.initial_charges
        self.arrivals = scenario.arrivals.model
        self.channel = independent_gains(scenario)
        most_held = min(float(self.initial.max()) + self.arrivals.usable_mean * self.horizon, 1)
        knots, coordinates = _knots(self.arrivals, float(self.snr.max()), most_held)
        self._classes, offsets = _classes(self.snr)
        self._grid = refill_rule.Grid(knots, coordinates, self.snr, offsets)
        outlook = self.arrivals.forecast(10).mean(axis=1)
        self._forecasts = (outlook - outlook.min()) / (np.ptp(outlook) or 1) - 0.5
        ranks = np.argsort(np.argsort(outlook))
        self._bins = ranks * min(len(ranks), _MOST_BINS) // len(ranks)
        groups = (self._classes.max() + 1) * (self._bins.max() + 1)
        memory = max(200, _REFILLS_REMEMBERED / (self.arrivals.usable_mean + 1e-9))
        size = len(knots) + refill_rule.POWERS * refill_rule.CONTEXT
        self.parameters = np.zeros((int(min(self.horizon, memory)), groups, size))

    def _groups(self, last: Floats) -> tuple[Floats, Ints]:
        """Each user's forecast of arrivals, scaled from -0.5 to 0.5, and its group."""
        states, classes = self.arrivals.state_of(last), self._classes
        return self._forecasts[states], self._bins[states] * (classes.max() + 1) + classes

    def _decide(
        self, energy: Floats, gains: Floats, last: Floats, to_come: int, out: Decision
    ) -> None:
        parameters = self.parameters[min(to_come, len(self.parameters) - 1)]
        states = energy, gains * self.snr, *self._groups(last)
        refill_rule.decide(self._grid, parameters, *states, out.kept, out.worth)
        np.subtract(energy, np.clip(out.kept, 0, energy, out=out.kept), out=out.spent)

    def refill(self, kept: Floats, arrival: Floats) -> Floats:
        return np.minimum(kept + arrival, 1) * (self.snr > 0)

    def if_kept(self, worth: Floats, kept: Floats, arrival: Floats) -> Floats:
        fits = np.clip((1 - kept - arrival) / _RAMP, 0, 1)
        return worth * np.where(arrival > _RAMP, fits, 1.0)  # a smaller arrival counts as none

    def episodes(self, rng: np.random.Generator, count: int) -> Sample:
        each = self.channel.uniforms_per_gain
        u = quasi_random(rng, count, self.horizon + 1, len(self.snr), each + 1)
        gains = self.channel.from_uniforms(u[:, 1:, :, :each].copy())
        arrivals = self.arrivals.from_uniforms(u[..., each].copy())
        return Sample(gains, arrivals, np.full(count, 1 / count))

    def _next_slot(
        self, states: PostDecision, to_come: int, rng: np.random.Generator, draws: int, shared: bool
    ) -> Sample:
        (count, users), each = states.kept.shape, self.channel.uniforms_per_gain
        u = quasi_random(rng, count * draws, users, each + 1).reshape(count, draws, users, -1)
        gains = self.channel.from_uniforms(u[..., :each].copy())
        arrivals = self.arrivals.following(states.arrivals, u[..., each])
        return Sample(gains, arrivals, np.full((count, draws), 1 / draws))

    def workload(self, effort: float) -> Workload:
        gains = 1.6e7 * effort
        return Workload(gains, min(gains / 32, 2**20), gains / 3, 1)

    def hindsight_regret(self, episodes: Sample, played: Decision, penalties: Floats) -> Floats:
        problem = self.snr, episodes.gains, episodes.arrivals[:, 1:], self.initial
        return hindsight.refill_regrets(*problem, played.spent, played.kept, penalties)

    def _paths(self, rng: np.random.Generator, effort: float, passes_done: int) -> PostDecision:
        (slots, groups, _), users = self.parameters.shape, len(self.snr)
        rows = 2048 * effort * min(1.0, 100 / slots) * np.sqrt(groups / 2)
        wanted = max(rows / users, min(64, 1e6 / users / slots))
        count = power_of_two(self.passes[passes_done] * wanted, 2, 2**15)
        episodes = self.episodes(rng, count)
        if passes_done:
            kept = np.stack([now.kept for now in self.play(episodes, self.initial)], axis=1)
        else:  # there is no policy to follow yet, so all states are covered alike
            kept = rng.random((count, slots, users)) ** rng.lognormal(0.3, 0.7, (count, slots, 1))
        return PostDecision(kept, episodes.gains, episodes.arrivals[:, :-1])

    def _explore(
        self, rng: np.random.Generator, states: PostDecision, paths: PostDecision
    ) -> PostDecision:
        (kept, gains, last), knots = states, self._grid.knots
        # Knots crowd near a jump and near a full battery, and every gap between them needs states.
        anywhere = np.interp(rng.uniform(-1, len(knots), kept.shape), np.arange(len(knots)), knots)
        kept = np.where(rng.random(kept.shape) < _OFF_PATH, anywhere, kept)
        # A decision's first guess is that no one spends, so whole states must be fuller too.
        fuller = np.clip((rng.random((len(kept), 1)) - 1 + _OFF_PATH) * 1.3 / _OFF_PATH, 0, 1)
        kept = (kept + fuller * (1 - kept)) * (self.snr > 0)
        amounts = rng.choice(self.arrivals.atoms[0], last.shape)
        last = np.where(rng.random(last.shape) < _OFF_PATH / 2, amounts, last)
        return PostDecision(kept, gains, last)

    def _regress(self, states: PostDecision, to_come: int, target: Floats) -> Floats:
        """Gauss-Newton steps on nearly relative errors, regularised toward the later slot's fit."""
        kept, knots, context = states.kept, self._grid.knots, self._groups(states.arrivals)
        groups, active = context[1], np.broadcast_to(self.snr > 0, kept.shape)
        members = [(groups == group) & active for group in range(self.parameters.shape[1])]
        usual = [max(float(target[rows].mean()), 1e-30) if rows.any() else 1.0 for rows in members]
        prior = self.parameters[to_come - 1].copy()
        if to_come == 1:
            prior[:, : len(knots)] = np.log(usual)[:, np.newaxis]
        parameters: Floats = prior.copy()
        ridge = np.full(prior.shape[1], 3e-3)
        ridge[: len(knots)] = 1e-4
        for _ in range(30):
            prices, slopes = refill_rule.prices_and_slopes(self._grid, parameters, kept, *context)
            largest = 0.0
            for group, rows in enumerate(members):
                scale = np.sqrt((prices[rows] + 0.02 * usual[group]) * usual[group])
                design = slopes[rows] / scale[:, np.newaxis]
                residual = (target - prices)[rows] / scale
                gradient = design.T @ residual + ridge * (prior - parameters)[group]
                normal = design.T @ design
                step = np.linalg.solve(normal + np.diag(ridge + 1e-12 * normal.trace()), gradient)
                step[: len(knots)] = np.clip(step[: len(knots)], -1.5, 1.5)
                change = np.abs(design @ step * scale / (prices[rows] + 0.02 * usual[group]))
                change = change.max(initial=0)
                parameters[group] += step / max(change / 1.5, 1)
                largest = max(largest, change)
            if largest < 0.05:
                break
        return parameters


def _knots(arrivals: RandomArrivals, snr: float, most_held: float) -> tuple[Floats, Floats]:
    """Shares from 0 to 1, and their coordinates from -0.5 to 0.5, which stretch the low ones."""
    knee = min(max(0.5 / (snr or 1), 1e-3 * most_held), 1)
    span = math.log1p(1 / knee)

    def coordinate(share: Floats) -> Floats:
        return 0.35 * share + 0.65 * np.log1p(share / knee) / span - 0.5

    fine = knee * np.expm1(np.linspace(0, span, 1000))
    even = np.interp(np.linspace(-0.5, 0.5, round(10 + 2 * span)), coordinate(fine), fine)
    even[0], even[-1], jumps = 0, 1, _jumps(arrivals)
    near = np.abs(coordinate(even)[:, np.newaxis] - coordinate(jumps)) < 0.3 / len(even)
    near[[0, -1]] = False
    # Within a few arrivals of full, the price falls away, however small those are.
    amounts, chances = arrivals.atoms
    usual = arrivals.usable_mean / (chances[amounts > 0].sum() or 1)
    top = 1 - max(usual, _RAMP) * 0.25 * 2.0 ** np.arange(16)
    top = top[(top > (1 + 3 * even[-2]) / 4) & (top < jumps.min(initial=1) - 2 * _RAMP)]
    knots = np.unique(np.concatenate([even[~near.any(axis=1)], top, jumps - _RAMP, jumps]))
    return knots, coordinate(knots)


def _jumps(arrivals: RandomArrivals) -> Floats:
    """The shares kept that the likeliest runs of arrivals would just fill up."""
    amounts, chances = arrivals.atoms
    usual = (amounts > 2 * _RAMP) & (chances > 0.02 * chances[amounts > 0].sum())
    runs, found = Counter({1.0: 1}), Counter[float]()
    for _ in range(_MOST_JUMPS):
        longer = Counter[float]()
        for share, chance in runs.most_common(_MOST_JUMPS):
            for amount, its in zip(amounts[usual], chances[usual], strict=True):
                if share - amount > 2 * _RAMP:
                    longer[round(share - amount, 9)] += 0.9 * chance * its
        found.update(longer)
        runs = longer
    return np.array([share for share, _ in found.most_common(_MOST_JUMPS)])


def _classes(snr: Floats) -> tuple[Ints, Floats]:
    """Users of similar SNR share their parameters; their offsets from the class tell them apart."""
    levels = np.log(np.where(snr > 0, snr, snr.max() or 1))
    distinct, classes = np.unique(levels, return_inverse=True)
    if len(distinct) > _MOST_CLASSES:
        bins = ((levels - distinct[0]) / np.ptp(levels) * (_MOST_CLASSES - 1e-9)).astype(np.int64)
        classes = np.unique(bins, return_inverse=True)[1]
    return classes, levels - (np.bincount(classes, levels) / np.bincount(classes))[classes]
