"""The dynamics as pure functions of NumPy, torch or JAX arrays.

They work under autograd, `jit`, `vmap` and `scan`, for any leading axes, and keep the library,
device and precision of the draws. At half precision only observations do: the state and rewards
are float32, since a slot's small share would be rounded away.

They restate `dynamics.py`, whose compiled kernels cannot be differentiated; a test on random
scenarios holds the two together.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj, is_numpy_array

from macenv import episodes as _episodes
from macenv.channels import streams
from macenv.dynamics import BITS_PER_NAT, MAX_OBSERVED_GAIN
from macenv.scenario import ScenarioLike, as_scenario
from macenv.support import checks
from macenv.support.arrays import Floats

__all__ = ["EpisodeState", "draw", "reset", "step"]

Array: TypeAlias = Any
"""An array of any library that follows the array API standard."""
_MOST_GAINS = 500_000_000


class EpisodeState(NamedTuple):
    """Where some episodes stand. It holds their future too, so a policy should see only `obs`."""

    left: Array
    """(..., N): the share of each budget that remains."""
    slot: Array
    """(...): the number of slots played."""
    draws: tuple[Array, ...]


def draw(
    scenario: ScenarioLike, episodes: int = 256, seed: int = 0, *, held_out: bool = True
) -> tuple[Floats, ...]:
    """The episodes that `evaluate` plays, as NumPy arrays: gains, and arrivals if there are any.

    Gains are relative to their means. Measured data gives its evaluation stretch, so pass
    `held_out=False` to train on it.
    """
    scenario = as_scenario(scenario)
    most = _MOST_GAINS // (scenario.n_users * (scenario.horizon + scenario.csi_delay))
    count = checks.integer("episodes", episodes, 1, most)
    keys = streams.episode_keys(checks.integer("seed", seed, 0), 0, count)
    parts = _episodes.draw(scenario, keys, held_out)
    return tuple(np.ascontiguousarray(part) for part in parts if part is not None)


def reset(scenario: ScenarioLike, *draws: Array) -> tuple[EpisodeState, Array]:
    """The first state and observation of the episodes in `draws`, as `draw` shapes them."""
    scenario = as_scenario(scenario)
    draws = _in_one_library(*draws)
    shapes = [(scenario.csi_delay + scenario.horizon, scenario.n_users)]
    shapes += [(scenario.horizon + 1, scenario.n_users)] * (scenario.harvest is not None)
    if (given := [tuple(part.shape[-2:]) for part in draws]) != shapes:
        raise ValueError(f"the draws must be arrays whose shapes end in {shapes}, got {given}")
    xp, first = array_namespace(*draws), draws[0][..., 0, :]
    if not xp.isdtype(first.dtype, "real floating"):
        raise ValueError(f"the draws must be floating-point numbers, got {first.dtype}")
    empty = xp.zeros_like(first, dtype=xp.float32 if xp.finfo(first.dtype).bits < 32 else None)
    left = empty + _asarray_like(scenario.initial_charges, empty)
    state = EpisodeState(left, xp.zeros_like(first[..., 0], dtype=xp.int32), draws)
    return state, _observe(state, scenario.horizon)


def step(
    scenario: ScenarioLike, state: EpisodeState, action: Array
) -> tuple[EpisodeState, Array, Array]:
    """Play one slot: the next state, its observation, and the reward. An ended episode stays so.

    Example:
        >>> import numpy as np
        >>> from macenv import Scenario, functional
        >>> scenario = Scenario()
        >>> state, obs = functional.reset(scenario, *functional.draw(scenario, episodes=3))
        >>> state, obs, reward = functional.step(scenario, state, np.zeros((3, 2)))
        >>> obs[:, 0].tolist()  # the action 0 spends half
        [0.5, 0.5, 0.5]
    """
    scenario = as_scenario(scenario)
    action, left, slot, *draws = _in_one_library(action, state.left, state.slot, *state.draws)
    horizon = scenario.horizon
    if tuple(action.shape) != tuple(left.shape):
        raise ValueError(f"the action must have shape {tuple(left.shape)}, got {action.shape}")
    xp, snr = array_namespace(left, action), _asarray_like(scenario.snr, left)
    now, whole = slot[..., None], xp.ones_like(left)
    share = (_at_most(-_at_most(-xp.astype(action, left.dtype), 1.0), 1.0) + 1) / 2
    share = xp.where(now < horizon - 1, share, xp.where(now < horizon, whole, 0 * whole))
    peaks = _asarray_like(scenario.peaks, left)
    spent = xp.where(left > peaks, peaks, left) * share
    received = xp.sum(_row(draws[0], slot + scenario.csi_delay, left.dtype) * snr * spent, axis=-1)
    left = left - spent
    if len(draws) > 1:
        arrived = _at_most(left + _row(draws[1], slot + 1, left.dtype), 1.0)
        left = xp.where((now < horizon) & (snr > 0), arrived, left)
    state = EpisodeState(left, _at_most(slot + 1, horizon), tuple(draws))
    return state, _observe(state, horizon), xp.log1p(received) * BITS_PER_NAT


def _observe(state: EpisodeState, horizon: int) -> Array:
    (left, slot, draws), xp = state, array_namespace(state.left)
    time = xp.astype(horizon - slot, left.dtype)[..., None] / horizon
    shown = draws[0].dtype
    most = min(MAX_OBSERVED_GAIN, float(xp.finfo(shown).max))
    gains = xp.where(time > 0, _at_most(_row(draws[0], slot, left.dtype), most), 0 * time)
    arrivals = [_at_most(_row(each, slot, left.dtype), 1.0) for each in draws[1:]]
    return xp.astype(xp.concat([left, gains, *arrivals, time], axis=-1), shown, copy=False)


def _in_one_library(*given: Array) -> tuple[Array, ...]:
    """NumPy arrays and lists join the library of the others, which may be carrying gradients."""
    arrays = tuple(each if is_array_api_obj(each) else np.asarray(each) for each in given)
    if not (others := [each for each in arrays if not is_numpy_array(each)]):
        return arrays
    try:
        xp = array_namespace(*others)
    except TypeError:
        found = " and ".join(sorted({type(each).__module__.split(".")[0] for each in others}))
        raise ValueError(
            f"the draws and the action are arrays of {found}; make both in one library, or "
            "leave the draws as NumPy arrays"
        ) from None
    place = device(others[0])
    return tuple(xp.asarray(a, device=place, copy=True) if is_numpy_array(a) else a for a in arrays)


def _row(table: Array, index: Array, dtype: Any) -> Array:
    """Each episode's own row of (..., rows, N); the last one for an index past the end."""
    xp = array_namespace(table)
    whole = xp.__array_namespace_info__().default_dtypes()["indexing"]
    within = xp.astype(_at_most(index, table.shape[-2] - 1), whole)
    rows = xp.take_along_axis(table, within[..., None, None], axis=-2)
    return xp.astype(rows[..., 0, :], dtype, copy=False)


def _at_most(values: Array, top: float) -> Array:
    # Unlike `clip`, this has the same gradient in every library: 1 at the edge itself.
    xp = array_namespace(values)
    return xp.where(values > top, xp.full_like(values, top), values)


def _asarray_like(values: Floats, other: Array) -> Array:
    return array_namespace(other).asarray(values, dtype=other.dtype, device=device(other))
