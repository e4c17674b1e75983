"""The optimal value of any observation and action.

`q(observation, action)` is the slot's expected reward plus the DP's value of the energy kept.
`value(observation)` is its maximum over actions, and `regret` is their difference.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from macenv import Scenario, action_to_energy
from macenv.episodes import checked_actions
from macenv.scenario import ScenarioLike
from macenv.spaces import Layout, relative_state, scenario_spaces
from macenv.support import caveats
from macenv.support.arrays import Floats
from macenv_baselines.dp.agent import DPAgent
from macenv_baselines.dp.problem import useful_shares
from macenv_baselines.dp.solution import solve, why_not
from macenv_baselines.dp.solver import Solver

_RESOLUTIONS = (2.0, 1.5)
_SPARE_SECONDS = 3.0  # the default is the first of those resolutions that takes no longer
_PROBES = 4096
_ROUNDING = 1e-6
_RARE_GAIN = 25.0  # times the mean; Rayleigh fading passes it once in 10^11 slots


class GroundTruth(DPAgent):
    """The optimal values and actions of a scenario, in bit/s/Hz. It is also the optimal agent.

    Each method takes one observation or a batch. Observations and actions are broadcast against
    each other, so one observation may be tried with many actions.

    Attributes:
        optimum: The expected return of a whole episode under the optimal policy.
        error: An estimate of the most that discretisation has moved a value or a Q-value.
    """

    name = "optimum"

    def __init__(
        self,
        scenario: ScenarioLike,
        resolution: float | None = None,
        *,
        max_seconds: float = 600.0,
        cache: bool = True,
    ) -> None:
        super().__init__(scenario)
        scenario = self.scenario
        self._high = scenario_spaces(scenario)[0].high.astype(np.float64)
        if resolution is None:
            too_slow = partial(why_not, scenario, _SPARE_SECONDS, exact=True)
            resolution = next((each for each in _RESOLUTIONS if not too_slow(each)), 1.0)
        self._solver, self.optimum, self.error = solve(
            scenario, True, resolution, max_seconds, cache, partial(_probe, scenario)
        )

    @property
    def caveat(self) -> None:
        return None

    def value(self, observation: ArrayLike) -> Floats:
        """The expected return from this slot on, under the optimal policy. It is 0 at the end."""
        return self._worth(self._checked(observation))

    def q(self, observation: ArrayLike, action: ArrayLike) -> Floats:
        """The expected return from this slot on, of `action` followed by the optimal policy.

        As in the environment, an action is clipped to its space, and the last slot ignores it.
        """
        observed, actions = self._checked(observation), np.asarray(action)
        actions = checked_actions(actions, (*actions.shape[:-1], self.n_users)).reshape(
            actions.shape
        )
        try:
            shape = np.broadcast_shapes(observed.shape[:-1], actions.shape[:-1])
        except ValueError:
            raise ValueError(
                f"give one action for each observation, got observations of shape {observed.shape} "
                f"and actions of shape {actions.shape}"
            ) from None
        observed, actions = (np.broadcast_to(x, (*shape, x.shape[-1])) for x in (observed, actions))
        return self._worth(observed, actions.reshape(-1, self.n_users))

    def regret(self, observation: ArrayLike, action: ArrayLike) -> Floats:
        """The expected return that `action` loses: `value` less `q`, and never below 0."""
        lost: Floats = np.maximum(self.value(observation) - self.q(observation, action), 0)
        return lost

    def _checked(self, observation: ArrayLike) -> Floats:
        observed, high = Layout.of(self.scenario).checked(observation), self._high
        if (outside := (observed < -_ROUNDING) | (observed > high * (1 + _ROUNDING))).any():
            raise ValueError(
                f"the observation lies outside the observation space: it holds "
                f"{observed[outside][0]:g}. Give it as the bare environment does, not normalised"
            )
        return np.clip(observed, 0, high)

    def _worth(self, observed: Floats, actions: Floats | None = None) -> Floats:
        state = relative_state(observed.reshape(-1, observed.shape[-1]), self.scenario)
        energy, to_come = state.energy * self._snr, np.maximum(state.slots_left - 1, 0)
        last = np.zeros(energy.shape) if state.arrival is None else state.arrival
        if self.scenario.correlation and (state.gains[to_come > 0] > _RARE_GAIN).any():
            caveats.warn(
                f"under correlation, the value of a gain over {_RARE_GAIN:g} times the mean may be "
                "off by up to 3%, which is more than the ground truth's error states"
            )
        spent = None if actions is None else action_to_energy(actions, energy, peak=self._peak)
        worth = self._solver.worth(to_come, energy, state.gains, last, spent).worth
        # A spline may dip a rounding error below 0 beside an empty battery.
        worth = np.where(state.slots_left > 0, np.maximum(worth, 0), 0.0)
        return worth.reshape(observed.shape[:-1])[()]


def ground_truth(
    scenario: ScenarioLike,
    resolution: float | None = None,
    *,
    max_seconds: float = 600.0,
    cache: bool = True,
) -> GroundTruth:
    """The optimal value, Q-value, action and regret of any observation and action.

    It raises a `ValueError` at once, with the reason, where no DP is feasible.

    Args:
        scenario: A scenario or an environment.
        resolution: As for `DP`. By default from 1 to 2, as high as a few seconds allow.
        max_seconds: Refuse a size whose estimated time on one core is longer.
        cache: Whether to use the cache on disk.

    Example:
        >>> from macenv import Scenario
        >>> from macenv_baselines import ground_truth
        >>> truth = ground_truth(Scenario())
        >>> start = [1.0, 1.0, 1.0, 1.0, 1.0]  # full batteries and mean gains, in the first slot
        >>> print(f"{truth.regret(start, [1.0, 1.0]):.2f}")  # the cost of spending all at once
        1.37
    """
    return GroundTruth(scenario, resolution, max_seconds=max_seconds, cache=cache)


def _probe(scenario: Scenario, solver: Solver) -> Floats:
    """The worth of keeping energy, over all slots and from empty batteries to full ones.

    A value is a maximum over such terms, so it errs by no more than the worst of them. Under a
    peak, a search can stop at a ripple beside a kink, so the maxima are read too.
    """
    rng, shape = np.random.default_rng(0), (_PROBES, scenario.n_users)
    shares = np.clip(rng.uniform(-0.1, 1.1, shape), 0, 1) ** rng.choice([1, 1, 3, 9], shape)
    laws = scenario.channel.laws
    gains = np.column_stack([law.quantile(rng.random(_PROBES)) for law in laws])
    gains *= rng.choice([0.1, 1, 1, 3], shape)
    last = np.zeros(shape)
    if scenario.arrivals:
        last = rng.choice(scenario.arrivals.model.atoms[0], shape)
    to_come = rng.integers(scenario.horizon, size=_PROBES)
    useful = useful_shares(scenario) * scenario.snr
    worth = partial(solver.worth, to_come, shares * useful, gains, last)
    keeping = worth(np.zeros(shape)).worth
    return keeping if scenario.peak is None else np.append(keeping, worth().worth)
