"""Each learner and its recipe by name, and a recipe made from a user's settings."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from typing import Any

from macenv import Scenario
from macenv.spaces import Layout
from macenv.support import checks
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.training.learner import Learner
from macenv_agents.training.learners.pathwise import PathwiseRecipe as PathwiseRecipe
from macenv_agents.training.learners.ppo import PPORecipe as PPORecipe
from macenv_agents.training.learners.sac import SACRecipe as SACRecipe
from macenv_agents.training.recipe import MOST_NUMBERS, AnyRecipe, within

LEARNERS: dict[str, type[Learner[Any]]] = {
    name: pkgutil.resolve_name(f"macenv_agents.training.learners.{row.learner}")
    for name, row in ALGORITHMS.items()
}
RECIPES: dict[str, type[AnyRecipe]] = {name: each.recipe_class for name, each in LEARNERS.items()}


def make_recipe(
    algorithm: str, settings: Mapping[str, Any], scenario: Scenario | None = None
) -> AnyRecipe:
    """The recipe with `settings`. Given a scenario, the rest is fitted to it and to `steps`."""
    kind = RECIPES[checks.one_of("algorithm", algorithm, RECIPES)]
    checks.known_keys(f"{algorithm} setting", settings, [f.name for f in dataclasses.fields(kind)])
    recipe = kind(**settings)
    if scenario is None:
        return recipe
    stated = {name: getattr(recipe, name) for name in settings}
    fitted = {"n_envs": recipe.n_envs} | LEARNERS[algorithm].fit(stated, scenario)
    episode = Layout.of(scenario).size * (scenario.horizon + scenario.csi_delay)
    fitted["n_envs"] = within(fitted["n_envs"], 1, MOST_NUMBERS // episode)
    return kind(**fitted | stated)


def make_learner(scenario: Scenario, recipe: AnyRecipe, seed: int = 0) -> Learner[Any]:
    return LEARNERS[recipe.algorithm](scenario, recipe, seed)
