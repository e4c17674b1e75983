"""What the analytic agents share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from macenv import energy_to_action
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.scoring.predictor import Predictor
from macenv.spaces import relative_state
from macenv.support.arrays import Floats, Floats32
from macenv_baselines.scope import why_unhandled


class Analytic(Predictor):
    """An agent that is computed from its scenario."""

    _handles: frozenset[str] = frozenset()  # the fields that it is right for; see scope.py
    _for_harvesting = False  # if so, comparisons include it unasked only where there is a harvest
    _for_teams = False  # if so, only comparisons of teams include it unasked
    _is_simple_rule = False  # online, with nothing to solve: `optimum` tries it as a lower bound

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = as_scenario(scenario)
        if reason := self.declines(self.scenario):
            raise ValueError(reason)
        self.n_users = self.scenario.n_users
        self.harvesting = self.scenario.harvest is not None
        self._snr = self.scenario.snr
        self._peak = None if self.scenario.peak is None else self.scenario.peaks * self._snr
        self._arrivals = self.scenario.arrivals.model if self.scenario.arrivals else None

    @classmethod
    def declines(cls, scenario: Scenario) -> str | None:
        """Why the agent cannot play `scenario`, or None if it can."""
        return why_unhandled(cls.name, cls._handles, scenario)

    @classmethod
    def _too_slow(cls, scenario: Scenario) -> str | None:
        """Why comparisons should not wait for the agent unasked, or None if they should."""
        return None

    def _made_for(self) -> tuple[str, Mapping[str, Any]]:
        return self.scenario.task_key(), self.scenario.to_dict()

    def __repr__(self) -> str:
        return f"<{self.name} for {self.scenario}>"


class Baseline(Analytic):
    """An online agent in SNR units: energy as the SNR that it would give at the mean gain."""

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        self.decentralised |= self.n_users == 1  # there is nobody else to see

    @property
    def caveat(self) -> str | None:
        """What the agent assumes that its scenario does not grant."""
        assumed = [] if self.scenario.memoryless else ["independent, current gains"]
        if self.scenario.arrivals and not self.scenario.arrivals.modelled:
            assumed.append("that the last arrival tells all about the next")
        return f"assumes {', and '.join(assumed)}" if assumed else None

    @abstractmethod
    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        """What to spend out of `energy` (batch, N), with 1 or more slots `to_come` after this.

        `last` holds the last arrivals, as shares of the batteries. They are 0 without a harvest.
        Spending above a user's peak is cut down to it.
        """

    def _act(self, observations: Floats) -> Floats32:
        horizon = self.scenario.horizon
        left, gains, slots_left = state = relative_state(observations, self.scenario)
        energy, gains = np.clip(left, 0, 1) * self._snr, np.maximum(gains, 0)
        last = np.zeros(energy.shape) if state.arrival is None else np.clip(state.arrival, 0, 1)
        to_come = np.clip(slots_left - 1, 0, horizon - 1)
        actions = np.ones(energy.shape, np.float32)
        in_step = len(to_come) > 0 and to_come.min() == to_come.max()
        for count in (to_come[:1] if in_step else np.unique(to_come)).tolist():
            if count:
                rows = slice(None) if in_step else to_come == count
                spent = self._spend(energy[rows], gains[rows], last[rows], count)
                actions[rows] = energy_to_action(spent, energy[rows], peak=self._peak)
        return actions
