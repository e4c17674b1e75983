"""Any policy as an agent, played through the wrappers that it was trained with."""

import inspect
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, Self, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from macenv.adapters import mismatches, multi_agent, probes
from macenv.adapters.given_episodes import SEES_THE_FUTURE
from macenv.adapters.layers import Layers, attached_env, interface, library_name, single_spaces
from macenv.adapters.playing import NEEDS_WHOLE_EPISODES, Player
from macenv.adapters.policies import Caller, PolicyLike, leaves, to_numpy
from macenv.episodes import Draws
from macenv.scenario import SB3VecEnv, Scenario, as_scenario
from macenv.scoring.predictor import Agent, Predictor, TransferWarning
from macenv.scoring.side_effects import OwnRandomness
from macenv.spaces import Layout, observation_to_state, scenario_spaces
from macenv.support import caveats, progress
from macenv.support.arrays import Floats, Floats32

Playable: TypeAlias = gym.Env[Any, Any] | VectorEnv[Any, Any, Any] | SB3VecEnv
Through: TypeAlias = Playable | Callable[[Scenario], Playable] | Callable[[], Playable]
"""An environment with its wrappers, or a function that builds one from a scenario."""
_ONE_ACTION = Layout(1).action_space()
PASS_AS_TEAM = "score macenv.as_team(policy, through=env), where env has the wrappers of training"


def as_agent(policy: PolicyLike, through: Through | None = None) -> Agent:
    """Any policy as an agent, played through the wrappers that it was trained with.

    Args:
        policy: A function or torch module from a batch of observations to actions, an object with
            Stable-Baselines3's `predict`, or one whose `predict` takes observations alone.
        through: A Gymnasium single or vector environment or an SB3 `VecEnv`, with its wrappers, or
            a function that builds one from a scenario. Private copies are played, with running
            statistics frozen. By default it is an SB3 model's attached environment.

    Example:
        >>> from macenv import Scenario, as_agent, evaluate
        >>> agent = as_agent(lambda obs: obs[:, 2:4] - 1.5)  # spends more at a higher gain
        >>> round(evaluate(agent, Scenario(), episodes=1000).mean, 2)
        3.0
    """
    if isinstance(policy, Predictor | Adapter) and through is None:
        return policy
    if isinstance(policy, Adapter) and not isinstance(policy, Wrapped):
        raise ValueError(f"a team's wrappers go with its members; {PASS_AS_TEAM}")
    if isinstance(policy, Wrapped) and policy.source is not None:
        raise ValueError(
            "this agent has its wrappers already; leave out through, or give its policy"
        )
    agent, scenario = Wrapped(policy, through), None
    if through is not None and not is_builder(through):
        check_playable(through)
        with suppress(Exception):  # a mixed or closed batch has no scenario, yet may be scored
            scenario = as_scenario(through)
    return agent.on(scenario) if scenario else agent  # so a mistake shows on the line that made it


def is_builder(through: object) -> bool:
    return callable(through) and not hasattr(through, "step")


def built(through: Any, scenario: Scenario) -> Any:
    """`through`, or the environment that it builds if it is a function."""
    if not is_builder(through):
        return through
    return through(scenario) if inspect.signature(through).parameters else through()


def check_playable(env: object) -> None:
    if multi_agent.is_pettingzoo(env):
        raise ValueError(f"a PettingZoo environment has a policy for each user; {PASS_AS_TEAM}")
    if not interface(env):
        raise ValueError(
            "through must be a Gymnasium or SB3 environment, or a function that builds one from a "
            f"scenario, got a {type(env).__name__}; apply another library's transforms inside a "
            "function, and pass that as the policy"
        )


class Adapter(ABC):
    """An agent made of outside policies. It is fitted anew to each scenario that it plays."""

    @abstractmethod
    def on(self, scenario: Scenario) -> Self:
        """This agent for `scenario`, with the wrappers as they are now."""

    @abstractmethod
    def warn(self) -> None:
        """Raise the caveats that `on` found."""

    @abstractmethod
    def played_layers(self) -> list[Any]:
        """The user's wrappers and environments that it is played through."""

    @abstractmethod
    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


