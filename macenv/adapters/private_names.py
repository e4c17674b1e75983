"""Every use that the adapters and the SB3 callback make of another library's private names.

Each says what happens if the name goes.
"""

from typing import Any

from macenv.support import caveats

UPDATE_FLAG = "_update_running_mean"
"""Gymnasium's switch for running statistics. Without it they are still frozen, by their class."""


def time_limit(layer: Any) -> int | None:
    """The steps that Gymnasium's `TimeLimit` allows. If None, an episode it cuts is refused."""
    limit: int | None = vars(layer).get("_max_episode_steps")
    return limit


def last_observations(model: Any) -> tuple[Any, Any]:
    """What an SB3 model last saw in training, and the same before `VecNormalize`; or None."""
    if not hasattr(model, "get_vec_normalize_env"):
        return None, None
    try:
        return model._last_obs, model._last_original_obs
    except AttributeError:
        caveats.warn(
            "this version of Stable-Baselines3 does not show a model's last observations, so "
            "nothing has checked that it is scored with the wrappers that it was trained with"
        )
        return None, None


def updates_made(model: Any) -> int | None:
    """An SB3 model's updates over its whole life. If None, a curve's steps get a caveat."""
    return getattr(model, "_n_updates", None)


def as_new_class(reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    """Cloudpickle's recipe for a script's class, without the id that ties it to the original.

    With that id, loading the class would overwrite the methods of the user's own.
    """
    make, (*definition, _tracking_id, extra), *state = reduced
    if make.__code__.co_varnames[len(definition)] != "class_tracker_id":
        raise TypeError("this version of cloudpickle stores classes in an unknown way")
    return make, (*definition, None, extra), *state
