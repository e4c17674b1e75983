"""The cross-entropy method over a rule of six numbers: is deep learning needed at all?

A user's log-odds of spending are linear in a few of its features and in the best gain of any user.
Each generation draws candidate rules from a Gaussian, plays them all on the same episodes, and
refits the Gaussian to the best few. Every candidate's episodes count as steps.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from macenv import Scenario, episodes
from macenv.channels import streams
from macenv.scoring.rollouts import rollout
from macenv.support.arrays import AnyArray, Floats
from macenv_agents.loading.forward_pass import Layer
from macenv_agents.training.learner import Learner
from macenv_agents.training.recipe import AnyRecipe, Limits, Settings, round_number

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger

_N_PARAMS = 6
_GENERATIONS = 25  # about as many as the search needs to settle


@dataclass(frozen=True, kw_only=True)
class CEMRecipe(AnyRecipe):
    """The settings of `cem`."""

    algorithm: ClassVar[str] = "cem"

    steps: int = 1_000_000
    """Environment steps in all, over all candidates."""
    n_envs: int = 500
    """Episodes that each candidate plays, at most."""
    population: int = 20
    """Candidates in a generation."""
    elite_fraction: float = 0.25
    """The part of them that the next generation is fitted to."""
    checkpoints: int = 20
    """How many times the policy is scored and saved."""

    _limits: ClassVar[Limits] = {"population": (2, 10_000), "elite_fraction": (1e-4, 0.5)}


class CEMLearner(Learner[CEMRecipe]):
    """One `unit` is one candidate's episodes."""

    recipe_class = CEMRecipe

    @staticmethod
    def fit(stated: Settings, scenario: Scenario) -> Settings:
        candidates = _GENERATIONS * stated.get("population", CEMRecipe.population)
        steps = stated.get("steps", CEMRecipe.steps)
        return {"n_envs": round_number(steps / (candidates * scenario.horizon))}

    def build(self) -> None:
        self.design = self.design._replace(max_pooling=True, log_odds=True)
        self._search = {
            "mean": np.zeros(_N_PARAMS),
            "std": np.ones(_N_PARAMS),
            "returns": np.zeros(self.recipe.population),
        }

    def _layers(self, numbers: Floats) -> list[Layer]:
        names = self.design.features
        own, best = np.zeros((2, 1, len(names)), np.float32)
        bias, gain, lead, *others = numbers
        # `lead` weighs a user's gain less the best one, which is 0 for the best user.
        own[0, names.index("gain")], best[0, names.index("gain")] = gain + lead, -lead
        used = ("energy rate", "energy", "arrival" if "arrival" in names else "time")
        own[0, [names.index(name) for name in used]] = others
        return [Layer(own, np.array([bias], np.float32), np.hstack([0 * best, best]))]

    def train_until(self, end: int, between_updates: Callable[[], None], logger: "Logger") -> None:
        search, population = self._search, self.recipe.population
        while self.steps < end:
            between_updates()
            generation, index = divmod(self.steps // self.unit, population)
            seed = self.seed_at(generation)
            noise = np.random.default_rng(seed).standard_normal((-(-population // 2), _N_PARAMS))
            candidates = search["mean"] + search["std"] * np.vstack([noise, -noise])[:population]
            search["returns"][index] = self._mean_return(candidates[index], seed)
            self.steps += self.unit
            if index == population - 1:
                count = max(round(self.recipe.elite_fraction * population), 1)
                elite = candidates[np.argsort(-search["returns"], kind="stable")[:count]]
                # Spread about the old mean, so that the search keeps moving while it gains.
                search["std"] = np.sqrt(np.square(elite - search["mean"]).mean(0))
                search["mean"] = elite.mean(0)
                logger.record("train/mean_return", search["returns"].mean())

    def _mean_return(self, numbers: Floats, seed: int) -> float:
        about = {"algorithm": "cem", "scenario": self.scenario.to_dict()}
        draws = episodes.draw(self.scenario, streams.episode_keys(seed, 0, self.n_envs))
        slots = rollout(self.policy(about, self._layers(numbers)), self.scenario, draws)
        return sum(float(slot.rewards.mean()) for slot in slots)

    def actor_layers(self) -> list[Layer]:
        return self._layers(self._search["mean"])

    def state(self) -> dict[str, AnyArray]:
        return dict(self._search)

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        self._search = {
            name: state[name].astype(float, casting="equiv").reshape(each.shape)
            for name, each in self._search.items()
        }
