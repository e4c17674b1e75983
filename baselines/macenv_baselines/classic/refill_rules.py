"""Two rules for batteries that refill. Neither looks at the gains."""

from macenv.scenario import ScenarioLike
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.scope import FADING, HARVESTING


class FixedFraction(Baseline):
    """Each user spends the share `E min(arrival, 1)` of what it holds.

    The rule is from Shaviv and Özgür, "Universally Near Optimal Online Power Control for Energy
    Harvesting Nodes".
    """

    name = "fixed-fraction"
    decentralised = True
    _handles = FADING | HARVESTING | {"peak"}
    _for_harvesting = True
    _is_simple_rule = True

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        arrivals = self.scenario.arrivals
        self._fraction: Floats | float = arrivals.usable_means if arrivals else 0.0

    @property
    def caveat(self) -> None:
        return None

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        return energy * self._fraction


class Greedy(FixedFraction):
    """Each user spends all that it may in every slot."""

    name = "greedy"

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        self._fraction = 1.0
