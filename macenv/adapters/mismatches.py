"""Signs that a model was trained on something other than what it is about to be given."""

from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from macenv.adapters import private_names, probes
from macenv.adapters.copying import is_running_mean
from macenv.adapters.layers import Layers, single_spaces
from macenv.adapters.playing import Player
from macenv.scenario import Scenario
from macenv.spaces import scenario_spaces

PASS_THE_WRAPPERS = (
    "score macenv.as_agent(model, through=env), where env has the wrappers that it was trained with"
)
_USUAL_HORIZONS = range(1, 201)


def check_spaces(model: Any, scenario: Scenario, env: Any = None) -> None:
    """Refuse a model that declares other spaces. Only SB3's bounds are known to mean something."""
    spaces = scenario_spaces(scenario) if env is None else single_spaces(env)
    is_sb3 = hasattr(model, "get_env") or hasattr(model, "scale_action")
    for what, given in zip(("observation", "action"), spaces, strict=True):
        if not isinstance(own := getattr(model, f"{what}_space", None), gym.Space):
            continue
        reshaped = own.shape != given.shape
        if not _alike(own, given) if is_sb3 else reshaped and what == "observation":
            resized = reshaped and type(own) is type(given)
            sizes = "set n_users and harvest as they were in training, or " * resized
            raise ValueError(
                f"the model's {what} space is {_brief(own)}, but with {scenario.n_users} users it "
                f"would be {_brief(given)}; {sizes}{PASS_THE_WRAPPERS}"
            )


def _alike(own: gym.Space[Any], given: gym.Space[Any]) -> bool:
    if isinstance(own, gym.spaces.Box) and isinstance(given, gym.spaces.Box):  # of any precision
        bounds = [own.low, own.high], [given.low, given.high]
        return own.shape == given.shape and np.allclose(*bounds)
    return own == given


def _brief(space: gym.Space[Any]) -> str:
    if isinstance(space, gym.spaces.Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
    return " ".join(str(space).split())


def lost_wrappers(model: Any, layers: Layers, player: Player | None) -> str | None:
    """A caveat if an SB3 model's last observations in training cannot have come from `layers`."""
    last, unnormalised = private_names.last_observations(model)
    normalisers = [layer for layer in layers if hasattr(type(layer), "normalize_obs")]
    if any(layer.norm_obs for layer in normalisers):
        return None
    if not isinstance(last, np.ndarray):  # on-policy, only VecNormalize sets `unnormalised`
        lost = unnormalised is not None and not (normalisers or hasattr(model, "replay_buffer"))
    elif layers.active:
        lost = bool((last < 0).any()) and not (player and probes.shows_negatives(player))
    else:
        lost = not _are_bare(last, model, layers.scenario)
    attached = getattr(model, "get_vec_normalize_env", lambda: None)()
    if not (lost or getattr(attached, "norm_obs", False)):
        return None
    how = "on bare ones" if lost and not layers.active else "without its VecNormalize"
    return (
        f"this {type(model).__name__} model seems to have been trained on transformed "
        f"observations, but was scored {how}; {PASS_THE_WRAPPERS}. For VecNormalize, the agent "
        "model.zip+vecnormalize.pkl does that"
    )


def _are_bare(observations: Any, model: Any, scenario: Scenario) -> bool:
    """A bare observation lies in its space, and ends with a whole number of slots over T."""
    lengths = [episode.get("l", 1) for episode in model.ep_info_buffer or ()]
    horizons = np.array([*_USUAL_HORIZONS, *lengths, scenario.horizon])
    slots = observations[..., -1].reshape(-1, 1) * horizons
    whole = (np.abs(slots - np.rint(slots)) <= 2e-7 * horizons).all(axis=0)
    space = model.observation_space
    return bool(whole.any() and ((space.low <= observations) & (observations <= space.high)).all())


def empty_statistics(model: Any, layers: Iterable[Any]) -> str | None:
    """A caveat if a normaliser has seen one reset at most, or next to nothing of the training."""
    if (steps := getattr(model, "num_timesteps", None)) == 0:
        return None
    for layer in layers:
        enough = getattr(layer, "num_envs", 1) + 1
        if hasattr(type(layer), "normalize_obs"):
            enough = max(enough, min((steps or 0) / 100, 1000))
        own = vars(layer).get("obs_rms")
        if (
            is_running_mean(own)
            and vars(layer).get("norm_obs", True)
            and np.all(own.count < enough)
        ):
            return (
                "its normalisation has seen almost no observations; pass the environment that "
                "it was trained on as `through`, or load the saved statistics into this one"
            )
    return None
