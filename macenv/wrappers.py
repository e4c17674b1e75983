"""Wrappers that make the environments easier to learn on, for any library's learner."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from macenv.episodes import Episodes, checked_actions
from macenv.spaces import Layout
from macenv.support.arrays import Floats

__all__ = ["LogOddsAction"]

_LIMIT = 5.0  # noise of standard deviation 1 or 2 seldom reaches it


class LogOddsAction(gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Each user acts by how far the log-odds of its share lie from those of even spending.

    The action space is `Box(-5, 5, (N,))`, and values outside it are clipped. 0 spends evenly,
    -5 nothing and 5 everything. Near 0, adding 1 multiplies the odds of the share by e. On the
    bare environment 0 spends half of what is left, so noise empties the budget within a few slots.

    Args:
        env: A single environment, or a Gymnasium vector environment, for which the result is a
            vector wrapper. Wrappers beneath this one may change anything but the actions.

    Example:
        >>> import gymnasium as gym
        >>> from macenv.wrappers import LogOddsAction
        >>> env = LogOddsAction(gym.make("FadingMAC-v0", horizon=4))
        >>> _ = env.reset(seed=0)
        >>> env.step([0.0, -5.0])[-1]["energy"].round(6).tolist()
        [0.25, 0.0]
    """

    def __new__(cls, env: Any = None, *arguments: Any, **named: Any) -> Any:
        if isinstance(env, VectorEnv) and cls is LogOddsAction:
            return VectorLogOddsAction(env)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Any, Any] | VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, gym.Env):
            raise ValueError(
                f"{type(self).__name__} cannot wrap a {type(env).__name__}; wrap each Gymnasium "
                "environment inside it, as in SB3's make_vec_env(id, wrapper_class=LogOddsAction), "
                "or for a team wrap parallel_vector_env"
            )
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = _log_odds_space(env, env.action_space)

    def action(self, action: Any) -> Any:
        """The bare action that `action` stands for in the present slot."""
        return _bare_actions(self.env, action, self.action_space)


class VectorLogOddsAction(VectorActionWrapper):
    """What `LogOddsAction` makes of a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self.single_action_space = _log_odds_space(env, env.single_action_space)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        """The bare actions that `actions` stand for in each copy's present slot."""
        return _bare_actions(self.env, actions, self.action_space)


def _even_share(episodes: Episodes) -> Floats:
    """The share of what it may spend that the action 0 spends, by episode and user.

    With harvesting it is the share that spreads a full battery and the expected arrivals over the
    slots left. Far from the deadline that is the mean arrival, so the battery does not overflow.
    """
    scenario = episodes.scenario
    slots_left = np.maximum(scenario.horizon - episodes.slots, 1)[:, np.newaxis]
    income = scenario.arrivals.usable_means if scenario.arrivals else 0.0
    even: Floats = (1 + income * (slots_left - 1)) / slots_left
    if scenario.peak is not None:  # a bare action is a share of min(left, peak)
        left = episodes.left.astype(np.float32)  # as observed, so an observation settles the action
        even = even * np.maximum(left / scenario.peaks, 1)
    return np.minimum(even, 1)


def _share(log_odds: Floats, even: Floats) -> Floats:
    """`sigmoid(log_odds + logit(even))`, bent near the limits so that it reaches 0 and 1 there."""
    log_odds = np.clip(log_odds, -_LIMIT, _LIMIT)
    # The ratio of these two is about exp(log_odds), and each is 0 at one limit.
    spend = -np.expm1(-_LIMIT - log_odds) * np.exp(log_odds)
    keep = -np.expm1(log_odds - _LIMIT)
    # An even share of 1 has infinite odds, so above 1/2 the curve for 1/2 is stretched to fit.
    middle = np.minimum(even, 0.5)
    share = middle * spend / (middle * spend + (1 - middle) * keep)
    below, above = share * even / middle, 1 - (1 - share) * (1 - even) / (1 - middle)
    return np.asarray(np.where(log_odds < 0, below, above), np.float64)


def _bare_actions(env: Any, log_odds: Any, space: Any) -> Floats:
    even = np.concatenate([_even_share(episodes) for episodes in _running_episodes(env)])
    actions = 2 * _share(checked_actions(log_odds, space.shape).reshape(len(even), -1), even) - 1
    return actions.reshape(space.shape)


def _running_episodes(env: Any) -> list[Episodes]:
    """Read from the bare environments: observations may be transformed, and steps repeated."""
    bare = env.unwrapped
    if isinstance(bare, SyncVectorEnv | AsyncVectorEnv):
        return list(bare.get_attr("_episodes"))
    return [bare._episodes]


def _log_odds_space(env: Any, inner: gym.Space[Any]) -> "Box[np.float32]":
    try:
        n_users = _running_episodes(env)[0].scenario.n_users
    except AttributeError:
        raise ValueError(f"LogOddsAction needs one of macenv's environments, got {env}") from None
    layout = Layout(n_users)
    central, team = layout.action_space(), batch_space(layout.alone.action_space(), n_users)
    if inner not in (central, team):
        raise ValueError(
            f"LogOddsAction needs the bare action space beneath it, got {inner}; put other "
            "action wrappers above it"
        )
    return Box(-_LIMIT, _LIMIT, inner.shape, np.float32)
