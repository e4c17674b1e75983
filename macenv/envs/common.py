"""What the single and vector environments share: their scenario, its spec and reset options."""

from collections.abc import Container, Mapping
from dataclasses import replace
from enum import Enum
from typing import Any, ClassVar

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from macenv.episodes import Episodes, given_arrivals, given_gains
from macenv.scenario import ARGUMENTS, Scenario, ScenarioLike, as_scenario, scenario_from
from macenv.spaces import Layout
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv.tasks import ALL_TASKS


class NoEpisodeError(ResetNeeded, RuntimeError):
    """A step was asked for before the first reset, or after the last slot."""


class UnknownArgumentError(TypeError, ValueError):
    """Clients that probe for an argument, such as TorchRL, look for Python's own words."""


class PlaysScenario:
    _harvesting: ClassVar[bool] = False
    _episodes: Episodes
    _spec: EnvSpec | None = None
    next_scenario: Scenario
    """`scenario` under a name that no wrapper has been given by mistake."""

    def _choose(self, scenario: ScenarioLike | None, arguments: Mapping[str, Any]) -> None:
        for name in [name for name in arguments if name not in ARGUMENTS]:
            raise UnknownArgumentError(
                f"{type(self).__name__} got an unexpected keyword argument {name!r}; "
                f"{checks.suggestion(name, ARGUMENTS)}"
            )
        if self._harvesting and scenario is None:
            arguments = {**ALL_TASKS["harvest"].arguments, **arguments}
        self.next_scenario = scenario_from(scenario, arguments)
        if self._harvesting and self.next_scenario.harvest is None:
            raise ValueError("HarvestingMAC-v0 needs a harvest; without one, use FadingMAC-v0")
        if not self._harvesting and self.next_scenario.harvest is not None:
            raise ValueError("the FadingMAC environments take no harvest; use HarvestingMAC-v0")

    @property
    def scenario(self) -> Scenario:
        """What the next episode plays. Assign one with the same spaces to change that."""
        return self.next_scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self.next_scenario = self._fitting(scenario)
        if self._spec is not None:
            kwargs = self._with_arguments(self._spec.kwargs, ARGUMENTS)
            self._spec = replace(self._spec, kwargs=kwargs)

    def _fitting(self, scenario: ScenarioLike) -> Scenario:
        new = as_scenario(scenario)
        if Layout.of(new) != Layout.of(self.scenario):
            raise ValueError(
                f"{new} has other spaces than {self.scenario}; keep n_users and whether there is "
                "a harvest, or make a new environment"
            )
        return new

    def _read_options(
        self, options: Mapping[str, Any], copies: int | None = None
    ) -> tuple[Scenario, dict[str, Floats]]:
        """The scenario to play, and the parts of its draws that are given. Nothing is changed."""
        known = ["gains", "scenario"] + ["arrivals"] * self._harvesting
        checks.known_keys("reset option", options, known + ["reset_mask"] * bool(copies))
        scenario, given = self._fitting(options.get("scenario", self.scenario)), {}
        for name, read in (("gains", given_gains), ("arrivals", given_arrivals)):
            if name in options:
                each = copies and np.ndim(options[name]) == 3
                given[name] = read(scenario, options[name], (copies,) if copies and each else ())
        return scenario, given

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # `gym.make` records arguments as they were given, arrays included, but Minari needs JSON.
        if spec is not None:
            kwargs = {k: v.value if isinstance(v, Enum) else v for k, v in spec.kwargs.items()}
            named = ARGUMENTS if kwargs.pop("scenario", None) is not None else kwargs
            spec = replace(spec, kwargs=self._with_arguments(kwargs, named))
        self._spec = spec

    def _with_arguments(self, kwargs: Mapping[str, Any], names: Container[str]) -> dict[str, Any]:
        """`kwargs`, with the scenario's arguments `names` in place of any that it had."""
        others = {key: each for key, each in kwargs.items() if key not in ARGUMENTS}
        return others | {key: each for key, each in self.scenario.to_dict().items() if key in names}