class Wrapped(Adapter):
    """A policy with its wrappers. Seen from outside, it maps bare observations to bare actions."""

    def __init__(self, policy: PolicyLike, through: Through | None = None) -> None:
        self.policy, self._through, self._caller = policy, through, Caller(policy)
        self.models: list[Any] = [policy]
        """What was trained, and so may show signs of other wrappers or another scenario."""
        self.callers = [self._caller]
        """Those that call the models."""
        self.name = getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__))
        self.caveat, self.told = getattr(policy, "caveat", None), getattr(policy, "told", None)
        if hasattr(policy, "foreseeing"):
            self.foreseeing = policy.foreseeing
        self.scenario: Scenario | None = None
        self.layers: Layers | None = None
        self.caveats: list[str] = []
        self.transfer: str | None = None
        """The caveat, if it was trained on another scenario."""
        self.player: Player | None = None
        """None if no wrapper needs to be stepped."""
        self._normalisers: list[Any] = []
        self._one_at_a_time = False
        self._remembers: bool | None = None

    def __repr__(self) -> str:
        return f"<{self.name} as an agent>"

    @property
    def adds_nothing(self) -> bool:
        return self._caller.has_sb3_predict and self.player is None and not self._normalisers

    @property
    def source(self) -> Any:
        """`through`, or else an SB3 model's attached environment, or None."""
        return attached_env(self.policy) if self._through is None else self._through

    @property
    def decentralised(self) -> bool:
        """A team stays one, unless it has wrappers that could mix its users' views."""
        is_bare = self.player is None if self.scenario else self.source is None
        return is_bare and bool(getattr(self.policy, "decentralised", False))

    def warn(self) -> None:
        if self.transfer:
            caveats.warn(self.transfer, TransferWarning)
        for caveat in self.caveats:
            caveats.warn(caveat)

    def played_layers(self) -> list[Any]:
        return [self.layers.env, *self.layers] if self.layers else []

    def on(self, scenario: Scenario) -> Self:
        agent = type(self)(self.policy, self._through)
        agent.name, agent.caveat, agent.scenario = self.name, self.caveat, scenario
        with OwnRandomness():  # building and probing wrappers runs the user's code
            agent.layers = Layers(self._env_for(scenario), scenario)
            agent.caveats = [each for each in agent._prepare(agent.layers) if each]
        return agent

    def _env_for(self, scenario: Scenario) -> Any:
        if (source := self.source) is None or interface(source):
            return source
        if self.layers and scenario == self.scenario:
            return self.layers.env
        check_playable(env := built(source, scenario))
        return env

    def _check_spaces(self, scenario: Scenario, env: Any = None) -> None:
        """Refuse a policy that does not fit `env`, or by default the bare environment."""
        if scenario.n_users > 1 and self.layers and multi_agent.is_in(self.layers.env):
            raise ValueError(
                f"this policy's environment has an agent for each user; {PASS_AS_TEAM}"
            )
        spaces = scenario_spaces(scenario) if env is None else single_spaces(env)
        setting, fix = f"with {scenario.n_users} users", mismatches.PASS_THE_WRAPPERS
        if scenario.n_users > 1 and getattr(self.policy, "action_space", None) == _ONE_ACTION:
            fix += ". If it plays one user, score macenv.as_team(model)"
        mismatches.check_spaces(self.policy, spaces, setting, fix)

    def _prepare(self, layers: Layers) -> Iterator[str | None]:
        """Choose how to play `layers`, refuse what has no true score, and yield the caveats."""
        yield from layers.left_out.values()
        if all(library_name(layer) == "VecNormalize" for layer in layers.active):
            self._check_spaces(layers.scenario)
            self._normalisers = layers.active[::-1]  # calling them is far faster than stepping
        else:
            yield from self._prepare_player(Player(layers))
        played = self.player.originals if self.player else self._normalisers
        for model in self.models:
            yield mismatches.lost_wrappers(model, layers, self.player)
            yield mismatches.empty_statistics(model, played)
            other_task = mismatches.other_task(self.name, model, layers, self.player)
            self.transfer = self.transfer or other_task
        yield mismatches.normalised_twice(layers)

    def _prepare_player(self, player: Player) -> Iterator[str]:
        scenario, env, built_for = player.scenario, player.layers.env, player.built_for
        if not built_for and self._through is None:
            self._check_spaces(scenario)
            yield (
                "the model's attached environment is not one of macenv's, so it was scored without "
                f"that environment's wrappers; if it needs them, {mismatches.PASS_THE_WRAPPERS}"
            )
            return
        if not built_for:
            raise ValueError(f"through must wrap one of macenv's environments, got {env}")
        if scenario_spaces(built_for[0]) != scenario_spaces(scenario):
            raise ValueError(
                f"the wrappers are for {built_for[0]}, and do not fit {scenario}; set n_users "
                "and harvest as they were in training"
            )
        self._check_spaces(scenario, env)
        if probes.members_differ(player.layers):
            raise ValueError(
                "the copies in this batch have different wrappers or statistics, so the policy has "
                "no one score; choose a copy, as in as_agent(policy, through=env.envs[0]), "
                "inside any wrappers of the whole batch"
            )
        self.player, self._one_at_a_time = player, probes.copies_interfere(player)
        if self._one_at_a_time:
            player.batch_size = player.num_envs
        if probes.carries_over(player):
            yield (
                "its wrappers keep changing from one episode to the next, and could not be "
                "frozen; each episode started from the state that they were left in"
            )
        probes.reach_time_limits(player)
        if SEES_THE_FUTURE in player.given.caveats:  # so `compare` does not take it for online
            self.foreseeing = nullcontext
        yield from sorted(player.given.caveats)

    def play_episodes(
        self, draws: Draws, deterministic: bool, seed: int, slots: int | None = None
    ) -> tuple[Floats, float] | None:
        """The bare actions (episodes, T, N) and the policy's seconds; None if `predict` will do."""
        if (player := self.player) is None:
            return None
        policy, parts = partial(self._caller, deterministic=deterministic), []
        self._caller.seconds = 0.0
        player.seed(seed)
        with progress.task("playing through the wrappers", draws.episodes) as advance:
            for start in range(0, draws.episodes, player.batch_size):
                batch = draws.take(slice(start, start + player.batch_size))
                parts.append(player.play(policy, batch, slots)[0])
                advance(batch.episodes)
        for caveat in sorted(player.given.caveats):
            caveats.warn(caveat)
        return np.concatenate(parts), self._caller.seconds

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Bare actions for one bare observation or a batch. Pass `state` back in the next slot."""
        if self.scenario is None and self.source is not None:
            if not interface(self.source):
                raise ValueError("give this agent its scenario first: make_agent(agent, scenario)")
            vars(self).update(vars(self.on(as_scenario(self.source))))
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        arguments = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        if self.player:
            actions, state = self._replay(self.player, batch, **arguments)
        else:
            actions, state = self._ask(batch, **arguments)
        return actions if np.ndim(observation) > 1 else actions[0], state

    def _ask(self, batch: Floats32, **arguments: Any) -> tuple[Any, Any]:
        for normaliser in self._normalisers:
            batch = normaliser.normalize_obs(batch)
        return self._caller(batch, **arguments)

    def _replay(
        self, player: Player, batch: Floats32, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Floats, Any]:
        """Wrappers can only be stepped, so those with memory are shown the episode so far."""
        scenario, history = player.scenario, batch[:, np.newaxis]
        slots = scenario.horizon - observation_to_state(batch, scenario).slots_left
        if not slots.any():  # training may have moved the statistics since the last episode
            self.player = player = Player(Layers(player.layers.env, scenario))
        if self._remembers is None:
            self._remembers = probes.remembers(player)
        resumed: dict[str, Any] = {"deterministic": deterministic}
        if self._remembers:
            if slots.any() and state is not None:
                history = np.concatenate([state, history], axis=1)
            if (slots != history.shape[1] - 1).any():
                raise ValueError(
                    "this agent's wrappers remember earlier slots, so predict must be given each "
                    "slot of an episode in turn, with the state that it returned"
                )
        elif state is not None or episode_start is not None:
            starts = np.zeros(len(batch), bool) if episode_start is None else episode_start
            resumed |= {"state": state, "episode_start": starts}

        def policy(seen: Any, masks: Any, **arguments: Any) -> tuple[Any, Any]:
            # Replayed rewards are NaN, so this finds wrappers that put them in the observation.
            if any(np.isnan(to_numpy(part)).any() for part in leaves(seen)):
                raise ValueError(NEEDS_WHOLE_EPISODES)
            return self._caller(seen, masks, **arguments | resumed)

        draws = probes.some_draws(scenario, 1).take(np.zeros(len(batch), np.int64))
        player.seed(zlib.crc32(history[:, 0].tobytes()))
        actions, state = player.play(policy, draws, history.shape[1], history)
        too_many = self._one_at_a_time and len(batch) > player.num_envs
        if too_many or SEES_THE_FUTURE in player.given.caveats:
            raise ValueError(NEEDS_WHOLE_EPISODES)
        return actions[:, -1], history if self._remembers else state
