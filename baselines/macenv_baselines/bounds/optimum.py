"""The expected return of the best online policy, from both sides.

Any policy's simulated return is a lower bound, the oracle's is an upper bound, and the bracket
gives one of each. A DP gives a value with an estimated error, which is believed only as far as
those bounds allow. Cheap methods go first, and the others follow only while the result is wide.
The optimum of teams has one method, in `team/`.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from macenv import Agent, Scenario, evaluate
from macenv.adapters import ready
from macenv.channels import streams
from macenv.episodes import draw
from macenv.scenario import ScenarioLike, as_scenario
from macenv.scoring.rollouts import rollout
from macenv.support import caveats, checks
from macenv_baselines.adp.agent import ADP
from macenv_baselines.adp.sampling import model_of
from macenv_baselines.adp.tails import share_beyond
from macenv_baselines.baseline import Analytic
from macenv_baselines.bounds.bracket import Bracket, bracket, why_no_bracket
from macenv_baselines.bounds.evidence import Evidence
from macenv_baselines.bounds.result import Optimum
from macenv_baselines.bounds.simulation import SEED, oversamples_rare_gains, simulated_return
from macenv_baselines.cache import Arrays, cached
from macenv_baselines.classic.oracle import Oracle
from macenv_baselines.dp.agent import QUICK_SECONDS, ExactDP
from macenv_baselines.dp.solution import why_not
from macenv_baselines.registry import default_baselines, simple_rules
from macenv_baselines.scope import why_not_markov
from macenv_baselines.team.agent import TeamDP, why_no_team
from macenv_baselines.team.local import LocalDP

__all__ = ["Optimum", "optimum"]

_NARROW = 0.002  # a width at which no further method is tried
_PATIENT_SECONDS = 5 * QUICK_SECONDS  # for a DP, where shares would otherwise be rough
_CHOICE_SEED = 2**30 + 1


def optimum(
    scenario: ScenarioLike,
    effort: float = 1.0,
    *,
    method: str = "auto",
    agents: Iterable[Agent] = (),
    cache: bool = True,
    team: bool = False,
) -> Optimum:
    """Bounds on what the best online policy earns.

    Args:
        scenario: A scenario or an environment.
        effort: Roughly multiplies the time taken, and narrows the result.
        method: `"dp"`, `"bracket"`, or `"auto"`: the DP where it is quick, the bracket as well
            where that is not narrow, and else the bounds that hold on any channel.
        agents: More candidates for the best known agent, where no optimum is known.
        cache: Whether to use the cache on disk.
        team: Bound the best team instead, whose users each see only themselves. It has a DP for
            any number of users, and no bracket. All `agents` must be teams.

    Example:
        >>> from macenv import Scenario
        >>> from macenv_baselines import optimum
        >>> best = optimum(Scenario())
        >>> print(f"{best.lower:.2f} to {best.upper:.2f} bit/s/Hz, by {best.method}")
        3.17 to 3.17 bit/s/Hz, by dp
        >>> round(optimum(Scenario(), team=True).lower, 2)
        3.09
    """
    scenario = as_scenario(scenario)
    effort = checks.number("effort", effort, 0.01, 1000)
    method = checks.one_of("method", method, ["auto", "dp", "bracket"])
    if not isinstance(team, bool | np.bool_):
        raise ValueError(f"team must be True or False, got {team!r}")
    with caveats.collected() as raised:
        found = (_for_teams if team else _central)(scenario, effort, method, list(agents), cache)
        for caveat in _caveats(found, scenario, effort):
            caveats.warn(caveat)
    return replace(found, caveats=tuple(raised))


def _central(
    scenario: Scenario, effort: float, method: str, agents: list[Agent], cache: bool
) -> Optimum:
    no_bracket = why_no_bracket(scenario)
    if method == "bracket" and no_bracket:
        raise ValueError(
            f"method 'bracket' does not give the optimum for {scenario}: {no_bracket}; use auto"
        )
    if method == "dp" or not no_bracket or _has_dp(scenario, QUICK_SECONDS):
        return _tight_bounds(scenario, effort, method, cache)
    adp = [] if ADP.declines(scenario) else [ADP(scenario, cache=cache)]
    return _oracle_bound(scenario, effort, [*simple_rules(scenario), *adp, *agents])


def _for_teams(
    scenario: Scenario, effort: float, method: str, agents: list[Agent], cache: bool
) -> Optimum:
    for index, agent in enumerate(agents):
        if not getattr(agent, "decentralised", False):
            raise ValueError(
                f"agents[{index}] may see all users, so its return is no bound on the team "
                "optimum; make a team with macenv.as_team, or leave it out"
            )
    unsolved = why_no_team(scenario, effort)
    reason = unsolved or why_not_markov(scenario)
    if method == "bracket" or (method == "dp" and reason):
        raise ValueError(
            f"method {method!r} does not give the team optimum for {scenario}: "
            f"{reason if method == 'dp' else 'its policy sees all users'}; use auto"
        )
    solved = [] if unsolved else [TeamDP(scenario, effort, cache=cache)]
    if not reason:
        return Optimum(*solved[0].ends, "dp", solved[0], team=True)
    quick = default_baselines(scenario, team=True)[0]
    local = [LocalDP(scenario, cache=cache)] if LocalDP.name in quick else []
    candidates = [*simple_rules(scenario, team=True), *local, *solved, *agents]
    return replace(_oracle_bound(scenario, effort, candidates), team=True)


def _tight_bounds(scenario: Scenario, effort: float, method: str, cache: bool) -> Optimum:
    evidence = Evidence()

    def add_policy(policy: Analytic) -> None:
        evidence.add_policy(policy, simulated_return(policy, effort, cache))

    def add_dp() -> None:
        limit = 600 * max(effort, 1)
        evidence.dp = ExactDP(
            scenario, _resolution(scenario, effort), max_seconds=limit, cache=cache
        )
        add_policy(evidence.dp)

    if method == "dp" or (method == "auto" and _has_dp(scenario, QUICK_SECONDS)):
        add_dp()
    if not Oracle.declines(scenario):
        evidence.add_upper_bound(simulated_return(Oracle(scenario), effort, cache)[1])
    if method != "dp" and not why_no_bracket(scenario) and evidence.width > _NARROW:
        evidence.add_bracket(*_bracket(scenario, effort, cache))
    if evidence.width > _NARROW:
        for rule in simple_rules(scenario):
            add_policy(rule)
    still_rough = method == "auto" and evidence.dp is None and evidence.conclusion().rough
    if still_rough and _has_dp(scenario, _PATIENT_SECONDS):
        add_dp()
    return evidence.conclusion()


def _resolution(scenario: Scenario, effort: float) -> float:
    return max(math.pow(effort, 1 / (2 * max(scenario.n_users, 2))), 0.5)


def _has_dp(scenario: Scenario, seconds: float) -> bool:
    return not why_not(scenario, seconds, exact=True)


def _bracket(scenario: Scenario, effort: float, cache: bool) -> tuple[Agent, Bracket]:
    adp = ADP(scenario, effort, cache=cache)
    if (pricing := adp.pricing) is None:  # adp is optimal, so only its return is wanted
        return adp, Bracket(*simulated_return(adp, 8 * effort, cache), 0.0)

    def solve() -> Arrays:
        return {"ends": np.array(bracket(pricing, np.random.default_rng(SEED), effort))}

    return adp, Bracket(*cached("bracket", scenario, effort, solve, cache)["ends"].tolist())


def _oracle_bound(scenario: Scenario, effort: float, candidates: list[Agent]) -> Optimum:
    size = scenario.n_users * (scenario.horizon + scenario.csi_delay)
    episodes = round(max(4e6 * effort / size, 20))
    # The winner is chosen on other episodes than it is scored on, or its luck would count.
    trial = draw(scenario, streams.episode_keys(_CHOICE_SEED, 0, max(episodes // 20, 10)))

    def on_trial(agent: Agent) -> float:
        slots = rollout(ready(agent, scenario), scenario, trial)
        return sum(float(slot.rewards.sum()) for slot in slots)

    best = max(candidates, key=on_trial)
    lower = evaluate(best, scenario, episodes, SEED).ci[0]
    # A field that the oracle ignores might raise the return, so its plan is then no upper bound.
    upper = math.inf
    if not Oracle.declines(scenario):
        upper = evaluate(Oracle(scenario), scenario, episodes, SEED).ci[1]
    return Optimum(max(lower, 0.0), upper, "oracle-bound", best)


def _caveats(found: Optimum, scenario: Scenario, effort: float) -> Iterable[str]:
    name, reason = "optimum", Oracle.declines(scenario) or ADP.declines(scenario)
    if found.team:
        name, reason = "team optimum", why_no_team(scenario, effort) or why_not_markov(scenario)
    if not found.known and reason:
        also = " and no upper bound" * math.isinf(found.upper)
        yield f"No {name}{also} is known for {scenario}: {reason}."
    if found.rough:
        yield (
            f"Shares of the {name} are rough for {scenario}: its bounds are {found.width:.1%} "
            f"apart. To narrow them, raise the effort (--effort {4 * effort:g}); to rank agents, "
            "use their paired differences, which do not depend on the optimum."
        )
    tail = 1e-12 if oversamples_rare_gains(scenario) else 1e-5
    if found.team:  # its DP samples nothing, and its other bounds sample plainly
        tail = 1e-12 if found.known else 1e-5
    unseen = {"the energy comes in arrivals": _share_of_rare_arrivals(scenario, tail)}
    if scenario.fading_model != "trace" and scenario.snr.any():
        unseen["the mean rate comes from gains"] = share_beyond(
            model_of(scenario), scenario.snr * scenario.peaks, tail
        )
    for what, share in unseen.items():
        if share > 1e-3:
            yield (
                f"The bounds on the {name} may be too low for {scenario}: {share:.1%} of {what} "
                f"with a probability under {tail:g}, too rare to sample."
            )


def _share_of_rare_arrivals(scenario: Scenario, tail: float) -> float:
    """How much of all energy comes in the largest arrivals, of probability `tail` together."""
    if not (scenario.arrivals and scenario.arrivals.modelled and scenario.snr.any()):
        return 0.0
    amounts, chances = scenario.arrivals.model.atoms
    income = np.minimum(amounts, 1) * chances * (scenario.horizon - 1)
    rare = income[np.cumsum(chances[::-1])[::-1] < tail].sum()
    return float(rare and rare / (income.sum() + scenario.initial_charges.mean()))
