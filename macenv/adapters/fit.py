"""Whether a model was trained on what it is about to be given."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from macenv.adapters.stacks.survey import own_spaces
from macenv.scenario import Scenario
from macenv.spaces import scenario_spaces

MEND = (
    "score macenv.as_agent(model, through=env), where env has the wrappers that it was trained with"
)
_USUAL_HORIZONS = range(1, 201)


def _alike(own: gym.Space[Any], given: gym.Space[Any]) -> bool:
    if isinstance(own, gym.spaces.Box) and isinstance(given, gym.spaces.Box):  # of any precision
        return own.shape == given.shape and np.allclose(
            [own.low, own.high], [given.low, given.high]
        )
    return own == given


def _brief(space: gym.Space[Any]) -> str:
    if isinstance(space, gym.spaces.Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
    return " ".join(str(space).split())


def check_spaces(model: Any, scenario: Scenario, wrapped: Any = None) -> None:
    """Refuse a model that declares other spaces. Only SB3's bounds are known to mean something."""
    observations, actions = scenario_spaces(scenario) if wrapped is None else own_spaces(wrapped)
    is_sb3 = hasattr(model, "get_env") or hasattr(model, "scale_action")
    for what, given in ("observation", observations), ("action", actions):
        own = getattr(model, f"{what}_space", None)
        if not isinstance(own, gym.Space):
            continue
        reshaped = own.shape != given.shape
        if not _alike(own, given) if is_sb3 else reshaped and what == "observation":
            sizes = "set n_users and harvest as they were in training, or " * (
                reshaped and type(own) is type(given)
            )
            raise ValueError(
                f"the model's {what} space is {_brief(own)}, but with {scenario.n_users} users it "
                f"would be {_brief(given)}; {sizes}{MEND}"
            )


def lost_transform(model: Any, scenario: Scenario) -> str | None:
    """Signs that an SB3 model, about to get bare observations, was trained on others.

    A model keeps the last observations of its training, also in its file.
    """
    own = getattr(model, "__dict__", {})
    last, original = own.get("_last_obs"), own.get("_last_original_obs")
    if isinstance(last, np.ndarray):
        # A bare observation is never negative, and ends with a whole number of slots over T.
        lengths = [episode.get("l", 1) for episode in own.get("ep_info_buffer") or ()]
        horizons = np.array([*_USUAL_HORIZONS, *lengths, scenario.horizon])
        slots = last[..., -1].reshape(-1, 1) * horizons
        whole = (np.abs(slots - np.rint(slots)) <= 2e-7 * horizons).all(axis=0)
        space = model.observation_space
        if whole.any() and ((space.low <= last) & (last <= space.high)).all():
            return None
    elif original is None or "replay_buffer" in own:  # on-policy, only VecNormalize sets it
        return None
    return _lost(model, "on bare ones")


def lost_normalisation(
    model: Any, layers: list[Any], shows_negatives: Callable[[], bool]
) -> str | None:
    """Signs that an SB3 model was trained under a `VecNormalize` that `layers` lack."""
    own = getattr(model, "__dict__", {})
    played = [layer for layer in layers if hasattr(type(layer), "normalize_obs")]
    if any(layer.norm_obs for layer in played):
        return None
    if isinstance(last := own.get("_last_obs"), np.ndarray):
        betrayed = bool((last < 0).any()) and not shows_negatives()
    else:  # on-policy, only VecNormalize sets this
        betrayed = own.get("_last_original_obs") is not None
        betrayed &= not played and "replay_buffer" not in own
    attached = getattr(own.get("_vec_normalize_env"), "norm_obs", False)
    return _lost(model, "without its VecNormalize") if betrayed or attached else None


def _lost(model: Any, how: str) -> str:
    return (
        f"this {type(model).__name__} model seems to have been trained on transformed "
        f"observations, but was scored {how}; {MEND}. For VecNormalize, the agent "
        "model.zip+vecnormalize.pkl does that"
    )
