"""The decentralised problem, as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from macenv import spaces
from macenv.envs.classes import env_for
from macenv.envs.common import NoEpisodeError
from macenv.envs.rendering import METADATA
from macenv.scenario import Scenario, ScenarioLike, scenario_from
from macenv.support.arrays import Floats32

PerAgent = dict[str, Any]


class FadingMACParallelEnv(ParallelEnv):  # type: ignore[misc]
    """`FadingMAC-v0`, or with a harvest `HarvestingMAC-v0`, with an agent for each user.

    Agent `user_i` observes only its own part of the state and the time, as in a one-user
    environment, and acts with a `Box(1)`. All get the sum rate as their reward.
    `state()` is the central observation.
    """

    metadata = METADATA | {"name": "fading_mac_v0", "is_parallelizable": True}

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self._central = env_for(scenario_from(scenario, arguments), render_mode=render_mode)
        self.render_mode = render_mode
        layout = spaces.Layout.of(self.scenario)
        alone = layout.alone
        if alone.harvesting:
            self.metadata = self.metadata | {"name": "harvesting_mac_v0"}
        self.possible_agents = layout.user_names
        self.agents: list[str] = []
        self.observation_spaces = {a: alone.observation_space() for a in self.possible_agents}
        self.action_spaces = {agent: alone.action_space() for agent in self.possible_agents}
        self.state_space = self._central.observation_space
        self._state: Floats32 | None = None

    @property
    def scenario(self) -> Scenario:
        return self._central.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self._central.scenario = scenario

    @property
    def np_random(self) -> np.random.Generator:
        """For wrappers to draw from, as SuperSuit's `frame_skip` does."""
        return self._central.np_random

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[PerAgent, PerAgent]:
        # PettingZoo's own API test passes an option that it expects to be ignored.
        options = {key: value for key, value in (options or {}).items() if key != "options"}
        self._state, info = self._central.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[PerAgent, PerAgent, PerAgent, PerAgent, PerAgent]:
        if not self.agents:
            raise NoEpisodeError("no episode is running; call reset() before step()")
        if set(actions) != set(self.agents) or any(np.size(a) != 1 for a in actions.values()):
            raise ValueError(f"the actions must be one number for each of {self.agents}")
        joint = np.concatenate([np.ravel(actions[agent]) for agent in self.agents])
        self._state, reward, ended, _, info = self._central.step(joint)
        shared = [dict.fromkeys(self.agents, value) for value in (reward, ended, False)]
        if ended:
            self.agents = []
        return self._observations(), shared[0], shared[1], shared[2], self._infos(info)

    def _observations(self) -> PerAgent:
        own = spaces.local_observations(self.state(), self.scenario)
        return dict(zip(self.possible_agents, own, strict=True))

    def _infos(self, info: Mapping[str, Any]) -> PerAgent:
        return {
            agent: {key: each if key == "bits" else float(each[user]) for key, each in info.items()}
            for user, agent in enumerate(self.possible_agents)
        }

    def state(self) -> Floats32:
        if self._state is None:
            raise NoEpisodeError("there is no state yet; call reset() first")
        return self._state.copy()

    def render(self) -> Any:
        return self._central.render()

    def close(self) -> None:
        self._central.close()
