"""The random process that adp plans with: how it is drawn, and what a slot of it pays.

All gains are those observed. Kept energy is in shares of the battery wherever it may be refilled.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from macenv import Scenario, dynamics
from macenv.channels.arrivals import RandomArrivals
from macenv.support.arrays import Floats, Ints
from macenv_baselines.adp import stale_rule
from macenv_baselines.adp.sampling import independent_gains, model_of, quasi_random
from macenv_baselines.adp.tails import ImportanceSampler, has_rare_draws
from macenv_baselines.scope import FADING, HARVESTING

RAMP = 2e-4  # the width of a price's jump; a place within it stands for a choice of subgradient
_LONG_WAIT = 32  # with more slots to come, a gain worth spending on is a rare draw
_GAIN_EDGES = np.array([0.3, 0.7, 1.3, 2.2, 3.5])
_MOST_BINS = 6


class Sample(NamedTuple):
    """Draws of the observed gains and the last arrivals: (rows, slots or draws, N)."""

    gains: Floats
    arrivals: Floats
    weights: Floats
    """A sum with these weights is an unbiased mean."""


class PostDecision(NamedTuple):
    """States after a slot's spending, and before the next slot's draws. Users are the last axis."""

    kept: Floats
    gains: Floats
    arrivals: Floats


class Process(ABC):
    models: frozenset[str]
    """The fields of a scenario that its draws and rates are true to."""
    arrivals: RandomArrivals | None = None
    scatter = 0.0
    """The part of the true gain's mean that a delay hides."""
    bins: int
    """How many kinds of forecast there are."""

    def __init__(self, scenario: Scenario) -> None:
        self.snr, self.horizon = scenario.snr, scenario.horizon

    def rates(self, spent: Floats, gains: Floats) -> Floats:
        """The mean rate in bit/s/Hz of `spent` in SNR units."""
        if self.scatter:
            return stale_rule.mean_rates(spent, gains, self.scatter) * dynamics.BITS_PER_NAT
        received: Floats = np.einsum("...u,...u->...", spent, gains)
        return dynamics.rate(received)

    def tangent_gains(self, spent: Floats, gains: Floats) -> Floats:
        """Known gains under which no change from `spent` adds less rate than it does on average."""
        return stale_rule.tangent_gains(spent, gains, self.scatter) if self.scatter else gains

    def refill(self, kept: Floats, arrival: Floats) -> Floats:
        return kept

    def if_kept(self, worth: Floats, kept: Floats, arrival: Floats) -> Floats:
        """What the next slot's `worth` comes to for a unit that is kept, and so may overflow."""
        return worth

    @abstractmethod
    def episodes(self, rng: np.random.Generator, count: int) -> Sample:
        """Gains for T slots, and arrivals for T + 1."""

    @abstractmethod
    def next_slot(
        self, states: PostDecision, to_come: int, rng: np.random.Generator, draws: int, shared: bool
    ) -> Sample:
        """Draws that may be `shared` between the states cost less, but their errors add up."""

    @abstractmethod
    def forecast(self, gains: Floats, last: Floats) -> tuple[Floats, Ints]:
        """What each user can expect of the next slots, from about -0.5 to 0.5, and its bin."""

    @abstractmethod
    def vary(self, rng: np.random.Generator, states: PostDecision, share: float) -> PostDecision:
        """Give that `share` of users another forecast, so that a fit meets the rare ones too."""


