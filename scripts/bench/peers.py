"""The same problems, solved with general tools: what the benchmark measures against."""

import math
from typing import Any

import cvxpy
import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse, special

from macenv.support.arrays import Floats


class ConvexOracle:
    """The offline problem at 0 dB for CVXPY and Clarabel, compiled once for all episodes."""

    def __init__(self, slots: int, users: int, harvesting: bool = False, peak: float = 1) -> None:
        cp: Any = cvxpy
        gains, arrivals = (cp.Parameter((slots, users), nonneg=True) for _ in range(2))
        self._draws = gains, arrivals
        spent, kept = (cp.Variable((slots, users), nonneg=True) for _ in range(2))
        rate = cp.sum(cp.log1p(cp.sum(cp.multiply(gains, spent), axis=1)))
        limits = [cp.sum(spent, axis=0) == 1]
        if harvesting:  # the batteries start full
            limits = [spent + kept <= 1, (spent + kept)[1:] <= (kept + arrivals)[:-1]]
        if peak < 1:
            limits.append(spent <= peak)
        self._problem = cp.Problem(cp.Maximize(rate), limits)

    def rates(self, *draws: Floats) -> list[float]:
        """For each episode of the gains and, with harvesting, the arrivals."""
        rates = []
        for episode in zip(*draws, strict=True):
            for parameter, values in zip(self._draws, episode, strict=False):
                parameter.value = values
            rates.append(self._problem.solve(solver="CLARABEL") / math.log(2))
        return rates


class TabularDP:
    """N=2, T=5 at 0 dB as a table for QuantEcon: 11 energy levels and 12 gain levels a user."""

    def __init__(self, levels: int = 11, cells: int = 12) -> None:
        edges = np.linspace(1, 0, cells + 1)
        gain = -np.diff(edges - special.xlogy(edges, edges)) * cells  # equally likely cells' means
        gains = np.stack(np.meshgrid(gain, gain, indexing="ij"), -1).reshape(-1, 2)
        energies = np.indices((levels, levels)).reshape(2, -1).T
        self._draws = draws = len(gains)
        feasible = (energies[:, None, None] >= energies).all(axis=-1).repeat(draws, axis=1)
        held, draw, kept = np.nonzero(feasible)
        spent = (energies[held] - energies[kept]) / (levels - 1)
        rewards = np.log2(1 + (spent * gains[draw]).sum(axis=1))
        after = sparse.kron(sparse.identity(len(energies)), np.full((1, draws), 1 / draws), "csr")
        # A discount of exactly 1 draws a warning about infinite horizons.
        self._dp = DiscreteDP(rewards, after[kept], 1 - 1e-12, held * draws + draw, kept)

    def value(self) -> float:
        return float(backward_induction(self._dp, 5)[0][0, -self._draws :].mean())
