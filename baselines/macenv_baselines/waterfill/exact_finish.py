"""The exact finish of water-filling: the best plan among those that use only the present slots.

Sweeps soon find where each user transmits, but near a tie they take thousands of rounds to settle
how much. Join user i to slot t wherever `share[t, i] > 0`. Two facts finish the job:

1. Round a cycle of that graph, energy can be shifted so that one slot gains and none loses, until
   an edge empties. So a forest is enough.
2. On a tree the optimum has a closed form. Each edge ties a user's price of energy to its slot's
   slope, `price[i] = snr[t, i] * slope[t]` with `slope[t] = weight[t] / (1 + received[t])`, which
   fixes them all up to one factor. Summing `price[i] * share[t, i]` over the edges, by users and
   by slots, gives that factor: `sum(price) = sum(weight - slope)`.

If the closed form makes a share negative, the plan moves toward it until an edge empties, and the
smaller forest is solved again. No step lowers the objective. Names are those of `iteration.py`.

Under a peak-power limit, an edge also leaves the graph when it reaches its peak. What it carries is
then more noise in its slot and less budget for its user. `fixed` holds those noises and budgets.

Nodes 0 to T-1 are slots, and the rest are users. `parent` is -1 at a root.
"""

import math

from macenv.support.arrays import Floats, Ints
from macenv.support.compiled import leaf
from macenv_baselines.waterfill.peak import peak_at

_MOST_STEPS = 64  # on a long horizon, another sweep empties many edges for the cost of one step


@leaf
def _edge(node: int, other: int, slots: int) -> tuple[int, int]:
    return min(node, other), max(node, other) - slots


@leaf
def _make_root(node: int, parent: Ints) -> None:
    below = -1
    while node >= 0:
        above = parent[node]
        parent[node] = below
        below, node = node, above


@leaf
def _cancel_cycle(
    snr: Floats, peak: Floats | None, share: Floats, parent: Ints, slot: int, user: int,
    change: Floats,
) -> None:  # fmt: skip
    """Empty or fill one edge of the cycle that `slot` closes with the root `user`."""
    slots = len(snr)
    # The root spends one more unit in `slot`. Each node on the way up makes room for what came.
    node, amount = slot, 1.0
    arriving = snr[slot, user - slots]
    t, i = slot, user - slots
    while node != user:
        t, i = _edge(node, parent[node], slots)
        amount = -arriving / snr[t, i] if node < slots else -amount
        change[node], arriving = amount, amount * snr[t, i]
        last, node = node, parent[node]
    # The root's budget must balance too, so its other slot takes the profit or the loss.
    sign = 1.0 if change[last] <= -1 else -1.0
    change[last] = -1.0
    closing = slot, user - slots
    end = 0.0 if sign < 0 else peak_at(peak, closing)
    step, stopped = abs(end - share[closing]), -1
    node = slot
    while node != user:
        t, i = _edge(node, parent[node], slots)
        if sign * change[node] < 0 and share[t, i] < -sign * change[node] * step:
            step, stopped, end = -sign * share[t, i] / change[node], node, 0.0
        most = peak_at(peak, (t, i))
        if (
            peak is not None
            and sign * change[node] > 0
            and most - share[t, i] < sign * change[node] * step
        ):
            step, stopped, end = (most - share[t, i]) / abs(change[node]), node, most
        node = parent[node]
    share[closing] = end if stopped < 0 else share[closing] + sign * step
    node = slot
    while node != user:
        t, i = _edge(node, parent[node], slots)
        moved = max(share[t, i] + sign * step * change[node], 0.0)
        share[t, i] = end if node == stopped else moved
        node = parent[node]
    if stopped >= 0:
        parent[stopped], parent[user] = -1, slot


@leaf
def _reduce_to_forest(
    snr: Floats, peak: Floats | None, share: Floats, parent: Ints, change: Floats
) -> None:
    """Shift `share` round each cycle until its partly filled edges form a forest, in `parent`."""
    slots, users = snr.shape
    parent[:] = -1
    for i in range(users):
        user = slots + i
        for t in range(slots):
            if 0 < share[t, i] < peak_at(peak, (t, i)) and snr[t, i] > 0:
                _make_root(user, parent)
                root = t
                while parent[root] >= 0:
                    root = parent[root]
                if root == user:
                    _cancel_cycle(snr, peak, share, parent, t, user, change)
                else:
                    parent[user] = t


@leaf
def _leaves_first(parent: Ints, children: Ints, order: Ints) -> None:
    children[:] = 0
    for above in parent:
        if above >= 0:
            children[above] += 1
    count = 0
    for start in range(len(parent)):
        node = start
        while node >= 0 and children[node] == 0:
            order[count], children[node] = node, -1
            count += 1
            node = parent[node]
            if node >= 0:
                children[node] -= 1