class Fading(Process):
    """Markov gains, perhaps seen late, and no arrivals."""

    models = FADING | {"initial_charge"}  # without a harvest, every battery starts full

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.channel = channel = model_of(scenario)
        self.scatter = 1 - channel.correlation ** (2 * channel.shape.delay)
        self.bins = len(_GAIN_EDGES) + 1 if channel.correlation else 1
        most = self.snr * scenario.peaks
        self.sampler, self.rare = ImportanceSampler(channel, most), has_rare_draws(channel, most)

    def no_arrivals(self, rows: int, columns: int) -> Floats:
        return np.broadcast_to(0.0, (rows, columns, len(self.snr)))

    def episodes(self, rng: np.random.Generator, count: int) -> Sample:
        gains, weights = self.sampler.episodes(rng, count)
        return Sample(gains, self.no_arrivals(count, self.horizon + 1), weights)

    def next_slot(
        self, states: PostDecision, to_come: int, rng: np.random.Generator, draws: int, shared: bool
    ) -> Sample:
        groups, users = 1 if shared else len(states.kept), len(self.snr)
        if self.rare or to_come > _LONG_WAIT:
            gains, weights = self.sampler.following(rng, states.gains, groups, draws)
        else:
            uniforms = quasi_random(rng, groups * draws, users, self.channel.uniforms_per_gain)
            uniforms = uniforms.reshape(groups, draws, users, -1)
            gains = self.channel.following(states.gains, uniforms)
            weights = np.full((groups, draws), 1 / draws)
        return Sample(gains, self.no_arrivals(len(states.kept), weights.shape[1]), weights)

    def forecast(self, gains: Floats, last: Floats) -> tuple[Floats, Ints]:
        if not self.channel.correlation:
            return np.zeros(gains.shape), np.zeros(gains.shape, np.int64)
        return np.log1p(np.minimum(gains, 30)) / 2 - 0.3, np.searchsorted(_GAIN_EDGES, gains)

    def vary(self, rng: np.random.Generator, states: PostDecision, share: float) -> PostDecision:
        gains = states.gains
        larger = rng.uniform(2, 8, gains.shape)
        return states._replace(gains=np.where(rng.random(gains.shape) < share, larger, gains))


class Harvesting(Process):
    """Markov arrivals, with independent, current gains."""

    models = HARVESTING | {"fading"}
    arrivals: RandomArrivals

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.arrivals
        self.arrivals, self.channel = scenario.arrivals.model, independent_gains(scenario)
        outlook = self.arrivals.forecast(10).mean(axis=1)
        self._forecasts = (outlook - outlook.min()) / (np.ptp(outlook) or 1) - 0.5
        self.bins = min(len(outlook), _MOST_BINS)
        self._bin_of = np.argsort(np.argsort(outlook)) * self.bins // len(outlook)

    def refill(self, kept: Floats, arrival: Floats) -> Floats:
        return np.minimum(kept + arrival, 1) * (self.snr > 0)

    def if_kept(self, worth: Floats, kept: Floats, arrival: Floats) -> Floats:
        fits = np.clip((1 - kept - arrival) / RAMP, 0, 1)
        return worth * np.where(arrival > RAMP, fits, 1.0)  # a smaller arrival counts as none

    def episodes(self, rng: np.random.Generator, count: int) -> Sample:
        each = self.channel.uniforms_per_gain
        u = quasi_random(rng, count, self.horizon + 1, len(self.snr), each + 1)
        gains = self.channel.from_uniforms(u[:, 1:, :, :each].copy())
        arrivals = self.arrivals.from_uniforms(u[..., each].copy())
        return Sample(gains, arrivals, np.full(count, 1 / count))

    def next_slot(
        self, states: PostDecision, to_come: int, rng: np.random.Generator, draws: int, shared: bool
    ) -> Sample:
        (count, users), each = states.kept.shape, self.channel.uniforms_per_gain
        u = quasi_random(rng, count * draws, users, each + 1).reshape(count, draws, users, -1)
        gains = self.channel.from_uniforms(u[..., :each].copy())
        arrivals = self.arrivals.following(states.arrivals, u[..., each])
        return Sample(gains, arrivals, np.full((count, draws), 1 / draws))

    def forecast(self, gains: Floats, last: Floats) -> tuple[Floats, Ints]:
        states = self.arrivals.state_of(last)
        return self._forecasts[states], self._bin_of[states]

    def vary(self, rng: np.random.Generator, states: PostDecision, share: float) -> PostDecision:
        last = states.arrivals
        amounts = rng.choice(self.arrivals.atoms[0], last.shape)
        return states._replace(arrivals=np.where(rng.random(last.shape) < share, amounts, last))


def process_class(scenario: Scenario) -> type[Process]:
    return Harvesting if scenario.arrivals else Fading
