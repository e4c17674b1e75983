"""Several agents on the same episodes, each as a share of the optimum."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

from macenv import Agent, Evaluation, Scenario, __version__
from macenv.evaluation import MAX_EPISODES
from macenv.scenario import ScenarioLike, as_scenario, scenario_from
from macenv.scoring.intervals import Interval
from macenv.support import checks, progress
from macenv_agents.benchmark import teams
from macenv_agents.benchmark.labels import beside, labelled, unused
from macenv_agents.benchmark.prepared import PreparedAgent
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.benchmark.shares import PairedScorer
from macenv_agents.loading.registry import AgentLike, baseline_class, default_agents, is_built_in
from macenv_agents.reports.told import told_of
from macenv_baselines import Optimum, Oracle
from macenv_baselines.baseline import Baseline
from macenv_baselines.registry import BASELINES

AgentsLike: TypeAlias = AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike]
"""One agent, a list of them, or a dict of them by name."""

_SOLVED_BY_OPTIMUM = ("adp", "team-dp")
"""At the usual effort, an optimum whose policy is one of these has the built-in agent itself."""


def compare(
    agents: AgentsLike | None = None,
    scenario: ScenarioLike | None = None,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    with_defaults: bool = False,
    effort: float = 1.0,
    team: bool = False,
    on_status: Callable[[str], None] = lambda _: None,
) -> Comparison:
    """Evaluate agents on common episodes, and measure each against the optimum.

    Each of your agents plays those episodes once, and nothing else. It must not learn meanwhile.

    Args:
        agents: Anything that `make_agent` takes, as a list or as a dict by name.
            None means every built-in agent that applies.
        scenario: A scenario or an environment. None means the default scenario.
        episodes: How many episodes each agent plays.
        seed: Fixes those episodes.
        with_defaults: Show the built-in agents beside those given.
        effort: For `optimum`.
        team: Give shares of the team optimum, with the central one beside them as a bound. Every
            agent must then be a team, as those of `as_team` are, and the built-in ones are teams.
        on_status: Is told what is being waited for.

    Example:
        >>> from macenv_agents import compare
        >>> result = compare(["equal", "cec"], episodes=2000)
        >>> [f"{score.name}: {score.share_of_optimum:.0%}" for score in result]
        ['equal: 73%', 'cec: 98%']
    """
    target = scenario_from(scenario, {})
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    seed = checks.integer("seed", seed, 0)
    team = teams.checked(team)
    specs: dict[str, AgentLike] = {} if agents is None else labelled(agents)
    left_out: dict[str, str] = {}
    if agents is None or with_defaults:
        specs, left_out = _with_defaults(specs, target, team)
    if not specs:
        raise ValueError("agents is empty; name at least one, or pass None for the built-in ones")
    source = target if scenario is None else scenario
    ready: dict[str, PreparedAgent | AgentLike] = {}
    for name, spec in specs.items():
        if (kind := baseline_class(spec)) and team:
            teams.check_team(kind, name, target)
        with _step(f"preparing {name}", on_status):
            ready[name] = kind or PreparedAgent(spec, source, team, name)
    return score_all(ready, left_out, source, episodes, seed, effort, on_status, team=team)


def _with_defaults(
    given: Mapping[str, AgentLike], scenario: Scenario, team: bool
) -> tuple[dict[str, AgentLike], dict[str, str]]:
    defaults, left_out = default_agents(scenario, team)
    own = {name for name, spec in given.items() if not (is_built_in(spec) and spec == name)}
    specs = beside(defaults, own)
    for name, spec in given.items():
        specs[unused(name, specs) if name in own else name] = spec
    return specs, {name: reason for name, reason in left_out.items() if name not in specs}


@contextmanager
def _step(description: str, on_status: Callable[[str], None]) -> Iterator[None]:
    on_status(description)
    with progress.task(description):
        yield


def score_all(
    agents: Mapping[str, PreparedAgent | AgentLike],
    left_out: Mapping[str, str],
    source: ScenarioLike,
    episodes: int,
    seed: int,
    effort: float = 1.0,
    on_status: Callable[[str], None] = lambda _: None,
    *,
    team: bool = False,
) -> Comparison:
    """`compare`, for checked arguments.

    The prepared agents play first, so that a mistake in one shows before any slow solver is built.
    """
    scenario = as_scenario(source)
    prepared = {name: each for name, each in agents.items() if isinstance(each, PreparedAgent)}
    late = {name: each for name, each in agents.items() if not isinstance(each, PreparedAgent)}
    reusable = [BASELINES[name] for name in _SOLVED_BY_OPTIMUM if effort == 1]
    results = {}

    def prepare(name: str, spec: AgentLike) -> None:
        with _step(f"preparing {name}", on_status):
            prepared[name] = PreparedAgent(spec, source, team, name)

    with progress.task("comparing agents", len(agents) + 1) as advance:
        for name, each in prepared.items():
            with _step(f"evaluating {name}", on_status):
                results[name] = each.play(episodes, seed)
            advance(1)
        for name, spec in late.items():
            if spec not in reusable:
                prepare(name, spec)
        on_status("finding the optimum")
        scorer = PairedScorer(scenario, episodes, seed, effort, team)
        best, central = scorer.best, scorer.central
        advance(1)
        for name, spec in late.items():
            if spec in reusable:  # the optimum's own policy is solved, and has played already
                prepare(name, best.policy if best.policy and type(best.policy) is spec else spec)
            with _step(f"evaluating {name}", on_status), prepared[name].collecting():
                results[name] = scorer.play(prepared[name].agent)
            advance(1)
        scores = [_score(name, prepared[name], results[name], scenario, scorer) for name in agents]
    for name in agents:
        best = _raised_by(prepared[name].agent, results[name], best)
    about = scenario.to_dict(), str(scenario), seed, episodes, __version__
    evaluations = {name: results[name] for name in agents}
    told = {name: found for name in agents if (found := told_of(prepared[name].agent))}
    return Comparison(*about, best, scores, left_out, evaluations, scorer.caveats, told, central)


def _score(
    name: str, prepared: PreparedAgent, result: Evaluation, scenario: Scenario, scorer: PairedScorer
) -> Score:
    of_optimum: tuple[float | None, Interval | None] = None, None
    of_oracle = of_optimum
    with prepared.collecting():
        if scorer.best.known:
            of_optimum = scorer.share(result, prepared.agent)
        if (scenario.csi_delay or not scorer.best.known) and not Oracle.declines(scenario):
            of_oracle = scorer.share_of_oracle(result)
    seconds, caveat = result.seconds_per_decision, prepared.caveat(scorer.caveats)
    return Score(name, result.mean, result.ci, *of_optimum, *of_oracle, seconds, caveat)


def _raised_by(agent: Agent, result: Evaluation, best: Optimum) -> Optimum:
    """An unknown optimum is at least what any online agent earns, the user's included."""
    rival = not (isinstance(agent, Baseline) or hasattr(agent, "foreseeing"))
    if best.known or not rival or result.ci[0] <= best.lower:
        return best
    return replace(best, lower=min(result.ci[0], best.upper), policy=agent)
