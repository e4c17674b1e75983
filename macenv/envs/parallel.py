"""The decentralised problem, as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from macenv import spaces
from macenv.envs.rendering import METADATA
from macenv.envs.single import FadingMACEnv, NoEpisodeError
from macenv.scenario import ScenarioLike
from macenv.support.arrays import Floats32

PerAgent = dict[str, Any]


class FadingMACParallelEnv(ParallelEnv):  # type: ignore[misc]
    """`FadingMAC-v0` with an agent for each user, on the same dynamics and seeds.

    Agent `user_i` observes its own energy left, its own gain and the time, which is a one-user
    environment's observation, and acts with a `Box(1)`. All get the sum rate as their reward.
    `state()` is the central observation.
    """

    metadata = METADATA | {"name": "fading_mac_v0", "is_parallelizable": True}

    def __init__(self, scenario: ScenarioLike | None = None, **arguments: Any) -> None:
        self._central = FadingMACEnv(scenario, **arguments)
        self.scenario, self.render_mode = self._central.scenario, self._central.render_mode
        self.possible_agents = [f"user_{user}" for user in range(self.scenario.n_users)]
        self.agents: list[str] = []
        self.observation_spaces = {a: spaces.observation_space(1) for a in self.possible_agents}
        self.action_spaces = {agent: spaces.action_space(1) for agent in self.possible_agents}
        self.state_space = self._central.observation_space
        self._state: Floats32 | None = None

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
        own = spaces.local_observations(self.state())
        return dict(zip(self.possible_agents, own, strict=True))

    def _infos(self, info: Mapping[str, Any]) -> PerAgent:
        spent = zip(self.possible_agents, info["energy"].tolist(), strict=True)
        return {agent: {"energy": joules, "bits": info["bits"]} for agent, joules in spent}

    def state(self) -> Floats32:
        if self._state is None:
            raise NoEpisodeError("there is no state yet; call reset() first")
        return self._state.copy()

    def render(self) -> Any:
        return self._central.render()

    def close(self) -> None:
        self._central.close()
