"""Approximate dynamic programming as an agent."""

import numpy as np

from macenv.scenario import ScenarioLike
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv_baselines.adp import refill_fitting
from macenv_baselines.adp.fitting import fit
from macenv_baselines.adp.policy import PricedPolicy
from macenv_baselines.adp.refill_policy import RefillPolicy
from macenv_baselines.adp.sampling import is_blind, is_modelled, model_of
from macenv_baselines.baseline import Baseline
from macenv_baselines.cache import Arrays, cached
from macenv_baselines.scope import FADING, HARVESTING


class ADP(Baseline):
    """Spends by a fitted price of saved energy. It is near-optimal at any size, in O(N) a trial.

    Args:
        scenario: A scenario or an environment.
        effort: Multiplies the number of states that the prices are fitted on.
        cache: Whether to use the cache on disk.
    """

    name = "adp"
    _handles = FADING | HARVESTING

    def __init__(self, scenario: ScenarioLike, effort: float = 1.0, *, cache: bool = True) -> None:
        super().__init__(scenario)
        effort = checks.number("effort", effort, 0.01, 1000)
        self._blind = is_blind(self.scenario) and not self.harvesting
        self.pricing: PricedPolicy | RefillPolicy = (
            RefillPolicy(self.scenario)
            if self.harvesting
            else PricedPolicy(model_of(self.scenario), self._snr)
        )

        def solve() -> Arrays:
            if self._snr.any() and not self._blind:
                rng = np.random.default_rng(1)
                if isinstance(self.pricing, RefillPolicy):
                    refill_fitting.fit(self.pricing, rng, effort)
                else:
                    fit(self.pricing, rng, effort)
            return {"parameters": self.pricing.parameters}

        self.pricing.parameters = cached("adp", self.scenario, effort, solve, cache)["parameters"]

    @property
    def caveat(self) -> str | None:
        return None if is_modelled(self.scenario) and not self.harvesting else super().caveat

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        if self._blind:  # every slot has the same concave mean rate, so equal parts are optimal
            return energy / (to_come + 1)
        if isinstance(self.pricing, PricedPolicy):
            return self.pricing.decide(energy, gains, to_come).spent
        battery = energy / np.where(self._snr > 0, self._snr, 1)
        return (battery - self.pricing.decide(battery, gains, last, to_come).kept) * self._snr
