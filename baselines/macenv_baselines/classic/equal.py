"""Equal energy: the same amount in every slot. It is optimal on a constant channel."""

from macenv import Scenario
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.scope import FADING, HARVESTING, why_unhandled


class EqualEnergy(Baseline):
    """Each user spends budget / T in each slot, whatever the gains.

    With harvesting, it spreads what it holds and what it can expect evenly over the slots left.
    """

    name = "equal"
    decentralised = True
    _handles = FADING | HARVESTING | {"peak"}
    _is_simple_rule = True

    @classmethod
    def declines(cls, scenario: Scenario) -> str | None:
        """It plays any scenario, so that there is always one baseline and one lower bound."""
        return None

    @property
    def caveat(self) -> str | None:
        return why_unhandled(self.name, self._handles, self.scenario)

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        if self._arrivals:
            energy = energy + self._arrivals.usable_mean * to_come * self._snr
        return energy / (to_come + 1)
