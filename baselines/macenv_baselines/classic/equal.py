"""Equal energy: the same amount in every slot. It is optimal on a constant channel."""

from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline


class EqualEnergy(Baseline):
    """Each user spends budget / T in each slot, whatever the gains.

    With harvesting, it spreads what it holds and what it can expect evenly over the slots left.
    """

    name = "equal"

    @property
    def caveat(self) -> None:
        return None

    def _spend(self, energy: Floats, gains: Floats, to_come: int) -> Floats:
        return energy / (to_come + 1)

    def _spend_harvesting(
        self, energy: Floats, gains: Floats, last: Floats, to_come: int
    ) -> Floats:
        income = self._arrivals.usable_mean * to_come * self._snr
        return self._spend(energy + income, gains, to_come)
