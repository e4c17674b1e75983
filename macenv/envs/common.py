"""What the single and vector environments share: their scenario, its spec and reset options."""

from collections.abc import Container, Mapping
from dataclasses import replace
from enum import Enum
from typing import Any, ClassVar

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from macenv.envs.rendering import Renderer
from macenv.episodes import given_arrivals, given_gains
from macenv.scenario import ARGUMENTS, Scenario, ScenarioLike, as_scenario, scenario_from
from macenv.spaces import Layout
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv.tasks import ALL_TASKS


class NoEpisodeError(ResetNeeded, RuntimeError):
    """A step was asked for before the first reset, or after the last slot."""


class UnknownArgumentError(TypeError, ValueError):
    """Clients that probe for an argument, such as TorchRL, look for Python's own words."""


class ScenarioMixin:
    _draw_names: ClassVar[tuple[str, ...]] = ("gains",)
    """What is random in an episode. Each can be given to `reset` instead."""
    _spec: EnvSpec | None = None
    next_scenario: Scenario
    """The same as `scenario`. A user may assign `scenario` to a wrapper, which changes nothing that
    is played, so `as_scenario` reads this name through the wrappers and compares the two."""

    def _set_up(
        self, scenario: ScenarioLike | None, arguments: Mapping[str, Any], render_mode: str | None
    ) -> None:
        if name := next((name for name in arguments if name not in ARGUMENTS), None):
            raise UnknownArgumentError(
                f"{type(self).__name__} got an unexpected keyword argument {name!r}; "
                f"{checks.suggestion(name, ARGUMENTS)}"
            )
        harvesting = "arrivals" in self._draw_names
        if harvesting and scenario is None:
            arguments = {**ALL_TASKS["harvest"].arguments, **arguments}
        self.next_scenario = scenario_from(scenario, arguments)
        if harvesting and self.next_scenario.harvest is None:
            raise ValueError("HarvestingMAC-v0 needs a harvest; without one, use FadingMAC-v0")
        if not harvesting and self.next_scenario.harvest is not None:
            raise ValueError("the FadingMAC environments take no harvest; use HarvestingMAC-v0")
        self.render_mode, self._renderer = render_mode, Renderer(render_mode)

    @property
    def scenario(self) -> Scenario:
        """What the next episode plays. Assign one with the same spaces to change that."""
        return self.next_scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self.next_scenario = self._checked_scenario(scenario)
        if self._spec is not None:
            kwargs = self._with_arguments(self._spec.kwargs, ARGUMENTS)
            self._spec = replace(self._spec, kwargs=kwargs)

    def _checked_scenario(self, scenario: ScenarioLike) -> Scenario:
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
        known = [*self._draw_names, "scenario"]
        checks.known_keys("reset option", options, known + ["reset_mask"] * bool(copies))
        scenario, given = self._checked_scenario(options.get("scenario", self.scenario)), {}
        for name, read in (("gains", given_gains), ("arrivals", given_arrivals)):
            if name in options:
                by_copy = (copies,) if copies and np.ndim(options[name]) == 3 else ()
                given[name] = read(scenario, options[name], by_copy)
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
