"""Signs that a model was trained on something other than what it is about to be given."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from macenv.adapters import private_names, probes
from macenv.adapters.copying import is_running_mean
from macenv.adapters.layers import Layers, attached_env
from macenv.adapters.multi_agent import Spaces
from macenv.adapters.playing import Player
from macenv.adapters.policies import leaves
from macenv.scenario import Scenario
from macenv.scoring.predictor import transfer_caveat

PASS_THE_WRAPPERS = (
    "score macenv.as_agent(model, through=env), where env has the wrappers that it was trained with"
)
TRAINED_ON = "macenv_trained_on"
"""The attribute in which a loader leaves a model's task key and scenario arguments."""
_USUAL_HORIZONS = range(1, 201)


def check_spaces(model: Any, spaces: Spaces, setting: str, fix: str) -> None:
    """Refuse a model that declares other spaces. Only SB3's bounds are known to mean something."""
    is_sb3 = hasattr(model, "get_env") or hasattr(model, "scale_action")
    for what, given in zip(("observation", "action"), spaces, strict=True):
        if not isinstance(own := getattr(model, f"{what}_space", None), gym.Space):
            continue
        reshaped = own.shape != given.shape
        if not _alike(own, given) if is_sb3 else reshaped and what == "observation":
            resized = reshaped and type(own) is type(given)
            sizes = "set n_users and harvest as they were in training, or " * resized
            raise ValueError(
                f"the model's {what} space is {_brief(own)}, but {setting} it would be "
                f"{_brief(given)}; {sizes}{fix}"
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


def _is_vec_normalize(layer: object) -> bool:
    return hasattr(type(layer), "normalize_obs")


def lost_wrappers(model: Any, layers: Layers, player: Player | None) -> str | None:
    """A caveat if an SB3 model's last observations in training cannot have come from `layers`."""
    last, unnormalised = private_names.last_observations(model)
    normalisers = list(filter(_is_vec_normalize, layers))
    if any(layer.norm_obs for layer in normalisers):
        return None
    if last is None:  # on-policy, only VecNormalize sets `unnormalised`
        lost = unnormalised is not None and not (normalisers or hasattr(model, "replay_buffer"))
    elif layers.active:
        negative = any((part < 0).any() for part in leaves(last))
        lost = negative and not (player and probes.shows_negatives(player))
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
        if _is_vec_normalize(layer):
            enough = max(enough, min((steps or 0) / 100, 1000))
        own = vars(layer)  # with Dict observations there are statistics for each key
        parts = filter(is_running_mean, leaves(own.get("norm_obs", True) and own.get("obs_rms")))
        if any(np.all(part.count < enough) for part in parts):
            return (
                "its normalisation has seen almost no observations; pass the environment that "
                "it was trained on as `through`, or load the saved statistics into this one"
            )
    return None


def normalised_twice(layers: Layers) -> str | None:
    if sum(_is_vec_normalize(layer) and layer.norm_obs for layer in layers) < 2:
        return None
    return (
        "its observations pass through one VecNormalize on top of another; unless it was trained "
        "so, give VecNormalize.load an environment that is not normalised yet"
    )


def other_task(name: str, policy: Any, layers: Layers, player: Player | None) -> str | None:
    """A caveat if an environment, the model's files or its network show another scenario."""
    scenario = layers.scenario
    task, given = scenario.task_key(), scenario.to_dict()
    built_for = player.built_for if player else layers.scenarios
    trained_in, attached = [], attached_env(policy)
    if attached is not layers.env:
        with suppress(ValueError):  # it is closed, which does not matter as it is not played
            trained_in = Layers(attached, scenario).scenarios
    for scenarios in built_for, trained_in:  # a batch may mix several, and one is enough
        if scenarios and task not in {each.task_key() for each in scenarios}:
            constants = (
                f"; its wrappers were built for {scenarios[0]}, and keep any constants that they "
                "took from it; a function as `through` builds them for each scenario"
            )
            caveat = transfer_caveat(name, scenarios[0].to_dict(), given)
            return caveat + constants * bool(player and scenarios is built_for)
    if stored := getattr(policy, "__dict__", {}).get(TRAINED_ON):
        return None if stored[0] == task else transfer_caveat(name, stored[1], given)
    return _other_design(name, getattr(policy, "policy", policy), scenario)


def _other_design(name: str, network: Any, scenario: Scenario) -> str | None:
    """The networks that `macenv train` makes hold a few constants of their scenario."""
    design: Any = getattr(network, "design", None)
    if not type(design).__module__.startswith("macenv_agents."):
        return None
    snr, arrivals = scenario.snr + (not scenario.snr.any()), scenario.arrivals
    constants = {
        "horizon": (design.horizon, scenario.horizon),
        "shares of the SNR": (design.shares, snr / snr.sum()),
        "mean arrival": (design.mean_arrival or 0, arrivals.usable_means.mean() if arrivals else 0),
        "peak": (design.peaks or 1, 1 if scenario.peak is None else scenario.peaks),
    }
    own, given = (
        {key: np.round(pair[side], 6).tolist() for key, pair in constants.items()}
        for side in (0, 1)
    )
    return None if own == given else transfer_caveat(name, own, given)
