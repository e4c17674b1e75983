"""What happens to any agent just before it is scored."""

from contextlib import suppress

from macenv.adapters import mismatches, multi_agent, probes
from macenv.adapters.layers import Layers, interface
from macenv.adapters.playing import Player
from macenv.adapters.wrapped import Adapter, Wrapped
from macenv.scenario import Scenario, ScenarioLike, as_scenario
from macenv.scoring.predictor import Agent, Predictor
from macenv.scoring.side_effects import OwnRandomness
from macenv.support import caveats


def ready(agent: Agent, scenario: Scenario) -> Agent:
    """`agent` in the form that plays `scenario` truly. Refuses one that cannot."""
    if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
        raise ValueError(
            f"an agent needs to be an object with a predict method, got {agent!r}; "
            "macenv_agents.make_agent turns a name, a file or a class into an agent, and "
            "macenv.as_agent a function or a torch module"
        )
    if isinstance(policy := agent.policy if isinstance(agent, Wrapped) else agent, Predictor):
        policy.check_against(scenario)
    if isinstance(agent, Predictor):
        return agent
    if isinstance(agent, Adapter):
        (adapter := agent.on(scenario)).warn()
        return adapter
    (wrapped := Wrapped(agent).on(scenario)).warn()
    return agent if wrapped.adds_nothing else wrapped


def warn_of_wrappers(env: ScenarioLike | None, agent: object = None) -> None:
    """An environment that is given as the scenario is scored bare. Warn if that may matter."""
    played = agent.played_layers() if isinstance(agent, Adapter) else []
    if not hasattr(env, "step") or any(env is layer for layer in played):
        return
    layers = Layers(env, as_scenario(env))
    active = [type(layer).__name__ for layer in layers.active]
    with OwnRandomness(), suppress(Exception):  # a wrapper that fails on bare actions does matter
        if active and interface(env) and not mismatches.empty_statistics(None, layers):
            active = [] if probes.changes_nothing(Player(layers)) else active
    if names := ", ".join(dict.fromkeys([*layers.left_out, *active])):
        fix = (
            f"score macenv.as_{'team' if multi_agent.is_in(env) else 'agent'}(policy, through=env)"
        )
        playable = interface(env) or multi_agent.is_in(env)
        caveats.warn(
            f"scored without this environment's {names}. If the agent relies on that, "
            f"{fix if playable else 'apply it inside the policy'}; if not, pass a Scenario"
        )
