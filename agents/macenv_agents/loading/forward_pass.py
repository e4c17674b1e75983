"""The policy network's arithmetic, written once for both NumPy and torch (the `xp` argument).

Policy files hold only weights, so what these functions compute is part of the file format.

A network sees rows of features. An `mlp` has one row that holds all the users. A `shared` network
has a row for each user, passes all rows through the same weights, and lets them meet through
`pooled`, a weight on their mean (Zaheer and others, "Deep Sets").
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

USER_FEATURES = 6
_FULL_REACH_SLOTS = 5


class Layer(NamedTuple):
    weight: Any
    bias: Any
    pooled: Any = None


def reach(xp: Any, observations: Any, horizon: int) -> Any:
    """How far the network's output reaches into the energy left: (batch, 1), at most 1.

    With many slots to go, good actions spend a few percent. Unscaled, they would all lie within
    the exploration noise of -1.
    """
    return _FULL_REACH_SLOTS / xp.clip(observations[:, -1:] * horizon, _FULL_REACH_SLOTS, None)


def features(xp: Any, observations: Any, horizon: int, shares: Any) -> Any:
    """(batch, N, USER_FEATURES), of order 1. `shares` are the users' parts of the total SNR."""
    n_users = len(shares)
    left, gains = observations[:, :n_users], observations[:, n_users:-1]
    ones = xp.ones_like(left)
    time = xp.clip(observations[:, -1:], 1 / horizon, None) * ones
    columns = [
        2 * left - 1,
        2 * xp.log1p(gains) - 1.2,
        2 * time - 1,
        2 / (time * horizon) - 1,
        2 * xp.log1p(left / time) - 1.2,
        (shares**0.5 * n_users**0.5 - 1) * ones,
    ]
    return xp.stack(columns, -1)


def forward(layers: Sequence[Layer], rows: Any, shares: Any, linear: Any, silu: Any) -> Any:
    """Pass (batch, N, features) through the layers: (batch, rows, outputs)."""
    if layers[0].pooled is None:
        rows = rows.reshape(rows.shape[0], 1, rows.shape[1] * rows.shape[2])
    for index, (weight, bias, pooled) in enumerate(layers):
        inputs = silu(rows) if index else rows
        rows = linear(inputs, weight, bias)
        if pooled is not None:
            rows = rows + linear((inputs * shares[:, None]).sum(1), pooled, None)[:, None]
    return rows


def ppo_mean(outputs: Any, reach: Any) -> Any:
    """The mean of PPO's Gaussian, before it is clipped to the action space."""
    return reach * (1 + outputs) - 1


def sac_mean(xp: Any, outputs: Any, reach: Any) -> Any:
    """The mean of SAC's Gaussian, before tanh. It scales the odds of spending by `reach`."""
    return outputs + xp.log(reach) / 2
