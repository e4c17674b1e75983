"""The policy of `refill_rule.py` over a whole horizon: its knots, its groups and its decisions."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.channels.arrivals import RandomArrivals
from macenv.channels.base import Shape
from macenv.channels.synthetic import Independent, Synthetic
from macenv.episodes import Draws
from macenv.support.arrays import Floats, Ints
from macenv_baselines.adp import refill_rule
from macenv_baselines.adp.sampling import spread_uniforms
from macenv_baselines.threads import in_pieces

_PIECE = 16_384  # gains in one thread's piece of work
_RAMP = 2e-4  # the width of a price's jump; a place within it stands for a choice of subgradient
_MOST_JUMPS, _MOST_CLASSES, _MOST_BINS = 10, 4, 6
_REFILLS_REMEMBERED = 12  # further from the deadline than this many refills, prices stay the same


class Decision(NamedTuple):
    kept: Floats
    worth: Floats
    """Of one more share for each user, spent now or later, whichever is better."""


class RefillPolicy:
    """Plans with independent gains and `scenario.arrivals.model`.

    `parameters[m]` is for m slots to come, and its last row for any more than that.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.arrivals
        self.snr, self.horizon = scenario.snr, scenario.horizon
        self.initial, self.arrivals = scenario.initial_charges, scenario.arrivals.model
        self.channel: Synthetic = Independent(
            Shape(scenario.n_users, scenario.horizon), scenario.channel.laws
        )
        if scenario.memoryless and isinstance(scenario.channel, Synthetic):
            self.channel = scenario.channel
        most_held = min(float(self.initial.max()) + self.arrivals.usable_mean * self.horizon, 1)
        knots, coordinates = _knots(self.arrivals, float(self.snr.max()), most_held)
        self._classes, offsets = _classes(self.snr)
        self._design = knots, coordinates, self.snr, offsets
        outlook = self.arrivals.forecast(10).mean(axis=1)
        self._prospects = (outlook - outlook.min()) / (np.ptp(outlook) or 1) - 0.5
        ranks = np.argsort(np.argsort(outlook))
        self._bins = ranks * min(len(ranks), _MOST_BINS) // len(ranks)
        groups = (self._classes.max() + 1) * (self._bins.max() + 1)
        memory = max(200, _REFILLS_REMEMBERED / (self.arrivals.usable_mean + 1e-9))
        size = len(knots) + refill_rule.POWERS * refill_rule.CONTEXT
        self.parameters = np.zeros((int(min(self.horizon, memory)), groups, size))
        self.knots = knots

    def groups(self, last: Floats) -> tuple[Floats, Ints]:
        """Each user's prospect of arrivals, from -0.5 to 0.5, and its group."""
        states = self.arrivals.state_of(last)
        return self._prospects[states], self._bins[states] * (
            self._classes.max() + 1
        ) + self._classes

    def prices(self, parameters: Floats, kept: Floats, last: Floats) -> tuple[Floats, Floats]:
        knots, coordinates, weight, offsets = self._design
        return refill_rule.prices_and_slopes(
            knots, coordinates, parameters, weight, offsets, kept, *self.groups(last)
        )

    def decide(self, battery: Floats, gains: Floats, last: Floats, to_come: int) -> Decision:
        """All three are (states, N)."""
        if not to_come:
            pulls = gains * self.snr
            received = np.einsum("su,su->s", pulls, battery)[:, np.newaxis]
            return Decision(np.zeros(battery.shape), pulls / (1 + received))
        kept, worth = np.empty(battery.shape), np.empty(battery.shape)
        knots, coordinates, weight, offsets = self._design
        parameters = self.parameters[min(to_come, len(self.parameters) - 1)]

        def work(rows: slice) -> None:
            refill_rule.decide(
                knots, coordinates, parameters, weight, offsets, np.array(battery[rows], order="C"),
                gains[rows] * self.snr, *self.groups(last[rows]), kept[rows], worth[rows],
            )  # fmt: skip

        in_pieces(work, len(battery), _PIECE // len(self.snr))
        return Decision(np.clip(kept, 0, battery, out=kept), worth)

    def refill(self, kept: Floats, arrival: Floats) -> Floats:
        return np.minimum(kept + arrival, 1) * (self.snr > 0)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        users, horizon, each = len(self.snr), self.horizon, self.channel.uniforms_per_gain
        u = spread_uniforms(rng, count, horizon + 1, users, each + 1)
        gains = self.channel.from_uniforms(u[:, 1:, :, :each].copy())
        return Draws(gains, self.arrivals.from_uniforms(u[..., each].copy()))

    def simulate(self, draws: Draws, battery: Floats) -> tuple[Floats, Floats, Floats]:
        """What is spent and kept in each slot, and its worth there: all (episodes, T, N)."""
        gains, arrivals = draws
        assert arrivals is not None
        spent, kept, worth = np.empty((3, self.horizon, len(gains), len(self.snr)))
        battery = np.full(spent.shape[1:], battery)
        for slot in range(self.horizon):
            to_come = self.horizon - 1 - slot
            kept[slot], worth[slot] = self.decide(
                battery, gains[:, slot], arrivals[:, slot], to_come
            )
            spent[slot] = battery - kept[slot]
            battery = self.refill(kept[slot], arrivals[:, slot + 1])
        return spent.swapaxes(0, 1), kept.swapaxes(0, 1), worth.swapaxes(0, 1)

    def expected_worth(
        self, kept: Floats, last: Floats, to_come: int, rng: np.random.Generator, draws: int
    ) -> Floats:
        """The mean, over fresh draws of the next slot, of what one more share `kept` is worth."""
        (states, users), each = kept.shape, self.channel.uniforms_per_gain
        u = spread_uniforms(rng, states * draws, users, each + 1).reshape(states, draws, users, -1)
        gains = self.channel.from_uniforms(u[..., :each].copy()).reshape(-1, users)
        arrival = self.arrivals.following(last, u[..., each])
        battery = self.refill(kept[:, np.newaxis], arrival).reshape(-1, users)
        worth = self.decide(battery, gains, arrival.reshape(-1, users), to_come - 1).worth
        useful = worth.reshape(arrival.shape) * survives(kept[:, np.newaxis], arrival)
        return np.asarray(np.einsum("sdu->su", useful) / draws)


def survives(kept: Floats, arrival: Floats) -> Floats:
    """1 if one more share kept would fit beside the arrival, and 0 if it would overflow.

    An arrival narrower than the ramp counts as none.
    """
    return np.where(arrival > _RAMP, np.clip((1 - kept - arrival) / _RAMP, 0, 1), 1.0)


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
    brim = 1 - max(usual, _RAMP) * 0.25 * 2.0 ** np.arange(16)
    brim = brim[(brim > (1 + 3 * even[-2]) / 4) & (brim < jumps.min(initial=1) - 2 * _RAMP)]
    knots = np.unique(np.concatenate([even[~near.any(axis=1)], brim, jumps - _RAMP, jumps]))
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