@leaf
def _solve_trees(
    snr: Floats, weight: Floats, parent: Ints, order: Ints, root: Ints, numbers: Floats
) -> None:
    """Leave in `numbers[0]` the best share on the edge from each node to its parent."""
    slots = len(snr)
    target, price, prices, weights = numbers[0], numbers[1], numbers[2], numbers[3]
    fixed = numbers[4]
    for node in order[::-1]:
        above = parent[node]
        if above < 0:
            root[node], price[node], prices[node], weights[node] = node, 1.0, 0.0, 0.0
        else:
            link = snr[_edge(node, above, slots)]
            root[node] = root[above]
            price[node] = price[above] / link if node < slots else price[above] * link
        prices[root[node]] += price[node] * fixed[node]
        weights[root[node]] += weight[node] if node < slots else 0.0
    # What a node has to pass on: a slot the SNR that it should receive, a user its budget.
    for t in range(slots):
        target[t] = weight[t] * prices[root[t]] / (weights[root[t]] * price[t]) - fixed[t]
    for user in range(slots, len(target)):
        target[user] = fixed[user]
    for node in order:
        above = parent[node]
        if above >= 0:
            link = snr[_edge(node, above, slots)]
            if node < slots:
                target[node] /= link
            target[above] -= target[node] if node < slots else target[node] * link


@leaf
def _fix_full_edges(
    snr: Floats, peak: Floats | None, share: Floats, parent: Ints, fixed: Floats
) -> None:
    slots, users = snr.shape
    fixed[:] = 1.0
    if peak is not None:
        for t in range(slots):
            for i in range(users):
                if share[t, i] >= peak[t, i] and parent[t] != slots + i and parent[slots + i] != t:
                    fixed[t] += snr[t, i] * share[t, i]
                    fixed[slots + i] -= share[t, i]


@leaf
def _reach(now: float, target: float, most: float) -> float:
    """How much of the way to `target` a share can go. It is above 1 if nothing stops it."""
    if target < 0:
        return now / (now - target)
    if not target < math.inf:  # rounding has spoilt the tree, which stays as it is
        return 0.0
    return max(most - now, 0.0) / (target - min(now, most)) if target > most else math.inf


@leaf
def _restore_budgets(peak: Floats | None, share: Floats) -> None:
    """Undo rounding, by scaling the shares that are below their peaks."""
    slots, users = share.shape
    for i in range(users):
        total, budget = 0.0, 1.0
        for t in range(slots):
            if peak is None or share[t, i] < peak_at(peak, (t, i)):
                total += share[t, i]
            else:
                budget -= share[t, i]
        for t in range(slots):
            if peak is None:
                share[t, i] = share[t, i] / total if total > 0 else 1 / slots
            else:
                if 0 < share[t, i] < peak[t, i]:
                    share[t, i] *= max(budget, 0.0) / total
                share[t, i] = min(share[t, i], peak[t, i])


@leaf
def settle(
    snr: Floats, weight: Floats, peak: Floats | None, share: Floats, links: Ints, numbers: Floats
) -> None:
    """Improve `share` in place. `links` (3, T + N) and `numbers` (5, T + N) are scratch space."""
    slots, users = snr.shape
    parent, order, root, target, step = links[0], links[1], links[2], numbers[0], numbers[1]
    fixed = numbers[4]
    _reduce_to_forest(snr, peak, share, parent, target)
    _fix_full_edges(snr, peak, share, parent, fixed)
    # Rounding collects at a root. In a slot, it cannot unbalance a budget.
    for user in range(slots, slots + users):
        if parent[user] < 0:
            for t in range(slots):
                if parent[t] == user:
                    parent[t], parent[user] = -1, t
                    break
    _leaves_first(parent, root, order)
    for _ in range(_MOST_STEPS):
        _solve_trees(snr, weight, parent, order, root, numbers)
        step[:] = 1.0
        for node in order:
            if parent[node] >= 0 and (peak is not None or not 0 <= target[node] < math.inf):
                edge = _edge(node, parent[node], slots)
                reach = _reach(share[edge], target[node], peak_at(peak, edge))
                step[root[node]] = min(step[root[node]], reach)
        blocked = False
        for node in order:
            if parent[node] >= 0:
                edge, reach = _edge(node, parent[node], slots), step[root[node]]
                now, most = share[edge], peak_at(peak, edge)
                outside = target[node] < 0 or most < target[node] < math.inf
                if outside and _reach(now, target[node], most) <= reach:
                    share[edge], parent[node], blocked = 0.0 if target[node] < 0 else most, -1, True
                    fixed[edge[0]] += snr[edge] * share[edge]
                    fixed[slots + edge[1]] -= share[edge]
                elif reach > 0:
                    share[edge] = max(now + reach * (target[node] - now), 0.0)
        if not blocked:
            break
    _restore_budgets(peak, share)
