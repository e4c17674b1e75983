"""The expected return of the best online policy, from both sides."""

from collections.abc import Iterable

import numpy as np

from macenv import Agent, Scenario, evaluate
from macenv.channels import streams
from macenv.scenario import ScenarioLike, as_scenario
from macenv.support import checks
from macenv_baselines.adp.agent import ADP
from macenv_baselines.adp.sampling import is_modelled
from macenv_baselines.bounds.bracket import bracket
from macenv_baselines.bounds.result import Optimum
from macenv_baselines.cache import Arrays, cached
from macenv_baselines.classic.cec import CEC
from macenv_baselines.classic.equal import EqualEnergy
from macenv_baselines.classic.one_shot import OneShot
from macenv_baselines.classic.oracle import Oracle
from macenv_baselines.dp.agent import DP, QUICK_SECONDS, too_costly

__all__ = ["Optimum", "optimum"]

_TRUSTED_DP_WIDTH = 0.002  # past this the DP has not converged, and its error is only a guess
_CHOICE_SEED, _BOUND_SEED = 2**30 + 1, 2**30 + 2


def optimum(
    scenario: ScenarioLike,
    effort: float = 1.0,
    *,
    method: str = "auto",
    agents: Iterable[Agent] = (),
    cache: bool = True,
) -> Optimum:
    """Bounds on what the best online policy earns.

    Args:
        scenario: A scenario or an environment.
        effort: Roughly multiplies the time taken, and narrows the result.
        method: `"dp"`, `"bracket"`, or `"auto"`: the DP where it is quick, else the bracket where
            it is valid, else the bounds that hold on any channel.
        agents: More candidates for the best known agent, where that sets the lower end.
        cache: Whether to use the cache on disk.
    """
    scenario = as_scenario(scenario)
    effort = checks.number("effort", effort, 0.01, 1000)
    if checks.one_of("method", method, ["auto", "dp", "bracket"]) != "auto":
        if not (scenario.memoryless if method == "dp" else is_modelled(scenario)):
            raise ValueError(
                f"method {method!r} does not give the optimum for {scenario}; use auto"
            )
        return (_by_dp if method == "dp" else _by_bracket)(scenario, effort, cache)
    if not is_modelled(scenario):
        return _oracle_bound(scenario, effort, agents, cache)
    if scenario.memoryless and not too_costly(scenario, QUICK_SECONDS):
        found = _by_dp(scenario, effort, cache)
        if found.width <= _TRUSTED_DP_WIDTH:
            return found
    return _by_bracket(scenario, effort, cache)


def _by_dp(scenario: Scenario, effort: float, cache: bool) -> Optimum:
    resolution = max(effort ** (1 / (2 * max(scenario.n_users, 2))), 0.5)
    dp = DP(scenario, resolution, max_seconds=600 * max(effort, 1), cache=cache)
    return Optimum(dp.value - dp.error, dp.value + dp.error, "dp", dp)


def _by_bracket(scenario: Scenario, effort: float, cache: bool) -> Optimum:
    adp = ADP(scenario, effort, cache=cache)

    def solve() -> Arrays:
        ends = (0.0, 0.0)
        if scenario.snr.any():
            ends = bracket(adp.pricing, np.random.default_rng(_BOUND_SEED), effort)
        return {"ends": np.array(ends)}

    lower, upper = cached("bracket", scenario, effort, solve, cache)["ends"].tolist()
    return Optimum(lower, upper, "bracket", adp)


def _oracle_bound(
    scenario: Scenario, effort: float, agents: Iterable[Agent], cache: bool
) -> Optimum:
    size = scenario.n_users * (scenario.horizon + scenario.csi_delay)
    episodes = round(max(4e6 * effort / size, 20))
    candidates: list[Agent] = [kind(scenario) for kind in (EqualEnergy, OneShot, CEC)]
    candidates += [ADP(scenario, cache=cache), *agents]
    # The winner is chosen on other episodes than it is scored on, or its luck would count.
    keys = streams.episode_keys(_CHOICE_SEED, 0, max(episodes // 20, 10))
    trial = scenario.channel.draw(keys) * scenario.mean_gains
    best = max(candidates, key=lambda agent: evaluate(agent, scenario, gains=trial).mean)
    lower = evaluate(best, scenario, episodes, _BOUND_SEED).ci[0]
    upper = evaluate(Oracle(scenario), scenario, episodes, _BOUND_SEED).ci[1]
    return Optimum(max(lower, 0.0), upper, "oracle-bound", best)
