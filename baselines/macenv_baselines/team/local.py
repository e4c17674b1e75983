"""Teams in which each user plans as if it were alone."""

from abc import abstractmethod

import numpy as np

from macenv.scenario import Scenario, ScenarioLike
from macenv.support.arrays import Floats
from macenv_baselines.baseline import Baseline
from macenv_baselines.classic.cec import CEC
from macenv_baselines.dp.agent import DP, QUICK_SECONDS, ExactDP
from macenv_baselines.dp.solution import why_not
from macenv_baselines.scope import why_not_markov

_LEAST_SECONDS = 0.1  # that a DP takes, however small


def _alike(scenario: Scenario) -> list[list[int]]:
    """The users, in groups that would face one problem if each were alone."""
    arrivals = getattr(scenario.arrivals, "laws", [None] * scenario.n_users)
    traits = scenario.snr, scenario.peaks, scenario.initial_charges, scenario.channel.laws, arrivals
    groups: dict[object, list[int]] = {}
    for user, key in enumerate(zip(*traits, strict=True)):
        groups.setdefault(key, []).append(user)
    return list(groups.values())


class Local(Baseline):
    """Each user follows a baseline that was made for that user alone."""

    decentralised = True
    _for_teams = True

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        self._members = [
            (users, self._member(self.scenario.user(users[0]))) for users in _alike(self.scenario)
        ]

    @abstractmethod
    def _member(self, alone: Scenario) -> Baseline: ...

    def _spend(self, energy: Floats, gains: Floats, last: Floats, to_come: int) -> Floats:
        spent = np.empty(energy.shape)
        for users, member in self._members:
            held, seen, arrived = (each[:, users].reshape(-1, 1) for each in (energy, gains, last))
            spent[:, users] = member._spend(held, seen, arrived, to_come).reshape(-1, len(users))
        return spent


class LocalCEC(Local):
    """Each user water-fills as if it were alone, and every later gain were its mean."""

    name = "local-cec"
    _handles = CEC._handles
    _is_simple_rule = True

    def _member(self, alone: Scenario) -> Baseline:
        return CEC(alone)


class LocalDP(Local):
    """Each user follows the policy that would be optimal if it were alone."""

    name = "local-dp"

    def __init__(self, scenario: ScenarioLike, *, cache: bool = True) -> None:
        self._cache = cache
        super().__init__(scenario)

    @classmethod
    def declines(cls, scenario: Scenario) -> str | None:
        return DP.declines(scenario)

    @classmethod
    def _too_slow(cls, scenario: Scenario) -> str | None:
        seconds = QUICK_SECONDS / len(groups := _alike(scenario))
        if seconds < _LEAST_SECONDS:
            return f"local-dp would solve a DP for each of {len(groups):,} different users"
        exact = not why_not_markov(scenario)
        reasons = (why_not(scenario.user(users[0]), seconds, exact=exact) for users in groups)
        return next(filter(None, reasons), None)

    @property
    def caveat(self) -> str | None:
        return super().caveat if why_not_markov(self.scenario) else None

    def _member(self, alone: Scenario) -> Baseline:
        return (DP if why_not_markov(self.scenario) else ExactDP)(alone, cache=self._cache)
