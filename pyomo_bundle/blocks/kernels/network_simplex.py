"""The primal network simplex method, warm from each block's last tree.

A new cost leaves the last flow feasible, so most solves need few pivots. Flows are measured from
the lower bounds. Each node has a slack arc and an artificial one, numbered after the block's own.
The artificial arcs are closed once they carry no flow, so that their cost blurs no potential. The
leaving arc is chosen as for a strongly feasible tree, and a limit on pivots catches any cycling.

The potentials are the duals: the last round of pricing checks every reduced cost against them.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Int8s, Int32s, Ints, Ints2d, UInt32s
from pyomo_bundle.blocks.task import TaskArrays
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.certificates import CANCELLED

AT_LOWER, IN_TREE, AT_UPPER = 1, 0, -1
PARENT, ARC, DEPTH, CHILD, NEXT, PREVIOUS = range(6)
PRICING_CHUNK = 48  # arcs priced together; pricing all for each pivot costs more than it saves
NOISE = 1e-14  # of a reduced cost, beside the potentials at its own two ends
PENALTY = 1e3  # times the mean cost of the flow; where unused arcs cost more, that is capped
IMBALANCE = 1e-8  # supply that a node may miss, in scaled units
_signed: Any = np.int64  # mixed with a signed integer, an unsigned one would become a float


class Graph(NamedTuple):
    """Of all blocks. Nodes are numbered within their block."""

    column_starts: Ints
    row_starts: Ints
    tails: Int32s
    heads: Int32s
    least_supply: Floats
    most_supply: Floats


class Basis(NamedTuple):
    """The last one of each block: a tree, and the flow on its own, slack and artificial arcs."""

    tree_arc: Int32s
    flows: Floats
    states: Int8s
    has_surplus: Flags


class Arcs(NamedTuple):
    """Of the block in hand."""

    tail: UInt32s
    head: UInt32s
    cost: Floats
    capacity: Floats
    flow: Floats
    state: Int8s


class Nodes(NamedTuple):
    tree: Ints2d  # a row for each of PARENT to PREVIOUS
    potential: Floats


@kernel
def solve_networks(
    blocks: Ints, graph: Graph, basis: Basis, task: TaskArrays, arcs: Arcs, nodes: Nodes
) -> None:
    column_starts, row_starts, tails, heads, least_supply, most_supply = graph
    tree_arc, flows, states, has_surplus = basis
    costs, lower, upper, x, _, warm, bound = task
    tail, head, cost, capacity, _, _ = arcs
    tree, potential = nodes
    for block in blocks:
        first, size = column_starts[block], column_starts[block + 1] - column_starts[block]
        top, root = row_starts[block], row_starts[block + 1] - row_starts[block]
        flow, state = flows[first + 2 * top :], states[first + 2 * top :]
        for a in range(size):
            tail[a], head[a] = tails[first + a], heads[first + a]
            cost[a], capacity[a] = costs[first + a], upper[first + a] - lower[first + a]
        for v in range(root):
            a, from_least = size + v, least_supply[top + v] > -np.inf
            tail[a], head[a] = (root, v) if from_least else (v, root)
            cost[a], capacity[a] = 0.0, most_supply[top + v] - least_supply[top + v]
            potential[v] = least_supply[top + v] if from_least else most_supply[top + v]
        if not (warm[block] and root > 0 and tree_arc[top] >= 0):
            for a in range(size + root):
                flow[a], state[a] = 0.0, AT_LOWER if capacity[a] > 0.0 else IN_TREE
            for a in range(size):
                potential[tail[a]] -= lower[first + a]
                potential[head[a]] += lower[first + a]
            for v in range(root):
                tree_arc[top + v] = a = size + root + v
                flow[a], state[a], has_surplus[top + v] = (
                    abs(potential[v]),
                    IN_TREE,
                    potential[v] >= 0,
                )
        for v in range(root):
            a = size + root + v
            tail[a], head[a] = (v, root) if has_surplus[top + v] else (root, v)
            tree[ARC, v] = tree_arc[top + v]
            tree[PARENT, v] = _signed(tail[tree[ARC, v]]) + _signed(head[tree[ARC, v]]) - v

        solved = _solve(size, root, Arcs(tail, head, cost, capacity, flow, state), nodes)
        for v in range(root):
            tree_arc[top + v], potential[v], capacity[v] = tree[ARC, v], 0.0, 0.0
        value = 0.0
        for a in range(size if solved else 0):
            amount = lower[first + a] + flow[a]
            solved &= flow[a] == 0.0 or cost[a] == costs[first + a]  # it was not capped
            if amount != 0.0:
                value += costs[first + a] * amount
                for v, change in (tail[a], amount), (head[a], -amount):
                    potential[v], capacity[v] = potential[v] + change, capacity[v] + abs(amount)
        for v in range(root):  # the flows drift, above all after a huge one has passed
            missed = max(least_supply[top + v] - potential[v], potential[v] - most_supply[top + v])
            if missed > IMBALANCE + NOISE * capacity[v]:
                solved, tree_arc[top] = False, -1
        for a in range(size if solved else 0):
            x[first + a] = lower[first + a] + flow[a]
        bound[block] = value if solved else np.nan


@inner_kernel
def _solve(size: int, root: int, arcs: Arcs, nodes: Nodes) -> bool:
    """Find a feasible flow, then the cheapest, then again if a penalty blurred the potentials."""
    _, _, cost, capacity, flow, _ = arcs
    potential, artificial = nodes.potential, size + root
    for attempt in range(3):
        unmet = highest = 0.0
        for a in range(artificial, artificial + root):
            unmet = max(unmet, flow[a])
        if unmet > IMBALANCE and attempt > 0:
            return False
        for a in range(size if unmet > IMBALANCE else 0):
            highest = max(highest, abs(cost[a]))
        for a in range(artificial, artificial + root):
            if unmet > IMBALANCE:
                cost[a], capacity[a] = (root + 1) * highest + 1.0, np.inf  # more than any path
            else:
                cost[a] = capacity[a] = flow[a] = 0.0
        if not _optimise(artificial, root, arcs, nodes):
            return False
        if unmet > IMBALANCE:
            continue
        total, paid = 1.0, 1.0
        for a in range(size):
            total, paid = total + flow[a], paid + abs(cost[a]) * flow[a]
        for v in range(root):
            highest = max(highest, abs(potential[v]))
        if NOISE * highest * total <= CANCELLED * paid:
            return True
        for a in range(size):
            if flow[a] == 0.0:
                cost[a] = min(cost[a], PENALTY * paid / total)
    return False


@inner_kernel
def _optimise(num_arcs: int, root: int, arcs: Arcs, nodes: Nodes) -> bool:
    """False if the flow is unbounded, or takes suspiciously many pivots."""
    tail, head, cost, capacity, flow, state = arcs
    tree, potential = nodes
    for v in range(root + 1):
        tree[CHILD, v] = -1
    for v in range(root):
        _attach(tree, v, tree[PARENT, v])
    tree[DEPTH, root], tree[PARENT, root], potential[root] = 0, -1, 0.0
    child = tree[CHILD, root]
    while child >= 0:
        _relabel(tree, child, tail, cost, potential)
        child = tree[NEXT, child]

    position = 0
    for _ in range(100 * num_arcs + 100):
        entering, steepest, seen = -1, 0.0, 0
        while entering < 0 and seen < num_arcs:
            stop = min(position + PRICING_CHUNK, num_arcs)
            for a in range(np.uint64(position), np.uint64(stop)):
                leaves, arrives = potential[tail[a]], potential[head[a]]
                slope = state[a] * (cost[a] + leaves - arrives)
                if slope < steepest and slope < -NOISE * (abs(leaves) + abs(arrives)):
                    entering, steepest = _signed(a), slope
            seen, position = seen + stop - position, stop % num_arcs
        if entering < 0:
            return True

        # Flow goes from the apex down to `source`, over the entering arc, and up from `target`.
        source, target = _signed(tail[entering]), _signed(head[entering])
        if state[entering] == AT_UPPER:
            source, target = target, source
        down, up = source, target
        down_room, down_node, up_room, up_node = np.inf, -1, np.inf, -1
        while down != up:
            if tree[DEPTH, down] > tree[DEPTH, up]:
                a = tree[ARC, down]
                room = flow[a] if tail[a] == down else capacity[a] - flow[a]
                if room < down_room:
                    down_room, down_node = room, down
                down = tree[PARENT, down]
            else:
                a = tree[ARC, up]
                room = capacity[a] - flow[a] if tail[a] == up else flow[a]
                if room <= up_room:
                    up_room, up_node = room, up
                up = tree[PARENT, up]
        amount = min(capacity[entering], down_room, up_room)
        if amount == np.inf:
            return False
        if amount > 0.0:
            flow[entering] += state[entering] * amount
            for v, change in (source, -amount), (target, amount):
                while v != down:
                    a = tree[ARC, v]
                    flow[a] = max(flow[a] + (change if tail[a] == v else -change), 0.0)
                    v = tree[PARENT, v]
        if up_room == amount:
            cut, inside, outside = up_node, target, source
        elif capacity[entering] == amount:
            state[entering] = -state[entering]
            continue
        else:
            cut, inside, outside = down_node, source, target
        leaving = tree[ARC, cut]
        filled = flow[leaving] > 0.5 * capacity[leaving]
        flow[leaving] = capacity[leaving] if filled else 0.0
        state[leaving], state[entering] = AT_UPPER if filled else AT_LOWER, IN_TREE

        # Hang the cut-off subtree from the entering arc, turning the path to `cut` over.
        v, parent, arc = inside, outside, entering
        while parent != cut:
            old_parent, old_arc = tree[PARENT, v], tree[ARC, v]
            _detach(tree, v)
            _attach(tree, v, parent)
            tree[ARC, v] = arc
            v, parent, arc = old_parent, v, old_arc
        _relabel(tree, inside, tail, cost, potential)
    return False


@inner_kernel
def _attach(tree: Ints, node: int, parent: int) -> None:
    sibling = tree[CHILD, parent]
    tree[PARENT, node], tree[NEXT, node], tree[PREVIOUS, node] = parent, sibling, -1
    tree[CHILD, parent] = node
    if sibling >= 0:
        tree[PREVIOUS, sibling] = node


@inner_kernel
def _detach(tree: Ints, node: int) -> None:
    before, after = tree[PREVIOUS, node], tree[NEXT, node]
    if before >= 0:
        tree[NEXT, before] = after
    else:
        tree[CHILD, tree[PARENT, node]] = after
    if after >= 0:
        tree[PREVIOUS, after] = before


@inner_kernel
def _relabel(tree: Ints, top: int, tail: Ints, cost: Floats, potential: Floats) -> None:
    """Depths and potentials of a subtree, so that its arcs have no reduced cost."""
    v = top
    while True:
        parent, a = tree[PARENT, v], tree[ARC, v]
        tree[DEPTH, v] = tree[DEPTH, parent] + 1
        potential[v] = potential[parent] + (-cost[a] if tail[a] == v else cost[a])
        if tree[CHILD, v] >= 0:
            v = tree[CHILD, v]
            continue
        while v != top and tree[NEXT, v] < 0:
            v = tree[PARENT, v]
        if v == top:
            return
        v = tree[NEXT, v]
