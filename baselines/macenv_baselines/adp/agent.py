"""Approximate dynamic programming as an agent."""

import numpy as np

from macenv.scenario import Scenario, ScenarioLike
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv_baselines.adp.budget_policy import BudgetPolicy
from macenv_baselines.adp.policy import PricedPolicy
from macenv_baselines.adp.processes import process_class
from macenv_baselines.adp.table_policy import TablePolicy
from macenv_baselines.baseline import Baseline
from macenv_baselines.cache import Arrays, cached
from macenv_baselines.scope import FADING, HARVESTING, why_not_markov, why_unhandled


def _policy_class(scenario: Scenario) -> type[PricedPolicy]:
    """The one choice between kernels, for deciding, for fitting and for the bracket."""
    return TablePolicy if scenario.arrivals or scenario.peak else BudgetPolicy


def why_model_differs(scenario: Scenario) -> str | None:
    """Why the process that adp plans with is not the scenario's own, if it is not."""
    who = "adp's model of harvesting" if scenario.arrivals else "adp's model"
    modelled = process_class(scenario).models | {"peak"}
    return why_not_markov(scenario) or why_unhandled(who, modelled, scenario)


def _equal_parts_are_optimal(scenario: Scenario) -> bool:
    """The parts are cut to the peak, so they are full power for a user who cannot run out."""
    ample = (scenario.initial_charges >= scenario.horizon * scenario.peaks) | (scenario.snr == 0)
    # If old gains say nothing of the present ones, every slot has the same concave mean rate.
    blind = scenario.csi_delay and not scenario.correlation and not why_model_differs(scenario)
    return bool(blind or not scenario.snr.any() or (scenario.peak and ample.all()))


class ADP(Baseline):
    """Spends by a fitted price of saved energy. It is near-optimal at any size.

    Args:
        scenario: A scenario or an environment.
        effort: Multiplies the number of states that the prices are fitted on.
        cache: Whether to use the cache on disk.
    """

    name = "adp"
    _handles = FADING | HARVESTING | {"peak"}

    def __init__(self, scenario: ScenarioLike, effort: float = 1.0, *, cache: bool = True) -> None:
        super().__init__(scenario)
        scenario, effort = self.scenario, checks.number("effort", effort, 0.01, 1000)
        self.pricing: PricedPolicy | None = None
        """None where equal parts are optimal."""
        if _equal_parts_are_optimal(scenario):
            return
        self.pricing = pricing = _policy_class(scenario)(scenario)
        self._divisor = np.where(pricing.unit > 0, pricing.unit, 1)

        def solve() -> Arrays:
            pricing.fit(np.random.default_rng(1), effort)
            return {"parameters": pricing.parameters}

        pricing.parameters = cached("adp", scenario, effort, solve, cache)["parameters"]

    @property
    def caveat(self) -> str | None:
        return super().caveat if why_model_differs(self.scenario) else None

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        if self.pricing is None:
            return energy / (to_come + 1)
        decision = self.pricing.decide(energy / self._divisor, gains, last, to_come)
        return decision.spent * self.pricing.unit
