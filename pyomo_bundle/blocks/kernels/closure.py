"""Blocks of precedences x ≤ y between columns in [0, 1]: a maximum closure, and so a minimum cut.

A column may also be a share of a difference, s ≤ y - x, like the part of what is dug in a year that
goes to the mill. Then x + s is a node between x and y (Bienstock and Zuckerberg, 2010).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.task import Kernel, Task, TaskArrays
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import CANCELLED, EPSILON
from pyomo_bundle.structure.matrices import one_sided, reduce_rows


class Precedences(NamedTuple):
    """Node j stands for column j. Each arc is listed at both of its ends."""

    node_starts: Ints  # of each block
    base: Ints  # the column x of a share, or -1
    starts: Ints  # of each node's arcs
    other: Ints  # the node at the other end
    twin: Ints  # the same arc as listed there
    is_forward: Flags  # whether this node is at most the other
    room: Floats  # infinite forwards, and backwards the flow, which is the row's multiplier


class Nodes(NamedTuple):
    excess: Floats  # minus the reduced cost
    fixed: Ints  # 0, 1, or -1 if free
    distance: Ints  # to a node that can absorb flow
    queue: Ints
    waiting: Ints  # those with an excess, in a ring


class ClosureKernel(Kernel):
    def __init__(self, problem: BlockProblem) -> None:
        inner, size = problem.inner, problem.num_in_blocks
        is_unit = np.isin(inner.lower, (0, 1)) & np.isin(inner.upper, (0, 1))
        self.accepts: Flags = ~problem.block_any(~is_unit[:size])
        long = self.accepts[problem.row_block] & (np.diff(inner.matrix.indptr) > 3)
        self.accepts[problem.row_block[long]] = False
        taken = np.flatnonzero(self.accepts[problem.row_block])
        rows, room = one_sided(
            inner.matrix[taken], (inner.row_lower[taken], inner.row_upper[taken])
        )
        tail, head, share, fits = _read(rows, room)
        self.accepts[problem.column_block[rows[np.flatnonzero(~fits)].indices]] = False
        base, has_share = np.full(size, -1), fits & (share >= 0)
        base[share[has_share]] = tail[has_share]
        between, plain = share[has_share], fits & ~has_share
        tails = np.concatenate((tail[plain], tail[has_share], between))
        heads = np.concatenate((head[plain], between, head[has_share]))
        order = np.argsort(ends := np.append(tails, heads), kind="stable")
        is_forward = order < len(tails)
        self._graph = Precedences(
            problem.column_starts.astype(np.int64),
            base,
            np.searchsorted(ends[order], np.arange(size + 1)),
            np.append(heads, tails)[order],
            np.roll(np.argsort(order), len(tails))[order],
            is_forward,
            np.zeros(len(order)),
        )
        self._nodes = Nodes(np.zeros(size), *np.zeros((4, size), np.int64))

    def solve(self, blocks: Ints, task: Task) -> None:
        _solve(blocks, self._graph, self._nodes, task.arrays)


def _read(rows: sparse.csr_array, room: Floats) -> tuple[Ints, Ints, Ints, Flags]:
    """Each row as tail + share ≤ head, with -1 for no share, and whether it has that form."""

    def last(entries: Flags) -> Ints:
        found = reduce_rows(rows, np.maximum, np.where(entries, rows.indices, -1), -1)
        return found.astype(np.int64)

    length, is_positive = np.diff(rows.indptr), rows.data > 0
    is_alone = np.bincount(rows.indices)[rows.indices] == 1
    share = np.where(length == 3, last(is_positive & is_alone), -1)
    tail = last(is_positive & (rows.indices != np.repeat(share, length)))
    largest = reduce_rows(rows, np.maximum, rows.data, 0.0)
    is_unit = np.abs(rows.data) == np.repeat(largest, length)
    fits = (room == 0) & (reduce_rows(rows, np.add, is_unit * 1.0, 0.0) == 2 + (share >= 0))
    fits &= (length == 2 + (share >= 0)) & (tail >= 0)
    fits &= reduce_rows(rows, np.add, ~is_positive * 1.0, 0.0) == 1
    return tail, last(~is_positive), share, fits


@kernel
def _solve(blocks: Ints, graph: Precedences, nodes: Nodes, task: TaskArrays) -> None:
    for block in blocks:
        first, end = graph.node_starts[block], graph.node_starts[block + 1]
        if not _fix(graph, nodes, task, first, end):
            continue
        for arc in range(graph.starts[first], graph.starts[end]):  # old flows are no help
            graph.room[arc] = np.inf if graph.is_forward[arc] else 0.0
        size = _reduce_costs(graph, nodes, task.cost, first, end)
        _push(graph, nodes, first, end, EPSILON * size / (end - first))
        bound = -8 * EPSILON * _reduce_costs(graph, nodes, task.cost, first, end)
        for j in range(first, end):
            fixed, excess = nodes.fixed[j], nodes.excess[j]
            task.x[j] = fixed if fixed >= 0 else nodes.distance[j] == end
            bound -= excess * fixed if fixed >= 0 else max(excess, 0.0)
        value = 0.0
        for j in range(first, end):
            task.x[j] -= task.x[graph.base[j]] if graph.base[j] >= 0 else 0.0
            value += task.cost[j] * task.x[j]
        if value - bound <= CANCELLED * size:
            task.bound[block] = min(bound, value)


@inner_kernel
def _fix(graph: Precedences, nodes: Nodes, task: TaskArrays, first: int, end: int) -> bool:
    """Fix the nodes that the bounds imply. False on a conflict, or if a share is fixed."""
    fixed, queue, last = nodes.fixed, nodes.queue, first
    for j in range(first, end):
        fixed[j] = 1 if task.lower[j] == 1 else 0 if task.upper[j] == 0 else -1
        is_free = task.lower[j] == 0 and task.upper[j] == 1
        if not is_free and (graph.base[j] >= 0 or not task.lower[j] == task.upper[j] == fixed[j]):
            return False
        if not is_free:
            queue[last], last = j, last + 1
    while last > first:
        node, last = queue[last - 1], last - 1
        for arc in range(graph.starts[node], graph.starts[node + 1]):
            other = graph.other[arc]
            if graph.is_forward[arc] == (fixed[node] == 1) and fixed[other] != fixed[node]:
                if fixed[other] >= 0:
                    return False
                fixed[other], queue[last], last = fixed[node], other, last + 1
    return True


@inner_kernel
def _reduce_costs(graph: Precedences, nodes: Nodes, cost: Floats, first: int, end: int) -> float:
    """Set the excesses from the costs and flows, and return the size of all their terms."""
    excess, size = nodes.excess, 0.0
    excess[first:end] = 0.0
    for j in range(first, end):
        excess[j], size = excess[j] - cost[j], size + abs(cost[j])
        if graph.base[j] >= 0:
            excess[graph.base[j]] += cost[j]
        for arc in range(graph.starts[j], graph.starts[j + 1]):
            if not graph.is_forward[arc]:
                excess[j] += graph.room[arc]
                excess[graph.other[arc]] -= graph.room[arc]
                size += graph.room[arc]
    return size


@inner_kernel
def _push(graph: Precedences, nodes: Nodes, first: int, end: int, tiny: float) -> None:
    """Push and relabel, first in and first out, until no excess can reach a deficit."""
    excess, distance, room, waiting = nodes.excess, nodes.distance, graph.room, nodes.waiting
    while True:
        taken = added = first
        for k in range(_measure(graph, nodes, first, end, tiny) - 1, first - 1, -1):
            if excess[nodes.queue[k]] > tiny:
                waiting[added], added = nodes.queue[k], added + 1
        count, work = added - first, 4 * (graph.starts[end] - graph.starts[first])
        if not count:
            return
        while count and work > 0:  # then the distances are worth measuring again
            node, count = waiting[taken], count - 1
            taken = taken + 1 if taken + 1 < end else first
            while excess[node] > tiny and distance[node] < end:
                nearest, work = end - 1, work - graph.starts[node + 1] + graph.starts[node]
                for arc in range(graph.starts[node], graph.starts[node + 1]):
                    other = graph.other[arc]
                    if room[arc] > 0 and distance[other] < distance[node]:
                        amount = min(excess[node], room[arc])
                        if excess[other] <= tiny < excess[other] + amount:
                            added = added if added < end else first
                            waiting[added], added, count = other, added + 1, count + 1
                        excess[node], excess[other] = excess[node] - amount, excess[other] + amount
                        room[arc] -= amount
                        room[graph.twin[arc]] += amount
                        if excess[node] == 0:
                            break
                    elif room[arc] > 0:
                        nearest = min(nearest, distance[other])
                if excess[node] > tiny:
                    distance[node] = nearest + 1


@inner_kernel
def _measure(graph: Precedences, nodes: Nodes, first: int, end: int, tiny: float) -> int:
    """Queue the free nodes by their distance to a deficit, which is `end` if there is no path."""
    distance, queue, last = nodes.distance, nodes.queue, first
    for j in range(first, end):
        distance[j] = end
        if nodes.fixed[j] < 0 and nodes.excess[j] < -tiny:
            distance[j], queue[last], last = 0, j, last + 1
    done = first
    while done < last:
        node, done = queue[done], done + 1
        for arc in range(graph.starts[node], graph.starts[node + 1]):
            other = graph.other[arc]
            if (
                distance[other] == end
                and graph.room[graph.twin[arc]] > 0
                and nodes.fixed[other] < 0
            ):
                distance[other], queue[last], last = distance[node] + 1, other, last + 1
    return last
