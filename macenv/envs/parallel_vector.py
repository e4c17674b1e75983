"""The decentralised problem in arrays: many copies at once, by copy and user."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from macenv.envs.classes import vector_env_for
from macenv.envs.common import NoEpisodeError
from macenv.envs.vector import FadingMACVectorEnv
from macenv.episodes import Episodes
from macenv.scenario import Scenario, ScenarioLike, scenario_from
from macenv.spaces import Layout
from macenv.support.arrays import Bools, Floats, Floats32
from macenv.support.compiled import leaf


@leaf
def _split_as(n_users: int, size: int, states: Floats32, views: Floats32) -> None:
    """Both arrays are flat. Unsigned indices spare numba its checks for negative ones."""
    width = (size - 1) * n_users + 1
    for copy in range(len(states) // width):
        source, target = copy * width, copy * n_users * size
        time = states[np.uint64(source + width - 1)]
        for user in range(n_users):
            for part in range(size - 1):
                value = states[np.uint64(source + part * n_users + user)]
                views[np.uint64(target + user * size + part)] = value
            views[np.uint64(target + user * size + size - 1)] = time


@leaf
def _split(n_users: int, size: int, states: Floats32, views: Floats32) -> None:
    """`local_observations`, several times faster. Constant sizes let the compiler unroll it."""
    if size == 4:
        _split_as(n_users, 4, states, views)
    elif n_users == 2:
        _split_as(2, 3, states, views)
    else:
        _split_as(n_users, 3, states, views)


class ParallelVectorEnv(VectorEnv[Floats32, Floats32, Any]):
    """What `parallel_vector_env` makes: a central vector environment, seen user by user."""

    def __init__(self, central: FadingMACVectorEnv) -> None:
        self._central, layout = central, Layout.of(central.scenario)
        self.num_envs, self.possible_agents = central.num_envs, layout.user_names
        self.metadata, self.render_mode = central.metadata, central.render_mode
        self.single_observation_space = batch_space(
            layout.alone.observation_space(), layout.n_users
        )
        self.single_action_space = batch_space(layout.alone.action_space(), layout.n_users)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.single_state_space = central.single_observation_space
        self.state_space = central.observation_space
        self._view_shape = (self.num_envs, layout.n_users, layout.alone.size)
        self._action_shape = (self.num_envs, layout.n_users, 1)
        self._state: Floats32 | None = None

    @property
    def scenario(self) -> Scenario:
        """What the next episodes play. Assign one with the same spaces to change that."""
        return self._central.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self._central.scenario = scenario

    @property
    def _episodes(self) -> Episodes:
        return self._central._episodes

    @property
    def np_random(self) -> np.random.Generator:
        return self._central.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._central.np_random = generator

    @property
    def np_random_seed(self) -> int | None:
        return self._central.np_random_seed

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        """Seeds and options are those of `FadingMACVectorEnv.reset`."""
        self._state, info = self._central.reset(seed=seed, options=options)
        return self._views(self._state), info

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        if (actions := np.asarray(actions)).shape != self._action_shape:
            raise ValueError(
                f"the actions must have shape {self._action_shape}: copies, users and one number, "
                f"got {actions.shape}"
            )
        self._state, rewards, terminated, truncated, info = self._central.step(actions[..., 0])
        if "final_obs" in info:
            info["final_state"], info["_final_state"] = info["final_obs"], info["_final_obs"].copy()
            info["final_obs"] = self._views(info["final_state"])
        return self._views(self._state), rewards, terminated, truncated, info

    def _views(self, states: Floats32) -> Floats32:
        views = np.empty(self._view_shape, np.float32)
        _split(self._view_shape[1], self._view_shape[2], states.ravel(), views.ravel())
        return views

    def state(self) -> Floats32:
        """The central observations that go with the views last returned, one row a copy."""
        if self._state is None:
            raise NoEpisodeError("there is no state yet; call reset() first")
        return self._state.copy()

    def render(self) -> Any:
        return self._central.render()

    def close_extras(self, **kwargs: Any) -> None:
        self._central.close()


def parallel_vector_env(
    scenario: ScenarioLike | None = None,
    num_envs: int = 1,
    *,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **arguments: Any,
) -> ParallelVectorEnv:
    """Many copies of `parallel_env` as one Gymnasium vector environment, by copy and user.

    Observations have the shape (num_envs, N, 3), or 4 with harvesting, and actions
    (num_envs, N, 1). Rewards and ends are the whole team's, one for each copy. `state()` gives the
    central observations, for a critic. Copy i, after `reset(seed=s)`, plays the episodes of a
    `parallel_env` seeded with `s + i`.

    Args:
        scenario: A scenario or an environment; or give the scenario's `arguments`.
        num_envs: The number of copies.
        autoreset_mode: By default, as in Gymnasium, the step after an episode's last ignores its
            actions, earns 0 and starts the next. With `"SameStep"` the last step starts it, and
            `info` holds `final_obs` and `final_state`. With `"Disabled"`, call `reset`.
        render_mode: As for `gym.make`.

    Example:
        >>> from macenv import parallel_vector_env
        >>> env = parallel_vector_env(num_envs=256, n_users=8)
        >>> views, info = env.reset(seed=0)
        >>> views, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> views.shape, reward.shape, env.state().shape
        ((256, 8, 3), (256,), (256, 17))
    """
    if isinstance(scenario, int | np.integer):
        raise ValueError(f"the scenario comes first; give the copies as num_envs={scenario}")
    options = {"autoreset_mode": autoreset_mode, "render_mode": render_mode}
    return ParallelVectorEnv(
        vector_env_for(num_envs, scenario_from(scenario, arguments), **options)
    )
