"""PPO for a team: all users share one actor, which sees only the user that it acts for.

All are paid the sum rate, and each user's probability ratio is clipped on its own. The two learners
differ in the critic, which only training needs. That of `mappo` sees every user. That of `ippo`
sees one, and so must count the others' gains and spending as noise; it learns from how far each
reward is above that slot's mean.
"""

from dataclasses import dataclass
from typing import ClassVar

from macenv import Scenario
from macenv_agents.training.learners.ppo import PPOLearner, PPORecipe, longest_rollout
from macenv_agents.training.recipe import Limits, Settings, full_length, within


@dataclass(frozen=True, kw_only=True)
class MAPPORecipe(PPORecipe):
    """PPO's settings, for a team with a central critic. A step is one slot of the whole team."""

    algorithm: ClassVar[str] = "mappo"

    steps: int = 2_000_000
    network: str = "max"
    """How a central critic pools the users: `shared`, `attention` or `max`. The actor does not."""

    _added = ()
    _limits: ClassVar[Limits] = {**PPORecipe._limits, "network": ("shared", "attention", "max")}


@dataclass(frozen=True, kw_only=True)
class IPPORecipe(MAPPORecipe):
    """The same settings, for a team in which each user has its own value."""

    algorithm: ClassVar[str] = "ippo"


class MAPPOLearner(PPOLearner):
    recipe_class: type[PPORecipe] = MAPPORecipe

    @staticmethod
    def fit(stated: Settings, scenario: Scenario) -> Settings:
        steps = full_length(MAPPORecipe.steps, scenario)
        return PPOLearner.fit({"steps": steps} | stated, scenario)

    def __init__(self, scenario: Scenario, recipe: PPORecipe, seed: int = 0) -> None:
        super().__init__(scenario, recipe, seed)
        self.design = self.design._replace(local_actor=True)


class IPPOLearner(MAPPOLearner):
    recipe_class = IPPORecipe

    @staticmethod
    def fit(stated: Settings, scenario: Scenario) -> Settings:
        """Its signal is weak in a crowd, so a crowd's run is shortened less than `mappo`'s."""
        steps = min(full_length(2 * IPPORecipe.steps, scenario), IPPORecipe.steps)
        fitted = PPOLearner.fit({"steps": steps} | stated, scenario)
        # Rewards are measured from each slot's mean, so a rollout needs a few episodes.
        most = min(fitted["steps"] / 20, longest_rollout(scenario))
        return fitted | {"rollout": within(5 * scenario.horizon, fitted["rollout"], most)}

    def __init__(self, scenario: Scenario, recipe: PPORecipe, seed: int = 0) -> None:
        super().__init__(scenario, recipe, seed)
        self.design = self.design._replace(local_critic=True)
