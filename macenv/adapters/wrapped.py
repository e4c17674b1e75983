"""Any policy as an agent, played through the wrappers that it was trained with."""

import copy
import inspect
import zlib
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from macenv.adapters import fit
from macenv.adapters.policies import NEEDS_EPISODES, Asking, Caller, PolicyLike
from macenv.adapters.stacks import probes
from macenv.adapters.stacks.copying import has_seen_little
from macenv.adapters.stacks.feeding import FORESIGHT
from macenv.adapters.stacks.playing import Stack
from macenv.adapters.stacks.survey import Survey, interface, stock_name
from macenv.episodes import Draws
from macenv.scenario import SB3VecEnv, Scenario, as_scenario
from macenv.scoring.predictor import Agent, Predictor
from macenv.spaces import observation_to_state, scenario_spaces
from macenv.support import caveats, progress
from macenv.support.arrays import AnyArray, Floats

Playable: TypeAlias = gym.Env[Any, Any] | VectorEnv[Any, Any, Any] | SB3VecEnv
Through: TypeAlias = Playable | Callable[[Scenario], Playable] | Callable[[], Playable]
"""An environment with its wrappers, or a function that builds one from a scenario."""


def as_agent(policy: PolicyLike, through: Through | None = None) -> Agent:
    """Any policy as an agent, played through the wrappers that it was trained with.

    Args:
        policy: A function or torch module from a batch of observations to actions, an object with
            Stable-Baselines3's `predict`, or one whose `predict` takes observations alone.
        through: A Gymnasium single or vector environment or an SB3 `VecEnv`, with its wrappers, or
            a function that builds one from a scenario. Private copies are played, with running
            statistics frozen. By default it is an SB3 model's attached environment.
    """
    if isinstance(policy, Predictor | Wrapped) and through is None:
        return policy
    if isinstance(policy, Wrapped) and policy.has_wrappers:
        raise ValueError(
            "this agent has its wrappers already; leave out through, or give its policy"
        )
    agent = Wrapped(policy, through)
    if interface(through):  # so that a mistake shows on the line that made it
        scenario = None
        with suppress(Exception):  # a mixed or closed batch has no scenario, yet may be scored
            scenario = as_scenario(through)
        return agent.on(scenario) if scenario else agent
    if through is not None and (hasattr(through, "step") or not callable(through)):
        raise _unplayable(through)
    return agent


def ready(agent: Agent, scenario: Scenario) -> Agent:
    """`agent` in the form that plays `scenario` truly. Refuses one that cannot."""
    if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
        raise ValueError(
            f"an agent needs to be an object with a predict method, got {agent!r}; "
            "macenv_agents.make_agent turns a name, a file or a class into an agent, and "
            "macenv.as_agent a function or a torch module"
        )
    played = agent if isinstance(agent, Wrapped) else Wrapped(agent)
    if isinstance(played.policy, Predictor):
        played.policy.check_against(scenario)
    played = played.on(scenario)
    for doubt in played.doubts:
        caveats.warn(doubt)
    return agent if played.is_needless and not isinstance(agent, Wrapped) else played


def _unplayable(through: object) -> ValueError:
    return ValueError(
        "through must be a Gymnasium or SB3 environment, or a function that builds one from a "
        f"scenario, got a {type(through).__name__}; apply another library's transforms inside a "
        "function, and pass that as the policy"
    )


def attached_env(policy: object) -> Any:
    env = policy.get_env() if hasattr(policy, "get_env") else None
    return env if interface(env) else None


