"""Evaluation plays the bare dynamics. This guards agents that were trained through wrappers."""

import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

_TRANSFORMING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)
_HARMLESS = ("ClipAction", "FlattenObservation")
_SPACES = ("observation_space", "action_space")
_MEND = "apply the same transform inside the agent's predict"


def _transforming_wrappers(env: Any) -> Iterator[str]:
    """Looks through Gymnasium's and SB3's wrappers, and into the first of a list of copies."""
    own = getattr(env, "__dict__", {})  # wrappers forward attributes that are not their own
    if (inner := own.get("env", own.get("venv"))) is not None:
        reshapes = any(getattr(env, name, None) != getattr(inner, name, None) for name in _SPACES)
        is_parallel = hasattr(env, "possible_agents")  # whose spaces are methods
        if isinstance(env, _TRANSFORMING) or (reshapes and not is_parallel):
            yield type(env).__name__
        yield from _transforming_wrappers(inner)
    elif own.get("envs"):
        yield from _transforming_wrappers(own["envs"][0])


def warn_of_wrappers(env: object) -> None:
    if names := [name for name in _transforming_wrappers(env) if name not in _HARMLESS]:
        warnings.warn(
            f"agents are scored without this environment's {', '.join(names)}. If yours relies on "
            f"that, {_MEND}; pass env.unwrapped to silence this",
            stacklevel=3,
        )


class _Normalising:
    def __init__(self, model: Any) -> None:
        self.name, self._model = type(model).__name__, model

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> Any:
        seen = self._model.get_vec_normalize_env().normalize_obs(np.asarray(observation))
        return self._model.predict(seen, *args, **kwargs)


def on_raw_observations(agent: Any) -> Any:
    """`agent`, with an SB3 model's `VecNormalize` applied. Warns of transforms that are lost."""
    if not hasattr(agent, "get_vec_normalize_env"):
        return agent
    name, actions = type(agent).__name__, agent.action_space
    if isinstance(actions, gym.spaces.Box) and ((actions.low != -1) | (actions.high != 1)).any():
        warnings.warn(
            f"this {name} model was trained on rescaled actions, which will now be read as "
            f"-1 to 1; {_MEND}",
            stacklevel=1,
        )
    if agent.get_vec_normalize_env():
        return _Normalising(agent)
    last_seen = getattr(agent, "_last_obs", None)
    if isinstance(last_seen, np.ndarray) and (last_seen < 0).any():  # raw ones never are
        warnings.warn(
            f"this {name} model was trained on transformed observations, and will now get raw "
            "ones. If that was VecNormalize, load the model with that environment and pass the "
            f"object; otherwise {_MEND}",
            stacklevel=1,
        )
    return agent
