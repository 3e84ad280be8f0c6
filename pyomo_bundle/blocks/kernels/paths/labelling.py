"""Labelling from both ends (Righini and Salani 2006), over ng-routes (Baldacci and others 2011).

A label remembers a visit only for as long as each later node keeps it. So walks may repeat nodes,
and the shortest one bounds the shortest path.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Floats2d, Ints, Ints2d
from pyomo_bundle.blocks.kernels.paths.graph import SINK
from pyomo_bundle.blocks.kernels.paths.resources import Windows
from pyomo_bundle.compiling.kernel import inner_kernel, kernel

FULL = -1  # in place of a count of work: the labels need more room


class Way(NamedTuple):
    """The network, forwards or backwards."""

    origin: int
    starts: Ints  # of each node's arcs
    arcs: Ints
    head: Ints
    windows: Windows


class Memory(NamedTuple):
    """Sets of nodes as rows of bits."""

    own: Ints2d  # each node's own bit, if it lies on a cycle
    keeps: Ints2d


class Labels(NamedTuple):
    cost: Floats
    value: Floats2d  # of each resource
    visits: Ints2d
    arc: Ints
    parent: Ints
    heap: Ints
    settled: Ints2d  # at each node, by cost
    num_settled: Ints

    @classmethod
    def with_room(cls, size: int, nodes: int, resources: int, words: int) -> "Labels":
        arc, parent, heap = np.empty((3, size), np.int64)
        return cls(
            np.empty(size),
            np.empty((size, resources)),
            np.empty((size, words), np.int64),
            arc,
            parent,
            heap,
            np.empty((nodes, 4 * size // nodes + 1), np.int64),
            np.zeros(nodes, np.int64),
        )


class Walks(NamedTuple):
    """The cheapest so far, in order."""

    cost: Floats
    parts: Ints2d  # a forward label, an arc, and a backward label


@kernel
def spread(
    way: Way, cost: Floats, memory: Memory, limit: float, exact: bool, labels: Labels
) -> int:
    """Settle the labels whose first resource is within the limit. Returns the work, or FULL.

    Unless `exact`, dominance ignores the visits, which loses paths.
    """
    labels.num_settled[:], labels.value[0], labels.visits[0] = 0, -np.inf, 0
    labels.cost[0], labels.arc[0], labels.heap[0] = 0.0, -1, 0
    size, waiting, work = 1, 1, 0
    while waiting:
        label, waiting = _pop(labels, waiting), waiting - 1
        node = way.head[labels.arc[label]] if label else way.origin
        if _is_dominated(labels, label, node, exact):
            continue
        place = labels.num_settled[node]
        if place == labels.settled.shape[1]:
            return FULL
        while place and labels.cost[labels.settled[node, place - 1]] > labels.cost[label]:
            labels.settled[node, place], place = labels.settled[node, place - 1], place - 1
        labels.settled[node, place] = label
        labels.num_settled[node] += 1
        for p in range(way.starts[node], way.starts[node + 1]):
            arc = way.arcs[p]
            head = way.head[arc]
            if head <= SINK or not _extend(way, cost, memory, labels, label, arc, size):
                continue
            work += 10 + labels.num_settled[head]
            if labels.value[size, 0] <= limit and not _is_dominated(labels, size, head, exact):
                _push(labels, waiting, size)
                size, waiting = size + 1, waiting + 1
                if size == len(labels.cost) - 1:
                    return FULL
    return work


@kernel
def join(
    way: Way, cost: Floats, memory: Memory, limit: float, out: Labels, back: Labels, walks: Walks
) -> None:
    """Over each arc that passes the limit or reaches the sink."""
    walks.cost[:], spare = np.inf, len(out.cost) - 1
    for node in range(len(out.num_settled)):
        for k in range(out.num_settled[node]):
            label = out.settled[node, k]
            for p in range(way.starts[node], way.starts[node + 1]):
                arc = way.arcs[p]
                head, length = way.head[arc], out.cost[label] + cost[arc]
                if (
                    not back.num_settled[head]
                    or length + back.cost[back.settled[head, 0]] >= walks.cost[-1]
                ):
                    continue
                if _extend(way, cost, memory, out, label, arc, spare) and (
                    head == SINK or out.value[spare, 0] > limit
                ):
                    _meet(out, label, back, head, walks)


@inner_kernel
def _meet(out: Labels, label: int, back: Labels, head: int, walks: Walks) -> None:
    spare = len(out.cost) - 1
    for k in range(back.num_settled[head]):
        other = back.settled[head, k]
        total, fits = out.cost[spare] + back.cost[other], True
        if total >= walks.cost[-1]:
            return
        for r in range(out.value.shape[1]):
            fits &= out.value[spare, r] + back.value[other, r] <= 0.0
        for w in range(out.visits.shape[1]):
            fits &= (out.visits[label, w] & back.visits[other, w]) == 0
        if fits:
            place, parts = len(walks.cost) - 1, walks.parts
            while place and walks.cost[place - 1] > total:
                walks.cost[place] = walks.cost[place - 1]
                for part in range(3):
                    parts[place, part] = parts[place - 1, part]
                place -= 1
            walks.cost[place] = total
            parts[place, 0], parts[place, 1], parts[place, 2] = label, out.arc[spare], other


@kernel
def trace(head: Ints, out: Labels, back: Labels, walks: Walks, keeps: Memory, paths: Ints2d) -> int:
    """Write the elementary walks' arcs into `paths`, and return the first one's rank.

    The cycles of the walks before it are forbidden from now on.
    """
    walk, last_seen, first = out.heap, back.heap, len(walks.cost)
    paths[:, 0] = -1
    for rank in range(len(walks.cost)):
        if walks.cost[rank] == np.inf:
            break
        label, length = walks.parts[rank, 0], 0
        while label:
            walk[length], label, length = out.arc[label], out.parent[label], length + 1
        for k in range(length // 2):
            walk[k], walk[length - 1 - k] = walk[length - 1 - k], walk[k]
        walk[length], label, length = walks.parts[rank, 1], walks.parts[rank, 2], length + 1
        while label and length < len(walk):
            walk[length], label, length = back.arc[label], back.parent[label], length + 1
        last_seen[: len(out.num_settled)], is_path = -1, True
        for k in range(length):
            node = head[walk[k]]
            if last_seen[node] >= 0:
                is_path = False
                for between in range(last_seen[node], k if rank < first else 0):
                    for w in range(keeps.own.shape[1]):
                        keeps.keeps[head[walk[between]], w] |= keeps.own[node, w]
            last_seen[node] = k
        if is_path:
            for k in range(length):
                paths[rank, k] = walk[k]
            paths[rank, length], first = -1, min(first, rank)
    return first


@inner_kernel
def _extend(
    way: Way, cost: Floats, memory: Memory, labels: Labels, label: int, arc: int, new: int
) -> bool:
    delay, first, last = way.windows
    if cost[arc] == np.inf:
        return False
    for r in range(delay.shape[1]):
        if labels.value[label, r] > last[arc, r]:
            return False
        labels.value[new, r] = max(labels.value[label, r] + delay[arc, r], first[arc, r])
    head = way.head[arc]
    for w in range(memory.own.shape[1]):
        if labels.visits[label, w] & memory.own[head, w]:
            return False
        labels.visits[new, w] = (
            labels.visits[label, w] & memory.keeps[head, w] | memory.own[head, w]
        )
    labels.cost[new], labels.arc[new], labels.parent[new] = (
        labels.cost[label] + cost[arc],
        arc,
        label,
    )
    return True


@inner_kernel
def _is_dominated(labels: Labels, label: int, node: int, exact: bool) -> bool:
    for k in range(labels.num_settled[node]):
        other, dominates = labels.settled[node, k], True
        if labels.cost[other] > labels.cost[label]:
            return False
        for w in range(labels.visits.shape[1] * exact):
            dominates &= (labels.visits[other, w] & ~labels.visits[label, w]) == 0
        for r in range(labels.value.shape[1] * dominates):
            dominates &= labels.value[other, r] <= labels.value[label, r]
        if dominates:
            return True
    return False


@inner_kernel
def _goes_before(labels: Labels, one: int, other: int) -> bool:
    mine, theirs = labels.value[one, 0], labels.value[other, 0]
    return mine < theirs or (mine == theirs and labels.cost[one] < labels.cost[other])


@inner_kernel
def _push(labels: Labels, place: int, label: int) -> None:
    heap = labels.heap
    while place and _goes_before(labels, label, heap[(place - 1) // 2]):
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = label


@inner_kernel
def _pop(labels: Labels, size: int) -> int:
    heap, place = labels.heap, 0
    top, moved = heap[0], heap[size - 1]
    while 2 * place + 2 < size:
        child = 2 * place + 1
        if child + 2 < size and _goes_before(labels, heap[child + 1], heap[child]):
            child += 1
        if not _goes_before(labels, heap[child], moved):
            break
        heap[place], place = heap[child], child
    heap[place] = moved
    return top
