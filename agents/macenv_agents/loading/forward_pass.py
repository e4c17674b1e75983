"""The policy network's arithmetic, written once for both NumPy and torch (the `xp` argument).

Policy files hold only weights, so what these functions compute is part of the file format.

A network sees rows of features. An `mlp` has one row that holds all the users. A `shared` network
has a row for each user, passes all rows through the same weights, and lets them meet through
`pooled`, a weight on their mean (Zaheer and others, "Deep Sets"). The user with the best claim to
the slot is lost in a plain mean of many, and there are two ways to single it out. With `attention`,
a hidden layer's mean is weighted by a softmax of its first unit. With `max`, `pooled` also weighs
each unit's maximum over the users, and the features reach the output directly too, through `skip`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from macenv.spaces import Layout

MAX_WIDTH, MAX_HIDDEN_LAYERS = 4096, 64
STORED = ("mean_arrival", "max_pooling", "log_odds", "peaks")
"""The parts of a `Design` that a policy file states, where they are not at their defaults."""
_FULL_REACH_SLOTS = 5
_ATTENTION_SHARPNESS = 4
_MAX_EVEN_SHARE = 0.95  # a share of 1 has infinite log-odds


class Design(NamedTuple):
    """All but a network's weights. Each `model.zip` holds it as a list, so add only at the end."""

    horizon: int
    shares: Sequence[float]
    """The users' parts of the total SNR."""
    hidden: Sequence[int] = ()
    shared: bool = True
    attention: bool = False
    mean_arrival: float | None = None
    """The share of a battery that arrives in an average slot, or None without harvesting."""
    max_pooling: bool = False
    log_odds: bool = False
    """Whether an output is the log-odds of a share, less those of even spending."""
    hindsight: int = 0
    """How many more features of each user PPO's critic has."""
    post_decision: bool = False
    peaks: Sequence[float] | None = None
    local_actor: bool = False
    """Whether the actor has no `pooled` weights, so that each user acts on its own row alone."""
    local_critic: bool = False
    """Whether PPO's critic has none, and gives a value for each user."""

    @property
    def layout(self) -> Layout:
        return Layout(len(self.shares), self.mean_arrival is not None)

    @property
    def features(self) -> list[str]:
        """The names of each user's features, in order."""
        return [
            *("energy", "gain", "time", "deadline", "energy rate", "snr"),
            *["arrival"] * self.layout.harvesting,
            *["log energy rate"] * self.max_pooling,
            *["even share"] * (self.peaks is not None),
        ]


class Layer(NamedTuple):
    weight: Any
    bias: Any
    pooled: Any = None
    skip: Any = None


class Operations(NamedTuple):
    """A library, and what it does best in its own way. `softmax` is over the last axis."""

    xp: Any
    linear: Callable[[Any, Any, Any], Any]
    silu: Callable[[Any], Any]
    softmax: Callable[[Any], Any]


def features(xp: Any, observations: Any, design: Design, shares: Any) -> Any:
    """(batch, N, features), each of order 1. `shares` are the design's, as an array."""
    left, gains, arrivals, time = design.layout.split(observations)
    ones = xp.ones_like(left)
    time = xp.clip(time, 1 / design.horizon, None) * ones
    columns = [
        2 * left - 1,
        2 * xp.log1p(gains) - 1.2,
        2 * time - 1,
        2 / (time * design.horizon) - 1,
        2 * xp.log1p(left / time) - 1.2,
        (shares**0.5 * len(shares) ** 0.5 - 1) * ones,
    ]
    if design.mean_arrival is not None:
        columns.append(2 * xp.log1p(arrivals / max(design.mean_arrival, 1e-6)) - 1.2)
    if design.max_pooling:
        columns.append(0.7 * xp.log(left / time + 0.05))
    if design.peaks is not None:
        columns.append(2 * _even_share(xp, observations, design) - 1)
    return xp.stack(columns, -1)


def forward(
    operations: Operations, layers: Sequence[Layer], rows: Any, design: Design, shares: Any
) -> Any:
    """Pass (batch, N, features) through the layers: (batch, rows, outputs)."""
    xp, linear, silu, softmax = operations
    if not design.shared:
        rows = rows.reshape(rows.shape[0], 1, rows.shape[1] * rows.shape[2])
    first = rows
    for index, (weight, bias, pooled, skip) in enumerate(layers):
        inputs = silu(rows) if index else rows
        rows = linear(inputs, weight, bias)
        if skip is not None:
            rows = rows + linear(first, skip, None)
        if pooled is None:
            continue
        if design.attention and index:
            summary = (softmax(_ATTENTION_SHARPNESS * inputs[..., 0])[:, None] @ inputs)[:, 0]
        else:
            summary = (inputs * shares[:, None]).sum(1)
        if design.max_pooling:
            summary = xp.concatenate([summary, xp.amax(inputs, 1)], -1)
        rows = rows + linear(summary, pooled, None)[:, None]
    return rows


def reach(xp: Any, observations: Any, design: Design) -> Any:
    """Without `log_odds`, how far an output reaches into the energy left: at most 1.

    With many slots to go, good actions spend a few percent, and about what arrives besides.
    Unscaled, they would all lie within the exploration noise of -1.
    """
    slots_left = xp.clip(observations[:, -1:] * design.horizon, _FULL_REACH_SLOTS, None)
    arriving = _FULL_REACH_SLOTS * (design.mean_arrival or 0)
    of_left = _FULL_REACH_SLOTS / slots_left + arriving
    return xp.clip(of_left * _left_in_peaks(xp, observations, design), None, 1)


def _left_in_peaks(xp: Any, observations: Any, design: Design) -> Any:
    """`max(left / peak, 1)`: it turns a share of the energy left into one of `min(left, peak)`."""
    if design.peaks is None:
        return 1
    left = design.layout.split(observations)[0]
    return xp.clip(left / xp.asarray(design.peaks, dtype=left.dtype, device=left.device), 1, None)


def spendable(xp: Any, observations: Any, design: Design) -> Any:
    """`min(left, peak)`, which is what an action is a share of."""
    return design.layout.split(observations)[0] / _left_in_peaks(xp, observations, design)


def _even_share(xp: Any, observations: Any, design: Design) -> Any:
    slots_left = xp.clip(observations[:, -1:] * design.horizon, 1, None)
    of_left = (1 + (design.mean_arrival or 0) * (slots_left - 1)) / slots_left
    return xp.clip(of_left * _left_in_peaks(xp, observations, design), None, _MAX_EVEN_SHARE)


def linear_action(outputs: Any, reach: Any) -> Any:
    """The mean action of PPO without `log_odds`, before it is clipped to the action space."""
    return reach * (1 + outputs) - 1


def before_tanh(xp: Any, observations: Any, design: Design, outputs: Any) -> Any:
    """Every other policy's action, before tanh. That is half the log-odds of the share."""
    if not design.log_odds:
        return outputs + xp.log(reach(xp, observations, design)) / 2
    even = _even_share(xp, observations, design)
    return (outputs + xp.log(even / (1 - even))) / 2
