"""Several agents on the same episodes, each as a share of the optimum."""

import os
from collections.abc import Callable, Iterable, Mapping

from macenv import Agent, Evaluation, __version__, evaluate
from macenv.scenario import ScenarioLike, scenario_from
from macenv.scoring.evaluation import MAX_EPISODES
from macenv.scoring.transforms import warn_of_wrappers
from macenv.support import checks
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.benchmark.yardstick import Yardstick
from macenv_agents.loading.registry import default_agents, make_agent
from macenv_baselines import optimum
from macenv_baselines.baseline import Baseline


def named(agents: object) -> dict[str, object]:
    """Agents under distinct names, from a mapping, a list or a single one."""
    if isinstance(agents, Mapping):
        return {str(name): agent for name, agent in agents.items()}
    several = isinstance(agents, Iterable) and not isinstance(agents, str)
    result: dict[str, object] = {}
    for agent in agents if several and isinstance(agents, Iterable) else [agents]:
        result[_unused(_name_of(agent), result)] = agent
    return result


def _name_of(agent: object) -> str:
    if isinstance(agent, str | os.PathLike):
        return str(agent)
    return str(getattr(agent, "name", getattr(agent, "__name__", type(agent).__name__)))


def _unused(name: str, taken: Mapping[str, object]) -> str:
    candidates = (
        f"{name} #{number}" if number > 1 else name for number in range(1, len(taken) + 2)
    )
    return next(candidate for candidate in candidates if candidate not in taken)


def compare(
    agents: object = None,
    scenario: ScenarioLike | None = None,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    with_defaults: bool = False,
    effort: float = 1.0,
    on_status: Callable[[str], None] = lambda _: None,
) -> Comparison:
    """Evaluate agents on common episodes, and measure each against the optimum.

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
    warn_of_wrappers(scenario)
    target = scenario_from(scenario, {})
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    seed = checks.integer("seed", seed, 0)
    specs = {} if agents is None else named(agents)
    left_out: dict[str, str] = {}
    if agents is None or with_defaults:
        names, left_out = default_agents(target)
        given, specs = specs, dict(zip(names, names, strict=True))
        for name, spec in given.items():
            if not (isinstance(spec, str) and spec == name):
                name = _unused(name, specs)
            specs[name] = spec
        left_out = {name: reason for name, reason in left_out.items() if name not in specs}
    if not specs:
        raise ValueError("agents is empty; name at least one, or pass None for the built-in ones")
    built: dict[str, Agent] = {}
    # The solvers come last, so that a mistake in another agent is reported before the wait.
    for name in sorted(specs, key=lambda name: name in ("dp", "adp")):
        on_status(f"preparing {name}")
        built[name] = make_agent(specs[name], target)
        evaluate(built[name], target, 1, seed)  # compiles it, so that its timing is fair
    on_status("finding the optimum")
    best = optimum(target, effort, agents=[agent for agent in built.values() if _is_rival(agent)])
    yardstick = Yardstick(target, best, episodes, seed)
    scores, results = [], {}
    for name in specs:
        on_status(f"evaluating {name}")
        results[name] = result = yardstick.play(built[name])
        scores.append(_score(name, built[name], result, yardstick))
    return Comparison(
        target.to_dict(), str(target), seed, episodes, __version__, best, scores, left_out, results
    )


def _score(name: str, agent: Agent, result: Evaluation, yardstick: Yardstick) -> Score:
    (share, interval), known = yardstick.share(result), yardstick.best.known
    return Score(
        name,
        result.mean,
        result.ci,
        share_of_optimum=share if known else None,
        share_ci=interval if known else None,
        share_of_oracle=None if known else share,
        share_of_oracle_ci=None if known else interval,
        seconds_per_decision=result.seconds_per_decision,
        caveat=getattr(agent, "caveat", None),
    )


def _is_rival(agent: Agent) -> bool:
    """Whether it is an online agent that `optimum` would not think of itself."""
    return not (isinstance(agent, Baseline) or hasattr(agent, "foreseeing"))
