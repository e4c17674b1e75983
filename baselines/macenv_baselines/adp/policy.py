"""A priced policy over a whole horizon: deciding, simulating and fitting."""

from typing import NamedTuple

import numpy as np

from macenv.channels.synthetic import Synthetic
from macenv.support.arrays import Floats
from macenv_baselines.adp import spending_rule
from macenv_baselines.adp.sampling import draw_episodes, power_of_two, spread_uniforms
from macenv_baselines.classic.one_shot import stopping_values
from macenv_baselines.threads import in_pieces

_PIECE = 8192  # gains in one thread's piece of work
_OUTLOOK_GAINS = np.append(np.linspace(0, 4.5, 60) ** 2, 1e9)


class Decision(NamedTuple):
    spent: Floats
    worth: Floats
    """Of one more unit for each user, spent now or later, whichever is better."""


class PricedPolicy:
    """The policy of `spending_rule.py`, with `parameters[m]` for m slots to come."""

    def __init__(self, model: Synthetic, snr: Floats) -> None:
        self.model, self.snr, self.horizon = model, snr, model.shape.horizon
        self._thresholds = stopping_values(model.laws, self.horizon)
        self._outlooks = _markov_stopping_values(model) if model.correlation else None
        self.parameters = np.zeros((self.horizon, spending_rule.N_PARAMETERS))
        self.parameters[1:, :3] = 1 / np.arange(1, self.horizon)[:, np.newaxis] * [0, 1, 0.4]
        self.parameters[:, 0] = 1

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
            worth = gains / (1 + np.einsum("su,su->s", gains, energy))[:, np.newaxis]
            return Decision(energy.reshape(shape), worth.reshape(shape))
        spent, worth = np.empty(energy.shape), np.empty(energy.shape)

        def work(rows: slice) -> None:
            spending_rule.decide(
                energy[rows], gains[rows], *self.outlook(gains[rows], to_come), to_come,
                self.parameters[to_come], spent[rows], worth[rows],
            )  # fmt: skip

        in_pieces(work, len(energy), _PIECE // shape[-1])
        return Decision(spent.reshape(shape), worth.reshape(shape))

    def simulate(self, gains: Floats, budgets: Floats) -> Floats:
        """What is spent in episodes with `gains` (episodes, T, N)."""
        spent, energy = np.empty(gains.shape), budgets
        for slot in range(self.horizon):
            spent[:, slot] = now = self.decide(
                energy, gains[:, slot], self.horizon - 1 - slot
            ).spent
            energy = energy - now
        return spent

    def expected_worth(self, kept: Floats, gains: Floats, to_come: int, uniforms: Floats) -> Floats:
        """The mean worth of `kept` in the slot after one with `gains`, over draws on axis 1."""
        following = self.model.following(gains, uniforms)
        worth = self.decide(kept[:, np.newaxis], following, to_come - 1).worth
        return np.asarray(np.einsum("sdu->su", worth) / worth.shape[1])

    def fit(self, rng: np.random.Generator, effort: float) -> None:
        """Make each price equal the expected worth one slot later, from the deadline backward.

        That is Bellman's equation for the value's gradient. It is fitted where the policy itself
        goes, so the passes alternate between playing and fitting.
        """
        users = len(self.snr)
        rows = 4096 * effort * min(1.0, 20 / self.horizon)
        states = power_of_two(max(rows / users, min(64, 2e7 / users / self.horizon)), 2, 2**16)
        draws = 64 if users * self.horizon <= 2000 else 16
        for _ in range(3):
            gains = draw_episodes(self.model, rng, states)
            # Varied budgets show the fit the states near the policy's path as well as on it.
            budgets = self.snr * rng.lognormal(0, 0.2, (states, users))
            budgets *= rng.lognormal(0, 0.2, (states, 1))
            kept = np.maximum(budgets[:, np.newaxis] - self.simulate(gains, budgets).cumsum(1), 0)
            for to_come in range(1, self.horizon):
                slot = self.horizon - 1 - to_come
                uniforms = spread_uniforms(rng, states * draws, users, self.model.uniforms_per_gain)
                uniforms = uniforms.reshape(states, draws, users, -1)
                target = self.expected_worth(kept[:, slot], gains[:, slot], to_come, uniforms)
                self.parameters[to_come] = self._regress(
                    kept[:, slot], gains[:, slot], to_come, target
                )

    def _regress(self, kept: Floats, gains: Floats, to_come: int, target: Floats) -> Floats:
        from scipy.optimize import nnls

        outlook, promise = self.outlook(gains, to_come)
        held = outlook * kept
        total = np.broadcast_to(held.sum(axis=1, keepdims=True), held.shape)
        # Relative errors, weighted toward the users who have the most at stake.
        weight = np.broadcast_to((self.snr / self.snr.max()) ** 0.25, held.shape).ravel()
        terms = (
            np.stack([np.ones(held.shape), total, held], axis=-1) * (target / outlook)[..., None]
        )
        terms = terms.reshape(-1, 3)
        base = nnls(terms * weight[:, np.newaxis], weight)[0]
        base[0] = max(base[0], 1e-3)
        design = (
            spending_rule.features(held, promise, to_come).reshape(held.size, -1) * weight[:, None]
        )
        normal = np.einsum("rj,rk->jk", design, design) + 1e-6 * held.size * np.eye(design.shape[1])
        residual = (terms @ base - 1) * weight
        return np.append(base, np.linalg.solve(normal, np.einsum("rj,r->j", design, residual)))


def _markov_stopping_values(model: Synthetic) -> Floats:
    """The one-shot thresholds as functions of the present gain: (T, len(_OUTLOOK_GAINS))."""
    uniforms = spread_uniforms(np.random.default_rng(0), 2048, 1, model.uniforms_per_gain)
    following = model.following(_OUTLOOK_GAINS[:, np.newaxis], uniforms[np.newaxis])[..., 0]
    values = np.zeros((model.shape.horizon, len(_OUTLOOK_GAINS)))
    for to_come in range(1, len(values)):
        waiting = np.interp(following, _OUTLOOK_GAINS, values[to_come - 1])
        values[to_come] = np.maximum(following, waiting).mean(axis=1)
    return values
