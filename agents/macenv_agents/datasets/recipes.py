"""The standard datasets. A released recipe never changes: other data need a new version.

So that every release and machine writes the same data, the recipes play no shipped policy and no
solver. Both get better with time, and `adp` is also fitted on NumPy's and SciPy's random streams,
which their releases may change. The rule here rests on seeded episodes alone, which never change.
It is continuous, so no tie turns on rounding, and its constants are multiples of 1/8.
"""

import hashlib
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from macenv import Scenario
from macenv.channels import streams
from macenv.episodes import draw
from macenv.scoring.rollouts import rollout
from macenv.support import progress
from macenv.support.arrays import Floats
from macenv.support.compiled import kernel
from macenv.tasks import task_name
from macenv_agents.loading.registry import agent_files
from macenv_baselines.baseline import Baseline
from macenv_baselines.scope import FADING, HARVESTING

STANDARD_EPISODES = 1000
_TUNING_SEED, _TUNING_GAINS = 2**30 + 3, 2**15
_LEAST_IMPROVEMENT = 1.0002  # far above rounding, so that every machine takes the same steps


class Recipe(NamedTuple):
    level: str
    version: int
    skill: float
    """The weight of water-filling in each slot's spending. The rest is spent blind to the gains."""
    total_noise: float
    """The noise times T. Noise drains energy in every slot, so a long episode can bear less."""

    @property
    def name(self) -> str:
        return f"{self.level}-v{self.version}"

    def dataset_id(self, scenario: Scenario, episodes: int, seed: int) -> str:
        """Other data get another id, so that none pass for the standard ones."""
        digest = hashlib.sha256(scenario.task_key().encode()).hexdigest()[:8]
        task = task_name(scenario) or f"scenario-{digest}"
        size = "" if episodes == STANDARD_EPISODES else f"-episodes{episodes}"
        start = f"-seed{seed}" if seed else ""
        return f"macenv/{task}/{self.level}{size}{start}-v{self.version}"


_FIRST = Recipe("poor", 0, 0.0, 4.0), Recipe("medium", 0, 0.5, 2.0), Recipe("expert", 0, 1.0, 0.25)
RECIPES = {name: recipe for recipe in _FIRST for name in (recipe.level, recipe.name)}
"""A name without a version means version 0, and always will."""


def recipe_named(agent: object) -> Recipe | None:
    """A user's file or run of the same name comes first."""
    if isinstance(agent, str) and agent in RECIPES and not agent_files(agent, Path()):
        return RECIPES[agent]
    return None


class Constants(NamedTuple):
    """The first four lie from 0 to 1. The other three are logarithms to base 4."""

    trust: float = 1.0
    """The exponent on the observed gain, which may be stale."""
    persistence: float = 0.0
    """How far later gains resemble that one."""
    overflow: float = 0.0
    """Energy is kept for at most 4 / overflow slots."""
    income: float = 0.0
    """The share of the last arrival that is counted on in each of those slots."""
    turns: float = 0.0
    """The share of them in which the user sends."""
    outlook: float = 0.0
    """Its gain when it does."""
    crowding: float = -0.5
    """How much of everyone's energy it then meets as interference."""


class RecipeRule(Baseline):
    """Water-fills over the present slot and, for each user, some imagined later ones."""

    _handles = FADING | HARVESTING | {"peak"}
    caveat = None
    name = "recipe"

    def __init__(self, scenario: Scenario, constants: Constants, skill: float = 1.0) -> None:
        super().__init__(scenario)
        self.constants, self._skill = constants, skill

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        c, arrived = self.constants, last * self._snr
        slots = to_come / (1 + to_come * c.overflow / 4)
        gains = np.maximum(gains, 1e-9) ** c.trust
        turns, later_gains = 4**c.turns * slots, 4**c.outlook * (1 + c.persistence * (gains - 1))
        later_noise = 1 + 4**c.crowding * energy.sum(axis=1, keepdims=True) / slots
        # Keeping k is worth turns * log(1 + later_gains * k / (turns * later_noise)).
        wealth = energy + c.income * arrived * slots + turns * later_noise / later_gains
        most = energy if self._peak is None else np.minimum(energy, self._peak)
        blind = np.minimum(energy / (to_come + 1) + arrived, most)
        return blind + self._skill * (_water_fill(gains, wealth, turns, most) - blind)


@kernel
def _water_fill(gains: Floats, wealth: Floats, turns: float, most: Floats) -> Floats:
    """Bisect for the SNR received, at which what is spent and what is kept are worth the same."""
    spent = np.empty(gains.shape)
    for row in range(len(gains)):
        low, high, costs = 0.0, (gains[row] * most[row]).sum(), turns / gains[row]
        for _ in range(44):
            guess, received = (low + high) / 2, 0.0
            for user in range(len(costs)):
                wanted = wealth[row, user] - (1 + guess) * costs[user]
                spent[row, user] = min(max(wanted, 0.0), most[row, user])
                received += gains[row, user] * spent[row, user]
            low, high = (guess, high) if received > guess else (low, guess)
    return spent


def tuned_constants(scenario: Scenario) -> Constants:
    """A search along each constant in turn, on fixed episodes that no standard dataset holds."""
    count = max(_TUNING_GAINS // (scenario.n_users * scenario.horizon), 16)
    draws = draw(scenario, streams.episode_keys(_TUNING_SEED, 0, count))

    def earned(constants: Constants) -> float:
        slots = rollout(RecipeRule(scenario, constants), scenario, draws)
        return sum(float(slot.rewards.sum()) for slot in slots)

    best = Constants()
    returns = {best: earned(best)}
    with progress.task("tuning the recipe's rule"):
        for step in 1 / 2, 1 / 4, 1 / 8:
            before = None
            while best != before:
                before = best
                for (index, name), change in product(enumerate(best._fields), (step, -step)):
                    value = best[index] + change
                    near = best._replace(
                        **{name: min(max(value, 0.0), 1.0) if index < 4 else value}
                    )
                    if near not in returns:
                        returns[near] = earned(near)
                    if returns[near] > _LEAST_IMPROVEMENT * returns[best]:
                        best = near
    return best
