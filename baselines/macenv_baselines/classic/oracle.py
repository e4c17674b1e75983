"""The offline oracle: a bound that no online agent reaches."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from macenv import energy_to_action
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.spaces import relative_state
from macenv.support.arrays import Floats, Floats32
from macenv_baselines.baseline import Analytic
from macenv_baselines.scope import FADING, HARVESTING
from macenv_baselines.waterfill import refilling
from macenv_baselines.waterfill.solver import iterative_waterfill


class Oracle(Analytic):
    """Water-fills each episode, knowing all of its gains and arrivals.

    It learns them from an environment's `reveal_gains()` and `reveal_arrivals()`. That is the
    environment that it was made from, or the one given to `foreseeing`, as `evaluate` does.
    """

    name = "oracle"
    caveat = "sees the future: a bound, not a policy"
    _handles = FADING | HARVESTING | {"peak"}

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        self._source: Any = None if isinstance(scenario, Scenario) else scenario
        self._actions: Floats32 | None = None

    def check_against(self, scenario: Scenario) -> None:
        if scenario.task_key() != self.scenario.task_key():
            raise ValueError(
                f"an oracle for {self.scenario} is no bound on {scenario}; make another"
            )

    @contextmanager
    def foreseeing(self, env: object) -> Iterator[None]:
        """Within this block, play the episodes of `env`."""
        before, self._source, self._actions = self._source, env, None
        try:
            yield
        finally:
            self._source, self._actions = before, None

    def _revealed(self, method: str) -> Floats:
        if self._source is None:
            raise ValueError(
                "the oracle needs the future gains: run it through evaluate or compare, "
                'or make it from the environment that it plays, as make_agent("oracle", env)'
            )
        source = getattr(self._source, "unwrapped", self._source)
        direct = hasattr(source, method)
        future = getattr(source, method)() if direct else source.env_method(method)
        return np.reshape(future, (-1, self.scenario.horizon, self.n_users))

    def _plan(self) -> Floats32:
        scenario = as_scenario(self._source or self.scenario)  # in the units of the gains revealed
        gains = self._revealed("reveal_gains")
        peak = None if scenario.peak is None else scenario.peaks
        if not self.harvesting:
            budgets = scenario.budgets
            peak = None if peak is None else peak * budgets
            spent = iterative_waterfill(gains, budgets, scenario.noise, peak=peak).energy
            held = spent[:, ::-1].cumsum(axis=1)[:, ::-1]
            if peak is not None:  # some of the budget may be left over
                held = held + np.maximum(budgets - held[:, :1], 0)
            return energy_to_action(spent, held, peak=peak)
        snrs = gains * scenario.budgets / scenario.noise
        arrivals = self._revealed("reveal_arrivals")
        battery = np.tile(scenario.initial_charges, (len(gains), 1))
        spent = refilling.solve(snrs, arrivals, battery, peak=peak).energy
        held = np.empty(spent.shape)
        for slot in range(scenario.horizon):
            held[:, slot] = battery
            battery = np.minimum(np.maximum(battery - spent[:, slot], 0) + arrivals[:, slot], 1)
        return energy_to_action(spent, held, peak=peak)

    def _act(self, observations: Floats) -> Floats32:
        horizon = self.scenario.horizon
        slots = horizon - relative_state(observations, self.scenario).slots_left
        if self._actions is None or not slots.all():
            self._actions = self._plan()
        if len(slots) != len(self._actions):
            raise ValueError(
                f"the oracle got {len(slots)} observations, but its environment plays "
                f"{len(self._actions)} episodes"
            )
        return self._actions[np.arange(len(slots)), np.clip(slots, 0, horizon - 1)]
