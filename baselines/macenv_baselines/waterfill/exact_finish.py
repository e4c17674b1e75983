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

Nodes 0 to T-1 are slots, and the rest are users. `parent` is -1 at a root.
"""

import math

from macenv.support.arrays import Floats, Ints
from macenv.support.compiled import leaf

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
    snr: Floats, share: Floats, parent: Ints, slot: int, user: int, change: Floats
) -> None:
    """Empty one edge of the cycle that `slot` closes with the root `user`; keep the others."""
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
    step, emptied = (share[slot, user - slots] if sign < 0 else math.inf), -1
    node = slot
    while node != user:
        t, i = _edge(node, parent[node], slots)
        if sign * change[node] < 0 and share[t, i] < -sign * change[node] * step:
            step, emptied = -sign * share[t, i] / change[node], node
        node = parent[node]
    share[slot, user - slots] += sign * step
    node = slot
    while node != user:
        t, i = _edge(node, parent[node], slots)
        moved = max(share[t, i] + sign * step * change[node], 0.0)
        share[t, i] = 0.0 if node == emptied else moved
        node = parent[node]
    if emptied >= 0:
        parent[emptied], parent[user] = -1, slot


@leaf
def _grow_forest(snr: Floats, share: Floats, parent: Ints, change: Floats) -> None:
    slots, users = snr.shape
    parent[:] = -1
    for i in range(users):
        user = slots + i
        for t in range(slots):
            if share[t, i] > 0 and snr[t, i] > 0:
                _make_root(user, parent)
                root = t
                while parent[root] >= 0:
                    root = parent[root]
                if root == user:
                    _cancel_cycle(snr, share, parent, t, user, change)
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
    for node in order[::-1]:
        above = parent[node]
        if above < 0:
            root[node], price[node], prices[node], weights[node] = node, 1.0, 0.0, 0.0
        else:
            link = snr[_edge(node, above, slots)]
            root[node] = root[above]
            price[node] = price[above] / link if node < slots else price[above] * link
        prices[root[node]] += price[node]
        weights[root[node]] += weight[node] if node < slots else 0.0
    # What a node has to pass on: a slot the SNR that it should receive, a user its budget.
    for t in range(slots):
        target[t] = weight[t] * prices[root[t]] / (weights[root[t]] * price[t]) - 1
    target[slots:] = 1.0
    for node in order:
        above = parent[node]
        if above >= 0:
            link = snr[_edge(node, above, slots)]
            if node < slots:
                target[node] /= link
            target[above] -= target[node] if node < slots else target[node] * link


@leaf
def settle(snr: Floats, weight: Floats, share: Floats, links: Ints, numbers: Floats) -> None:
    """Improve `share` in place. `links` (3, T + N) and `numbers` (4, T + N) are scratch space."""
    slots, users = snr.shape
    parent, order, root, target, step = links[0], links[1], links[2], numbers[0], numbers[1]
    _grow_forest(snr, share, parent, target)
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
            if parent[node] >= 0 and not 0 <= target[node] < math.inf:
                now = share[_edge(node, parent[node], slots)]
                reach = now / (now - target[node]) if target[node] < 0 else 0.0
                step[root[node]] = min(step[root[node]], reach)
        blocked = False
        for node in order:
            if parent[node] >= 0:
                edge, reach = _edge(node, parent[node], slots), step[root[node]]
                now = share[edge]
                if target[node] < 0 and now / (now - target[node]) <= reach:
                    share[edge], parent[node], blocked = 0.0, -1, True
                elif reach > 0:
                    share[edge] = max(now + reach * (target[node] - now), 0.0)
        if not blocked:
            break
    for i in range(users):
        total = 0.0
        for t in range(slots):
            total += share[t, i]
        for t in range(slots):
            share[t, i] = share[t, i] / total if total > 0 else 1 / slots
