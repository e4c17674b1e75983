"""A priced policy over a whole horizon: deciding, simulating, and looking one slot ahead."""

from typing import NamedTuple

import numpy as np

from macenv import dynamics
from macenv.channels.laws import Discrete
from macenv.channels.synthetic import Synthetic
from macenv.support.arrays import Floats
from macenv_baselines.adp import spending_rule, stale_rule
from macenv_baselines.adp.sampling import spread_uniforms
from macenv_baselines.adp.tails import Tails, has_rare_draws
from macenv_baselines.classic.one_shot import stopping_values
from macenv_baselines.threads import in_pieces

_PIECE = 8192  # gains in one thread's piece of work
_OUTLOOK_GAINS = np.append(np.linspace(0, 4.5, 60) ** 2, 1e9)
_SELDOM = 32  # with more slots to come, a gain worth spending on is a rare draw
_SLIVER = 0.002  # of a budget: about the least that a price must be right for


class Decision(NamedTuple):
    spent: Floats
    worth: Floats
    """Of one more unit for each user, spent now or later, whichever is better."""


class PricedPolicy:
    """The policy of `spending_rule.py`, with `parameters[m]` for m slots to come.

    All gains are those observed. `scatter` is the part of the true gain's mean that a delay hides.
    """

    def __init__(self, model: Synthetic, snr: Floats) -> None:
        self.model, self.snr, self.horizon = model, snr, model.shape.horizon
        self.scatter = 1 - model.correlation ** (2 * model.shape.delay)
        self._tails, self._rare = Tails(model, snr), has_rare_draws(model, snr)
        self._thresholds = (
            _tempered_stopping_values(model, snr)
            if self._rare
            else stopping_values(model.laws, self.horizon)
        )
        self._outlooks = self._markov_stopping_values() if model.correlation else None
        self.parameters = np.zeros((self.horizon, spending_rule.N_PARAMETERS))
        self.parameters[1:, :3] = 1 / np.arange(1, self.horizon)[:, np.newaxis] * [0, 1, 0.4]
        self.parameters[:, 0] = 1

    def _markov_stopping_values(self) -> Floats:
        """The one-shot thresholds as functions of the present gain: (T, len(_OUTLOOK_GAINS))."""
        rng, present = np.random.default_rng(0), _OUTLOOK_GAINS[:, np.newaxis]
        following, weights = self._tails.following(rng, present, 1, 2048)
        following = following[..., 0]
        now = following * (1 - self.scatter) + self.scatter
        values = np.zeros((self.horizon, len(_OUTLOOK_GAINS)))
        for to_come in range(1, len(values)):
            waiting = np.interp(following, _OUTLOOK_GAINS, values[to_come - 1])
            values[to_come] = np.einsum("gd,d->g", np.maximum(now, waiting), weights[0])
        return values

    def outlook(self, gains: Floats, to_come: int) -> tuple[Floats, Floats]:
        """Each user's outlook, and its promise: the same against the usual one, from -1 to 1."""
        if self._outlooks is None:
            outlook, usual = self._thresholds[to_come], self._thresholds[to_come].mean()
        else:
            outlook = np.interp(gains, _OUTLOOK_GAINS, self._outlooks[to_come]) + 1e-9
            usual = np.interp(1.0, _OUTLOOK_GAINS, self._outlooks[to_come])
        promise = (outlook - usual) / (outlook + usual)
        return np.full(gains.shape, outlook), np.full(gains.shape, promise)

    def decide(self, energy: Floats, gains: Floats, to_come: int) -> Decision:
        """`energy` and `gains` broadcast against each other, with users on the last axis."""
        shape = np.broadcast_shapes(energy.shape, gains.shape)
        energy, gains = (np.full(shape, each).reshape(-1, shape[-1]) for each in (energy, gains))
        if not to_come:
            gains = self.tangent_gains(energy, gains)
            worth = gains / (1 + np.einsum("su,su->s", gains, energy))[:, np.newaxis]
            return Decision(energy.reshape(shape), worth.reshape(shape))
        spent, worth = np.empty(energy.shape), np.empty(energy.shape)

        def work(rows: slice) -> None:
            prices = *self.outlook(gains[rows], to_come), to_come, self.parameters[to_come]
            results = spent[rows], worth[rows]
            if self.scatter:
                steady = gains[rows] * (1 - self.scatter)
                stale_rule.decide(energy[rows], steady, self.scatter, *prices, *results)
            else:
                spending_rule.decide(energy[rows], gains[rows], *prices, *results)

        in_pieces(work, len(energy), _PIECE // shape[-1])
        return Decision(spent.reshape(shape), worth.reshape(shape))

    def rates(self, spent: Floats, gains: Floats) -> Floats:
        """The mean rate in bit/s/Hz, given the gains observed. Users are on the last axis."""
        if self.scatter:
            return stale_rule.mean_rates(spent, gains, self.scatter) * dynamics.BITS_PER_NAT
        received: Floats = np.einsum("...u,...u->...", gains, spent)
        return dynamics.rate(received)

    def tangent_gains(self, spent: Floats, gains: Floats) -> Floats:
        """Known gains under which no change from `spent` adds less rate than it does on average."""
        return stale_rule.tangent_gains(spent, gains, self.scatter) if self.scatter else gains

    def simulate(self, gains: Floats, budgets: Floats) -> Floats:
        """What is spent in episodes with `gains` (episodes, T, N)."""
        spent, energy = np.empty(gains.shape), budgets
        for slot in range(self.horizon):
            spent[:, slot] = now = self.decide(
                energy, gains[:, slot], self.horizon - 1 - slot
            ).spent
            energy = energy - now
        return spent

    def expected_worth(
        self, kept: Floats, gains: Floats, to_come: int, rng: np.random.Generator, draws: int,
        *, shared: bool,
    ) -> Floats:  # fmt: skip
        """An unbiased mean of the worth of `kept` (states, N) in the slot after one with `gains`.

        Draws that are `shared` between the states cost less, but their errors do not average out.
        """
        groups, users = 1 if shared else len(kept), len(self.snr)
        if self._rare or to_come > _SELDOM:
            following, weights = self._tails.following(rng, gains, groups, draws)
        else:
            uniforms = spread_uniforms(rng, groups * draws, users, self.model.uniforms_per_gain)
            following = self.model.following(gains, uniforms.reshape(groups, draws, users, -1))
            weights = np.full((groups, draws), 1 / draws)
        worth = self.decide(kept[:, np.newaxis], following, to_come - 1).worth
        return np.asarray(np.einsum("sdu,sd->su", worth, weights))


def _tempered_stopping_values(model: Synthetic, snr: Floats) -> Floats:
    """The one-shot thresholds, with each gain counted at the rate's slope for a sliver of energy.

    Under a heavy tail the plain ones rest on gains at which any real spending is far from linear.
    """
    decades = 10 ** np.round(np.log10(np.maximum(snr, 1e-10)))
    kinds, columns = list(zip(model.laws, decades.tolist(), strict=True)), {}
    for law, budget in set(kinds):
        gains, weights = law.atoms
        slopes = gains / (1 + gains * budget * _SLIVER)
        relative = stopping_values([Discrete(slopes, weights)], model.shape.horizon)
        columns[law, budget] = relative * (slopes @ weights)
    return np.hstack([columns[kind] for kind in kinds])
