"""An environment given as the scenario is scored bare. This says so when it may matter."""

from macenv.adapters.stacks import probes
from macenv.adapters.stacks.playing import Stack
from macenv.adapters.stacks.survey import Survey, interface
from macenv.adapters.wrapped import Wrapped
from macenv.scenario import ScenarioLike, as_scenario
from macenv.support import caveats


def warn_of_wrappers(env: ScenarioLike | None, agent: object = None) -> None:
    """Warn unless `env` is known to be harmless, or `agent` is played through it anyway."""
    played = agent.layers if isinstance(agent, Wrapped) else []
    if not hasattr(env, "step") or any(env is layer for layer in played):
        return
    if names := _what_matters(Survey(env, as_scenario(env))):
        mend = "score macenv.as_agent(policy, through=env)"
        caveats.warn(
            f"scored without this environment's {', '.join(names)}. If the agent relies on that, "
            f"{mend if interface(env) else 'apply it inside the policy'}; if not, pass a Scenario"
        )


def _what_matters(survey: Survey) -> list[str]:
    names = dict.fromkeys(type(layer).__name__ for layer in survey.active)
    return [*survey.doubts, *(names if names and not _is_harmless(survey) else ())]


def _is_harmless(survey: Survey) -> bool:
    if not interface(survey.env):
        return False
    try:
        stack = Stack(survey)
        return not stack.blueprint.has_empty_statistics and probes.is_harmless(stack)
    except Exception:  # a wrapper that fails on bare actions is not harmless
        return False
