"""Several agents on the same episodes, each as a share of the optimum."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

from macenv import Evaluation, Scenario, __version__
from macenv.scenario import ScenarioLike, scenario_from
from macenv.scoring.evaluation import MAX_EPISODES
from macenv.scoring.intervals import Interval
from macenv.support import checks, progress
from macenv_agents.benchmark.entrants import Entrant, built_in_labels, enter, named, unused
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.benchmark.yardstick import Yardstick, measured
from macenv_agents.loading.registry import AgentLike, default_agents
from macenv_baselines import Optimum
from macenv_baselines.baseline import Baseline

SOLVERS = ("adp", "dp")

AgentsLike: TypeAlias = AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike]
"""One agent, a list of them, or a dict of them by name."""


def compare(
    agents: AgentsLike | None = None,
    scenario: ScenarioLike | None = None,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    with_defaults: bool = False,
    effort: float = 1.0,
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
        on_status: Is told what is being waited for.
    """
    target = scenario_from(scenario, {})
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    seed = checks.integer("seed", seed, 0)
    specs: dict[str, AgentLike] = {} if agents is None else named(agents)
    left_out: dict[str, str] = {}
    if agents is None or with_defaults:
        specs, left_out = _with_defaults(specs, target)
    if not specs:
        raise ValueError("agents is empty; name at least one, or pass None for the built-in ones")
    field: dict[str, Entrant | str] = {}
    for name, spec in specs.items():
        if isinstance(spec, str) and spec in SOLVERS:
            field[name] = spec
            continue
        with _step(f"preparing {name}", on_status):
            field[name] = enter(spec, target, scenario)
    return score_all(field, left_out, target, episodes, seed, effort, on_status)


def _with_defaults(
    given: Mapping[str, AgentLike], scenario: Scenario
) -> tuple[dict[str, AgentLike], dict[str, str]]:
    names, left_out = default_agents(scenario)
    specs: dict[str, AgentLike] = {**built_in_labels(names, given)}
    for name, spec in given.items():
        specs[name if isinstance(spec, str) and spec == name else unused(name, specs)] = spec
    return specs, {name: reason for name, reason in left_out.items() if name not in specs}


@contextmanager
def _step(description: str, on_status: Callable[[str], None]) -> Iterator[None]:
    on_status(description)
    with progress.task(description):
        yield


def score_all(
    field: Mapping[str, Entrant | str],
    left_out: Mapping[str, str],
    scenario: Scenario,
    episodes: int,
    seed: int,
    effort: float = 1.0,
    on_status: Callable[[str], None] = lambda _: None,
) -> Comparison:
    """`compare`, for checked arguments.

    Agents given by name come last, so that a mistake in another is reported before a solver's wait.
    """
    played: dict[str, tuple[Entrant, Evaluation]] = {}
    with progress.task("comparing agents", len(field) + 1) as advance:
        for name in sorted(field, key=lambda name: isinstance(field[name], str)):
            if isinstance(entrant := field[name], str):
                with _step(f"preparing {name}", on_status):
                    entrant = enter(entrant, scenario)
            with _step(f"evaluating {name}", on_status):
                played[name] = entrant, entrant.play(scenario, episodes, seed)
            advance(1)
        on_status("finding the optimum")
        yardstick, notes = measured(scenario, episodes, seed, effort)
        scores = [_score(name, *played[name], scenario, yardstick, notes) for name in field]
    best = yardstick.best
    for entrant, result in played.values():
        best = _raised_by(entrant, result, best)
    about = scenario.to_dict(), str(scenario), seed, episodes, __version__
    results = {name: played[name][1] for name in field}
    return Comparison(*about, best, scores, left_out, results, notes)


def _score(
    name: str,
    entrant: Entrant,
    result: Evaluation,
    scenario: Scenario,
    yardstick: Yardstick,
    notes: tuple[str, ...],
) -> Score:
    known = yardstick.best.known
    of_optimum: tuple[float | None, Interval | None] = None, None
    of_oracle = of_optimum
    with entrant.doubted():
        if known:
            of_optimum = yardstick.share(result, entrant.agent)
        if scenario.csi_delay or not known:
            of_oracle = yardstick.share_of_oracle(result)
    seconds, caveat = result.seconds_per_decision, entrant.caveat(notes)
    return Score(name, result.mean, result.ci, *of_optimum, *of_oracle, seconds, caveat)


def _raised_by(entrant: Entrant, result: Evaluation, best: Optimum) -> Optimum:
    """Where no optimum is known, the lower end is the best known agent's, and this may be it."""
    rival = not (isinstance(entrant.agent, Baseline) or hasattr(entrant.agent, "foreseeing"))
    if best.known or not rival or result.ci[0] <= best.lower:
        return best
    return replace(best, lower=min(result.ci[0], best.upper), policy=entrant.agent)
