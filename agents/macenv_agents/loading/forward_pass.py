"""The policy network's arithmetic, written once for both NumPy and torch (the `xp` argument).

Policy files hold only weights, so what these functions compute is part of the file format.

A network sees rows of features. An `mlp` has one row that holds all the users. A `shared` network
has a row for each user, passes all rows through the same weights, and lets them meet through
`pooled`, a weight on their mean (Zaheer and others, "Deep Sets"). With `attention`, a hidden
layer's mean is weighted by a softmax of its first unit. That can single out the user with the best
claim to the slot, who is lost in a plain mean of many.

`mean_arrival` is the share of a battery that arrives in an average slot, or None without
harvesting.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from macenv.spaces import Layout

MAX_WIDTH, MAX_HIDDEN_LAYERS = 4096, 64
_FULL_REACH_SLOTS = 5
_ATTENTION_SHARPNESS = 4


class Layer(NamedTuple):
    weight: Any
    bias: Any
    pooled: Any = None


class Operations(NamedTuple):
    """What each library does best in its own way. `softmax` is over the last axis."""

    linear: Callable[[Any, Any, Any], Any]
    silu: Callable[[Any], Any]
    softmax: Callable[[Any], Any]


def user_features(mean_arrival: float | None) -> int:
    return 6 if mean_arrival is None else 7


def reach(xp: Any, observations: Any, horizon: int, mean_arrival: float | None) -> Any:
    """How far the network's output reaches into the energy left: (batch, 1), at most 1.

    With many slots to go, good actions spend a few percent, and about what arrives besides.
    Unscaled, they would all lie within the exploration noise of -1.
    """
    even = _FULL_REACH_SLOTS / xp.clip(observations[:, -1:] * horizon, _FULL_REACH_SLOTS, None)
    return xp.clip(even + _FULL_REACH_SLOTS * mean_arrival, None, 1) if mean_arrival else even


def features(
    xp: Any, observations: Any, horizon: int, shares: Any, mean_arrival: float | None
) -> Any:
    """(batch, N, `user_features`), of order 1. `shares` are the users' parts of the total SNR."""
    n_users = len(shares)
    left, gains, arrivals, time = Layout(n_users, mean_arrival is not None).split(observations)
    ones = xp.ones_like(left)
    time = xp.clip(time, 1 / horizon, None) * ones
    columns = [
        2 * left - 1,
        2 * xp.log1p(gains) - 1.2,
        2 * time - 1,
        2 / (time * horizon) - 1,
        2 * xp.log1p(left / time) - 1.2,
        (shares**0.5 * n_users**0.5 - 1) * ones,
    ]
    if mean_arrival is not None:
        columns.append(2 * xp.log1p(arrivals / max(mean_arrival, 1e-6)) - 1.2)
    return xp.stack(columns, -1)


def forward(
    operations: Operations, layers: Sequence[Layer], rows: Any, shares: Any, attention: bool
) -> Any:
    """Pass (batch, N, features) through the layers: (batch, rows, outputs)."""
    linear, silu, softmax = operations
    if layers[0].pooled is None:
        rows = rows.reshape(rows.shape[0], 1, rows.shape[1] * rows.shape[2])
    for index, (weight, bias, pooled) in enumerate(layers):
        inputs = silu(rows) if index else rows
        rows = linear(inputs, weight, bias)
        if pooled is None:
            continue
        if attention and index:
            mean = (softmax(_ATTENTION_SHARPNESS * inputs[..., 0])[:, None] @ inputs)[:, 0]
        else:
            mean = (inputs * shares[:, None]).sum(1)
        rows = rows + linear(mean, pooled, None)[:, None]
    return rows


def ppo_mean(outputs: Any, reach: Any) -> Any:
    """The mean of PPO's Gaussian, before it is clipped to the action space."""
    return reach * (1 + outputs) - 1


def before_tanh(xp: Any, outputs: Any, reach: Any) -> Any:
    """SAC's mean and pathwise's action, before tanh. It scales the odds of spending by `reach`."""
    return outputs + xp.log(reach) / 2
