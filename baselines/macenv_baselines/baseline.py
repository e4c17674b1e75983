"""What the analytic agents share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from macenv import energy_to_action
from macenv.channels.arrivals import RandomArrivals
from macenv.scenario import ScenarioLike, as_scenario
from macenv.scoring.predictor import Predictor
from macenv.spaces import relative_state
from macenv.support.arrays import Floats, Floats32


class Analytic(Predictor):
    """An agent that is computed from its scenario."""

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = as_scenario(scenario)
        self.n_users = self.scenario.n_users
        self.harvesting = self.scenario.harvest is not None
        self._snr = self.scenario.snr

    def _made_for(self) -> tuple[str, Mapping[str, Any]]:
        return self.scenario.task_key(), self.scenario.to_dict()

    def __repr__(self) -> str:
        return f"<{self.name} for {self.scenario}>"


class Baseline(Analytic):
    """An online agent in SNR units: energy as the SNR that it would give at the mean gain."""

    @property
    def caveat(self) -> str | None:
        """What the agent assumes that its scenario does not grant."""
        assumed = [] if self.scenario.memoryless else ["independent, current gains"]
        if self.scenario.arrivals and not self.scenario.arrivals.modelled:
            assumed.append("that the last arrival tells all about the next")
        return f"assumes {', and '.join(assumed)}" if assumed else None

    @property
    def _arrivals(self) -> RandomArrivals:
        assert self.scenario.arrivals
        return self.scenario.arrivals.model

    @abstractmethod
    def _spend(self, energy: Floats, gains: Floats, to_come: int) -> Floats:
        """What to spend out of `energy` (batch, N), with 1 or more slots `to_come` after this."""

    def _spend_harvesting(
        self, energy: Floats, gains: Floats, last: Floats, to_come: int
    ) -> Floats:
        """As `_spend`, given the `last` arrivals as shares of the batteries."""
        raise ValueError(f"{self.name} cannot play a scenario with a harvest")

    def _act(self, observations: Floats) -> Floats32:
        horizon = self.scenario.horizon
        left, gains, slots_left = state = relative_state(observations, self.scenario)
        energy, gains = np.clip(left, 0, 1) * self._snr, np.maximum(gains, 0)
        to_come = np.clip(slots_left - 1, 0, horizon - 1)
        actions = np.ones(energy.shape, np.float32)
        in_step = len(to_come) > 0 and to_come.min() == to_come.max()
        for count in (to_come[:1] if in_step else np.unique(to_come)).tolist():
            if count:
                rows = slice(None) if in_step else to_come == count
                if state.arrival is None:
                    spent = self._spend(energy[rows], gains[rows], count)
                else:
                    last = np.clip(state.arrival[rows], 0, 1)
                    spent = self._spend_harvesting(energy[rows], gains[rows], last, count)
                actions[rows] = energy_to_action(spent, energy[rows])
        return actions
