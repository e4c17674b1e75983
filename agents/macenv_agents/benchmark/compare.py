"""Several agents on the same episodes, each as a share of the optimum."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

from macenv import Evaluation, Scenario, __version__
from macenv.evaluation import MAX_EPISODES
from macenv.scenario import ScenarioLike, as_scenario, scenario_from
from macenv.scoring.intervals import Interval
from macenv.support import checks, progress
from macenv_agents.benchmark.entrants import Entrant, built_in_labels, enter, named, unused
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.benchmark.yardstick import Yardstick, measured
from macenv_agents.loading.registry import AgentLike, default_agents
from macenv_baselines import ADP, Optimum
from macenv_baselines.baseline import Baseline

_SOLVERS = ("adp", "dp", "oracle")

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
    source = target if scenario is None else scenario
    field: dict[str, Entrant | str] = {}
    for name, spec in specs.items():
        if isinstance(spec, str) and spec in _SOLVERS:
            field[name] = spec
        else:
            with _step(f"preparing {name}", on_status):
                field[name] = enter(spec, target, source)
    return score_all(field, left_out, source, episodes, seed, effort, on_status)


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
    source: ScenarioLike,
    episodes: int,
    seed: int,
    effort: float = 1.0,
    on_status: Callable[[str], None] = lambda _: None,
) -> Comparison:
    """`compare`, for checked arguments.

    Agents given by name come last, so that a mistake in another is reported before a solver's wait.
    """
    scenario = as_scenario(source)
    entrants, results = {}, {}
    with progress.task("comparing agents", len(field) + 1) as advance:
        for name, entrant in field.items():
            if isinstance(entrant, Entrant):
                with _step(f"evaluating {name}", on_status):
                    entrants[name], results[name] = entrant, entrant.play(scenario, episodes, seed)
                advance(1)
        late = {name: spec for name, spec in field.items() if isinstance(spec, str)}
        for name, spec in late.items():
            with _step(f"preparing {name}", on_status):
                entrants[name] = enter(spec, scenario, source)
        on_status("finding the optimum")
        yardstick, notes = measured(scenario, episodes, seed, effort)
        best = yardstick.best
        advance(1)
        for name, spec in late.items():
            # The optimum's own adp is the same agent, and has played these episodes already.
            own = best.policy if spec == "adp" and effort == 1 else None
            with _step(f"evaluating {name}", on_status), entrants[name].doubted():
                results[name] = yardstick.play(own if type(own) is ADP else entrants[name].agent)
            advance(1)
        scores = [_score(n, entrants[n], results[n], scenario, yardstick, notes) for n in field]
    for name in field:
        best = _raised_by(entrants[name], results[name], best)
    about = scenario.to_dict(), str(scenario), seed, episodes, __version__
    return Comparison(*about, best, scores, left_out, {n: results[n] for n in field}, notes)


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
