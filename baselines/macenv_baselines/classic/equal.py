"""Equal energy: the same amount in every slot. It is optimal on a constant channel."""

from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline


class EqualEnergy(Baseline):
    """Each user spends budget / T in each slot, whatever the gains."""

    name = "equal"

    @property
    def caveat(self) -> None:
        return None

    def _spend(self, energy: Floats, gains: Floats, to_come: int) -> Floats:
        return energy / (to_come + 1)
