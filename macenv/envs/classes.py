"""The environment that plays a scenario, with harvesting or without."""

from typing import Any

from macenv.envs.single import FadingMACEnv, HarvestingMACEnv
from macenv.envs.vector import FadingMACVectorEnv, HarvestingMACVectorEnv
from macenv.scenario import Scenario


def id_for(scenario: Scenario) -> str:
    return "FadingMAC-v0" if scenario.harvest is None else "HarvestingMAC-v0"


def env_for(scenario: Scenario, **options: Any) -> FadingMACEnv:
    return (FadingMACEnv if scenario.harvest is None else HarvestingMACEnv)(scenario, **options)


def vector_env_for(num_envs: int, scenario: Scenario, **options: Any) -> FadingMACVectorEnv:
    kind = FadingMACVectorEnv if scenario.harvest is None else HarvestingMACVectorEnv
    return kind(num_envs, scenario, **options)
