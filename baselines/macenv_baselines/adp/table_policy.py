"""The priced policy for batteries that refill, or have a peak. Energy is in shares of them."""

import numpy as np

from macenv import Scenario
from macenv.support.arrays import Bools, Floats, Ints
from macenv_baselines.adp import table_rule
from macenv_baselines.adp.knots import layout
from macenv_baselines.adp.policy import Decision, PricedPolicy, Workload
from macenv_baselines.adp.processes import PostDecision, Sample, process_class
from macenv_baselines.adp.sampling import power_of_two
from macenv_baselines.waterfill import hindsight

_WORTHLESS = -200.0  # the log price of energy that can no longer be spent
_REFILLS_REMEMBERED = 12  # further from the deadline than this many refills, prices stay the same
_OFF_PATH = 0.2  # the share of users that are fitted in a state off the policy's path
_SMOOTHING = 0.2  # holds the changes of neighbouring knots together, where states are few
_HIGHEST_TARGET = 100  # against the usual price


class TablePolicy(PricedPolicy):
    """The policy of `table_rule.py`."""

    piece = 16_384
    passes = (0.5, 0.5, 1.0)
    fitting_draws = 32

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.unit, self.initial = self.snr, scenario.initial_charges
        self.process = process = process_class(scenario)(scenario)
        self._has_peak = scenario.peak is not None
        self._grid, self._classes = layout(scenario)
        income = process.arrivals.usable_mean if process.arrivals else 0.0
        memory = max(200, _REFILLS_REMEMBERED / (income + 1e-9))
        groups = (self._classes.max() + 1) * process.bins
        size = self._grid.knots.shape[1] + table_rule.POWERS * table_rule.CONTEXT
        self.parameters = np.zeros((int(min(self.horizon, memory)), groups, size))

    def _groups(self, gains: Floats, last: Floats) -> tuple[Floats, Ints]:
        """Each user's forecast, and its group."""
        forecasts, bins = self.process.forecast(gains, last)
        return forecasts, bins * (self._classes.max() + 1) + self._classes

    def _usable(self, slots: int | Ints) -> Floats:
        """The most of a battery that can be spent in that many slots."""
        return np.minimum(slots * self._grid.peaks, 1)

    def _decide(
        self, energy: Floats, gains: Floats, last: Floats, to_come: int, out: Decision
    ) -> None:
        parameters = self.parameters[min(to_come, len(self.parameters) - 1)]
        states = energy, self._usable(to_come + 1), gains, self.process.scatter
        table_rule.decide(self._grid, parameters, *states, *self._groups(gains, last), *out)

    def _last_slot(self, energy: Floats, gains: Floats) -> Decision:
        spent, _, worth = super()._last_slot(np.minimum(energy, self._grid.peaks), gains)
        free = np.clip((self._grid.peaks - energy) / self._grid.ramps, 0, 1)
        return Decision(spent, energy - spent, worth * free)

    def workload(self, effort: float) -> Workload:
        gains = 1.6e7 * effort
        return Workload(gains, min(gains / 32, 2**20), gains / 3, 1 if self.process.arrivals else 2)

    def hindsight_regret(self, episodes: Sample, played: Decision, penalties: Floats) -> Floats:
        gains = self.process.tangent_gains(played.spent * self.snr, episodes.gains)
        problem = self.snr, gains, episodes.arrivals[:, 1:], self.initial
        plan = played.spent, played.kept, penalties
        return hindsight.refill_regrets(*problem, *plan, np.minimum(self._grid.peaks, 1))

    def _paths(self, rng: np.random.Generator, effort: float, passes_done: int) -> PostDecision:
        (slots, groups, _), users = self.parameters.shape, len(self.snr)
        rows = 2048 * effort * min(1.0, 100 / slots) * np.sqrt(groups / 2)
        wanted = max(rows / users, min(64, 1e6 / users / slots))
        count = power_of_two(self.passes[passes_done] * wanted, 2, 2**15)
        episodes = self.process.episodes(rng, count)
        if passes_done:
            kept = np.stack([now.kept for now in self.play(episodes, self.initial)], axis=1)
        else:  # there is no policy to follow yet, so all states are covered alike
            kept = rng.random((count, slots, users)) ** rng.lognormal(0.3, 0.7, (count, slots, 1))
            kept[:, :-1] *= self._usable(np.arange(slots - 1, 0, -1)[:, np.newaxis])
        return PostDecision(kept, episodes.gains, episodes.arrivals[:, :-1])

    def _explore(
        self, rng: np.random.Generator, states: PostDecision, to_come: int, paths: PostDecision
    ) -> PostDecision:
        kept, usable = states.kept, self._usable(to_come)
        # Knots crowd near a jump and near a full battery, and every gap between them needs states.
        counts = (self._grid.knots <= usable[:, np.newaxis]).sum(axis=1)
        anywhere = rng.uniform(-1, counts, kept.shape)
        for places, knots in zip(anywhere.T, self._grid.knots, strict=True):
            places[:] = np.interp(places, np.arange(len(knots)), knots)
        kept = np.minimum(np.where(rng.random(kept.shape) < _OFF_PATH, anywhere, kept), usable)
        # A decision's first guess is that no one spends, so whole states must be fuller too.
        fuller = np.clip((rng.random((len(kept), 1)) - 1 + _OFF_PATH) * 1.3 / _OFF_PATH, 0, 1)
        kept = (kept + fuller * (usable - kept)) * (self.snr > 0)
        return self.process.vary(rng, states._replace(kept=kept), _OFF_PATH / 2)

    def _worthless(self, to_come: int) -> Bools:
        """The knots (groups, knots) at which more is kept than the slots to come can spend."""
        peaks = self._grid.peaks[:, np.newaxis]
        by_class = np.ones((self._classes.max() + 1, self._grid.knots.shape[1]), bool)
        np.logical_and.at(by_class, self._classes, self._grid.knots >= to_come * peaks)
        return np.tile(by_class, (self.process.bins, 1))

    def _usual(self, target: Floats, kept: Floats) -> float:
        """The scale of a group's prices.

        A peak leaves few of them large, so empty batteries would swamp a plain mean at a high SNR.
        """
        weights = kept + 1e-300 if self._has_peak else None
        return max(float(np.average(target, weights=weights)), 1e-30) if len(target) else 1.0

    def _ridge(self, worthless: Bools) -> Floats:
        """The quadratic penalty on a group's change from the later slot's parameters."""
        knots, size = len(worthless), self.parameters.shape[2]
        ridge = np.diag(np.where(np.arange(size) < knots, 1e-4, 3e-3))
        if self._has_peak:
            differences = np.diff(np.eye(knots, size), axis=0)[~worthless[1:]]
            ridge += _SMOOTHING * differences.T @ differences
        return ridge

    def _regress(self, states: PostDecision, to_come: int, target: Floats) -> Floats:
        """Gauss-Newton steps on nearly relative errors, regularised toward the later slot's fit."""
        kept, context = states.kept, self._groups(states.gains, states.arrivals)
        groups, active = context[1], np.broadcast_to(self.snr > 0, kept.shape)
        members = [(groups == group) & active for group in range(self.parameters.shape[1])]
        usual = np.array([self._usual(target[rows], kept[rows]) for rows in members])
        if self._has_peak:
            target = np.minimum(target, _HIGHEST_TARGET * usual[groups])
        worthless, prior = self._worthless(to_come), self.parameters[to_come - 1].copy()
        table, ridges = slice(worthless.shape[1]), [self._ridge(each) for each in worthless]
        unfitted = self._worthless(to_come - 1) if to_come > 1 else True
        prior[:, table] = np.where(unfitted, np.log(usual)[:, np.newaxis], prior[:, table])
        prior[:, table][worthless] = _WORTHLESS
        parameters: Floats = prior.copy()
        for _ in range(30):
            prices, slopes = table_rule.prices_and_slopes(self._grid, parameters, kept, *context)
            largest = 0.0
            for group, (rows, ridge) in enumerate(zip(members, ridges, strict=True)):
                scale = np.sqrt((prices[rows] + 0.02 * usual[group]) * usual[group])
                design = slopes[rows] / scale[:, np.newaxis]
                residual = (target - prices)[rows] / scale
                gradient = design.T @ residual + ridge @ (prior - parameters)[group]
                normal = design.T @ design
                normal += ridge + 1e-12 * normal.trace() * np.eye(len(normal))
                step = np.linalg.solve(normal, gradient)
                step[table] = np.clip(step[table], -1.5, 1.5)
                change = np.abs(design @ step * scale / (prices[rows] + 0.02 * usual[group]))
                change = change.max(initial=0)
                parameters[group] += step / max(change / 1.5, 1)
                largest = max(largest, change)
            if largest < 0.05:
                break
        return parameters