class Wrapped:
    """A policy with its wrappers. Seen from outside, it maps bare observations to bare actions."""

    def __init__(self, policy: PolicyLike, through: Through | None = None) -> None:
        self.policy, self._through, self._caller = policy, through, Caller(policy)
        self.name = getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__))
        self.caveat = getattr(policy, "caveat", None)
        if hasattr(policy, "foreseeing"):
            self.foreseeing = policy.foreseeing
        self.scenario: Scenario | None = None
        self.env: Any = None
        self.layers: list[Any] = []
        self.doubts: list[str] = []
        self.stack: Stack | None = None
        """None if no wrapper needs to be played."""
        self._normalisers: list[Any] = []
        self._interfering = False
        self._remembers: bool | None = None

    def __repr__(self) -> str:
        return f"<{self.name} as an agent>"

    @property
    def is_needless(self) -> bool:
        """Whether the policy is this same agent as it stands."""
        return self._caller.speaks_sb3 and self.stack is None and not self._normalisers

    @property
    def has_wrappers(self) -> bool:
        return self._through is not None or attached_env(self.policy) is not None

    def on(self, scenario: Scenario) -> "Wrapped":
        """This agent for `scenario`, with the wrappers as they are now."""
        agent = copy.copy(self)
        agent.env, agent.scenario = self._env_for(scenario), scenario
        agent.doubts, agent.stack, agent._normalisers = [], None, []
        agent._prepare(scenario)
        return agent

    def _env_for(self, scenario: Scenario) -> Any:
        make: Any = self._through
        if make is None:
            return attached_env(self.policy)
        if interface(make) or scenario == self.scenario:
            return make if interface(make) else self.env
        env = make(scenario) if inspect.signature(make).parameters else make()
        if not interface(env):
            raise _unplayable(env)
        return env

    def _prepare(self, scenario: Scenario) -> None:
        survey = None if self.env is None else Survey(self.env, scenario)
        active = survey.active if survey else []
        self.doubts += survey.doubts.values() if survey else []
        self.layers = [self.env, *survey.layers] if survey else []
        if survey and any(stock_name(layer) != "VecNormalize" for layer in active):
            self._prepare_stack(survey)
            return
        fit.check_spaces(self.policy, scenario)
        self._normalisers = active[::-1]  # applied directly, which is the same and far faster
        doubt = None if active else fit.lost_transform(self.policy, scenario)
        if doubt := doubt or fit.lost_normalisation(self.policy, active, lambda: False):
            self.doubts.append(doubt)
        self._check_statistics(active)

    def _prepare_stack(self, survey: Survey) -> None:
        scenario, stack = survey.scenario, Stack(survey)
        built_for = stack.blueprint.built_for
        if not built_for and self._through is None:
            fit.check_spaces(self.policy, scenario)
            self.doubts.append(
                "the model's attached environment is not one of macenv's, so it was scored "
                f"without that environment's wrappers; if it needs them, {fit.MEND}"
            )
            return
        if not built_for:
            raise ValueError(f"through must wrap one of macenv's environments, got {self.env}")
        if scenario_spaces(built_for[0]) != scenario_spaces(scenario):
            raise ValueError(
                f"the wrappers are for {built_for[0]}, and do not fit {scenario}; set n_users "
                "and harvest as they were in training"
            )
        fit.check_spaces(self.policy, scenario, self.env)
        if probes.copies_differ(survey):
            raise ValueError(
                "the copies in this batch have different wrappers or statistics, so the policy has "
                "no one score; choose a copy, as in as_agent(policy, through=env.envs[0]), "
                "inside any wrappers of the whole batch"
            )
        self._interfering = probes.copies_interfere(stack)
        if self._interfering:
            stack.at_once = stack.width
        if probes.carries_over(stack):
            self.doubts.append(
                "its wrappers keep changing from one episode to the next, and could not be "
                "frozen; each episode started from the state that they were left in"
            )
        if scenario.task_key() not in {each.task_key() for each in built_for}:
            self.doubts.append(
                f"its wrappers were built for {built_for[0]}, and keep any constants that they "
                "took from it; a function as `through` builds them for each scenario"
            )
        if FORESIGHT in stack.feed.noticed:  # marks it as no rival to the optimum
            self.foreseeing = nullcontext
        shows_negatives = partial(probes.shows_negatives, stack)
        if doubt := fit.lost_normalisation(self.policy, survey.layers, shows_negatives):
            self.doubts.append(doubt)
        self._check_statistics(survey.layers, stack.blueprint.has_empty_statistics)
        self.doubts += sorted(stack.feed.noticed)
        self.stack = stack

    def _check_statistics(self, layers: list[Any], are_empty: bool = False) -> None:
        steps = getattr(self.policy, "num_timesteps", None)
        for layer in layers:
            if stock_name(layer) == "VecNormalize" and layer.norm_obs:
                are_empty |= not isinstance(layer.obs_rms, dict) and has_seen_little(
                    layer, steps or 0
                )
        if are_empty and steps != 0:
            self.doubts.append(
                "its normalisation has seen almost no observations; pass the environment that "
                "it was trained on as `through`, or load the saved statistics into this one"
            )

    @property
    def play_episodes(self) -> Callable[[Draws, bool], tuple[Floats, float]] | None:
        return self._actions if self.stack else None

    def _actions(self, draws: Draws, deterministic: bool) -> tuple[Floats, float]:
        """The bare actions (episodes, T, N) played on `draws`, and the policy's own seconds."""
        assert self.stack is not None
        stack, parts = self.stack, []
        asking = Asking(self._caller, deterministic)
        stack.blueprint.seed(zlib.crc32(draws.gains.tobytes()))
        with progress.task("playing through the wrappers", draws.episodes) as advance:
            for start in range(0, draws.episodes, stack.at_once):
                asking.state = None
                parts.append(stack.play(draws.take(slice(start, start + stack.at_once)), asking))
                advance(len(parts[-1]))
        for doubt in sorted(stack.feed.noticed):
            caveats.warn(doubt)
        return np.concatenate(parts), asking.seconds

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Bare actions for one bare observation or a batch. Pass `state` back in the next slot."""
        if self.scenario is None:
            self._take_own_scenario()
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        if self.stack is None:
            for normaliser in self._normalisers:
                batch = normaliser.normalize_obs(batch)
            actions, state = self._caller(
                batch, state=state, episode_start=episode_start, deterministic=deterministic
            )
        else:
            actions, state = self._replay(self.stack, batch, state, episode_start, deterministic)
        return actions if np.ndim(observation) > 1 else actions[0], state

    def _take_own_scenario(self) -> None:
        env = attached_env(self.policy) if self._through is None else self._through
        if env is not None:
            if not interface(env):
                raise ValueError("give this agent its scenario first: make_agent(agent, scenario)")
            vars(self).update(vars(self.on(as_scenario(env))))

    def _replay(
        self, stack: Stack, batch: AnyArray, state: Any, starts: Any, deterministic: bool
    ) -> tuple[Floats, Any]:
        """Wrappers can only be stepped, so those with memory are shown the episode so far."""
        slots = stack.scenario.horizon - observation_to_state(batch, stack.scenario).slots_left
        if not slots.any():  # training may have moved the statistics since the last episode
            self.stack = stack = Stack(Survey(self.env, stack.scenario))
        if self._remembers is None:
            self._remembers = probes.remembers(stack)
        script, asking = batch[:, np.newaxis], Asking(self._caller, deterministic, scripted=True)
        if self._remembers:
            if slots.any() and state is not None:
                script = np.concatenate([state, script], axis=1)
            if (slots != script.shape[1] - 1).any():
                raise ValueError(
                    "this agent's wrappers remember earlier slots, so predict must be given each "
                    "slot of an episode in turn, with the state that it returned"
                )
        else:
            asking.state, asking.starts = state, starts
        draws = probes.some_draws(stack.scenario, 1).take(np.zeros(len(batch), np.int64))
        stack.blueprint.seed(zlib.crc32(script[:, 0].tobytes()))
        actions = stack.play(draws, asking, script.shape[1], script)[:, -1]
        if FORESIGHT in stack.feed.noticed or (self._interfering and len(batch) > stack.width):
            raise ValueError(NEEDS_EPISODES)
        return actions, script if self._remembers else asking.state
