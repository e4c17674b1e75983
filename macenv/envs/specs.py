"""Keeping an environment's `spec` expressible in JSON, which Minari needs to recover it."""

from dataclasses import replace
from enum import Enum

from gymnasium.envs.registration import EnvSpec

from macenv.scenario import Scenario


class PlainSpec:
    """`gym.make` records its arguments as they were given, arrays included. This mends them."""

    scenario: Scenario
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            plain = self.scenario.to_dict()
            given = {k: v.value if isinstance(v, Enum) else v for k, v in spec.kwargs.items()}
            whole = given.pop("scenario", None) is not None
            spec = replace(spec, kwargs=given | {k: plain[k] for k in plain if whole or k in given})
        self._spec = spec
