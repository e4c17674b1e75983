"""One user's slot: backwards for its policy, and forwards for the law of its energy.

Backwards, a user spends until the slope of the slot's rate falls to the price of energy kept. Both
slopes fall and are linear between grid points, so one merge of the two solves every energy level.

Forwards, a cell of energies holds the moments 0 to 3 of what lies in it, and acts as the two points
that have those moments. Rounding to grid points would instead add a variance in every slot.
"""

import math

import numpy as np

from macenv.support.arrays import Floats
from macenv.support.compiled import kernel, leaf

MOMENTS = 4
_NEGLIGIBLE = 1e-30


@leaf
def _amount_at(price: float, slopes: Floats, amounts: Floats, after: int) -> float:
    """Where falling `slopes` pass `price`, which they do just before the point `after`."""
    if after in (0, len(slopes)):
        return float(amounts[max(after - 1, 0)])
    part = (slopes[after - 1] - price) / (slopes[after - 1] - slopes[after])
    return float(amounts[after - 1] + part * (amounts[after] - amounts[after - 1]))


@kernel
def divide(
    slopes: Floats, spends: Floats, prices: Floats, levels: Floats, policy: Floats, worth: Floats
) -> None:
    """Fill in how much of each of `levels` to spend, and what one more unit is then worth.

    `slopes` is by gain and by `spends`. The others are by gain, last arrival and level, and
    `prices` may have one row for all gains.
    """
    for gain, state in np.ndindex(worth.shape[:2]):
        now, later = slopes[gain], prices[gain % len(prices), state]
        i, j, level, spent, held, price = 0, 0, 0, 0.0, 0.0, 0.0
        while level < len(levels):
            spent_before, held_before, price_before = spent, held, price
            if j == len(later) or (i < len(now) and now[i] >= later[j]):
                price, spent, i = now[i], spends[i], i + 1
                held = spent + _amount_at(price, later, levels, j)
            else:
                price, kept, j = later[j], levels[j], j + 1
                spent = _amount_at(price, now, spends, i)
                held = spent + kept
            while held > held_before and level < len(levels) and levels[level] <= held:
                part = (levels[level] - held_before) / (held - held_before)
                policy[gain, state, level] = spent_before + part * (spent - spent_before)
                worth[gain, state, level] = price_before + part * (price - price_before)
                level += 1


@leaf
def _cell(edges: Floats, value: float, cell: int) -> int:
    """The cell that holds `value`, searched for from a nearby `cell`."""
    while cell < len(edges) - 2 and value > edges[cell + 1]:
        cell += 1
    while cell and value < edges[cell]:
        cell -= 1
    return cell


@leaf
def _as_two_points(moments: Floats, edges: Floats, cell: int) -> tuple[tuple[float, float], ...]:
    """Two energies in a `cell` with their chances, which have its `moments`."""
    low, high, mass = edges[cell], edges[cell + 1], moments[0]
    mean, square, cube = moments[1] / mass, moments[2] / mass, moments[3] / mass
    variance = max(square - mean**2, 0.0)
    lean = (cube - 3 * mean * variance - mean**3) / (2 * variance) if variance > 1e-9 else 0.0
    reach = math.sqrt(lean**2 + variance) + _NEGLIGIBLE
    first, second = max(mean + lean - reach, 0.0), min(mean + lean + reach, 1.0)
    upper = mass * (1 - lean / reach) / 2
    return (low + first * (high - low), mass - upper), (low + second * (high - low), upper)


@leaf
def _deposit(moments: Floats, edges: Floats, cell: int, energy: float, chance: float) -> None:
    place = (energy - edges[cell]) / (edges[cell + 1] - edges[cell])
    for power in range(MOMENTS):
        moments[cell, power] += chance
        chance *= place


@kernel
def spend(
    held: Floats, edges: Floats, policy: Floats, levels: Floats, spends: Floats, kept: Floats,
    spending: Floats,
) -> None:  # fmt: skip
    """From the law of the energy `held`, add up those of the energy `kept` and of the `spending`.

    The last is by gain, as weights on `spends` that are exact for parabolas.
    """
    for gain, state in np.ndindex(held.shape[:2]):
        rule, after = policy[gain, state], kept[gain % len(kept), state]
        level = target = i = 0
        for cell in range(len(edges) - 1):
            moments = held[gain, state, cell]
            if moments[0] < _NEGLIGIBLE:
                continue
            for energy, chance in _as_two_points(moments, edges, cell):
                level = _cell(levels, energy, level)
                part = (energy - levels[level]) / (levels[level + 1] - levels[level])
                spent = min(rule[level] + part * (rule[level + 1] - rule[level]), energy)
                target = _cell(edges, energy - spent, target)
                _deposit(after, edges, target, energy - spent, chance)
                i = _cell(spends[:-1], spent, i)
                a, b, c = spends[i], spends[i + 1], spends[i + 2]
                line = chance * (spent - a) / (b - a)
                bend = line * (spent - b) / (c - b)
                last = bend * (b - a) / (c - a)
                spending[gain, i] += chance - line + bend - last
                spending[gain, i + 1] += line - bend
                spending[gain, i + 2] += last


@kernel
def recharge(kept: Floats, edges: Floats, amounts: Floats, chances: Floats, held: Floats) -> None:
    """Add up the law of the energy `held` after an arrival, whose `chances` are by last arrival."""
    for gain, state, cell in np.ndindex(len(kept), len(chances), len(edges) - 1):
        moments, target = kept[gain, state, cell], cell
        if moments[0] < _NEGLIGIBLE:
            continue
        for energy, chance in _as_two_points(moments, edges, cell):
            for i, amount in enumerate(amounts):
                filled, after = min(energy + amount, edges[-1]), held[gain, i % len(chances)]
                target = _cell(edges, filled, target)
                _deposit(after, edges, target, filled, chance * chances[state, i])
