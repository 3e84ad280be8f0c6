"""The order of elimination: what adds the least fill goes first, so linking variables go last.

It works on the quotient graph, where an eliminated node stands for the clique of its neighbours,
with the approximate degrees of Amestoy, Davis and Duff (1996) and Rothberg and Eisenstat's score.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Int32s, Ints, signed
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.control.budget import Budget

SCANS = 50  # of each nonzero; a node's list is read for each neighbour, so long ones are set aside
BATCH = 5_000_000  # entries that are read between two looks at the clock
WORK = 4e-9  # seconds for each of them


class _Graph(NamedTuple):
    """A node's list has its cliques first, and then its other neighbours."""

    lists: Int32s
    start: Ints
    length: Int32s
    cliques: Int32s
    weight: Int32s  # the nodes that one stands for; 0 once it is eliminated or merged
    degree: Int32s
    size: Int32s  # of a clique; 0 once another has absorbed it
    outside: Int32s  # how much of a clique lies outside the pivot's
    seen: Int32s  # the last pivot that met it
    follower: Int32s  # the nodes that go together form a ring
    key: Int32s  # equal for equal lists
    same_key: Int32s
    with_key: Int32s
    compared: Int32s
    score: Int32s
    with_score: Int32s
    after: Int32s
    before: Int32s
    order: Int32s
    counts: Ints  # the end of the lists, the nodes in order, those left, and the least score


def elimination_order(pattern: sparse.csr_array, waits: Flags, budget: Budget) -> Ints:
    """For a symmetric pattern. A node that `waits` has no pivot until a neighbour is eliminated."""
    length = np.diff(pattern.indptr)
    by_length = np.argsort(length, kind="stable")
    count = np.searchsorted(np.cumsum(length[by_length] ** 2.0), SCANS * (pattern.nnz + 1e4))
    count = max(count, len(length) - int(np.sqrt(pattern.nnz)) // 2)
    kept, dense = np.sort(by_length[:count]), by_length[count:]
    graph = _graph(pattern[kept][:, kept] if len(dense) else pattern, waits[kept])
    while graph.counts[2]:
        budget.check()
        if len(graph.lists) < graph.counts[0] + count:
            graph = graph._replace(lists=np.append(graph.lists, graph.lists))
        budget.charge(WORK * _eliminate(graph, BATCH))
    return np.append(kept[graph.order], dense)


def _graph(pattern: sparse.csr_array, waits: Flags) -> _Graph:
    count, length = len(waits), np.diff(pattern.indptr).astype(np.int32)
    fields: dict[str, Ints] = {name: np.full(count + 1, -1, np.int32) for name in _Graph._fields}
    fields["lists"] = np.empty(3 * pattern.nnz + 2 * count, np.int32)
    fields["lists"][: pattern.nnz] = pattern.indices
    fields |= {name: np.zeros(count, np.int32) for name in ("cliques", "size", "order")}
    return _Graph(**fields)._replace(
        start=pattern.indptr.astype(np.int64),
        length=length,
        degree=length.copy(),
        weight=np.ones(count, np.int32),
        follower=np.arange(count, dtype=np.int32),
        score=np.where(waits, count, length).astype(np.int32),
        counts=np.array([pattern.nnz, 0, count, 0], np.int64),
    )


@kernel
def _eliminate(graph: _Graph, allowed: int) -> int:
    """Until so many entries are read, or the lists may lack room."""
    counts, count, work = graph.counts, len(graph.weight), 0
    for node in range(count - 1 if counts[1] == 0 else -1, -1, -1):
        _enter(graph, node)
    while counts[2] and work < allowed and counts[0] + count <= len(graph.lists):
        while graph.with_score[counts[3]] < 0:
            counts[3] += 1
        pivot = signed(graph.with_score[counts[3]])
        _leave(graph, pivot)
        graph.weight[pivot] = 0
        _form_clique(graph, pivot)
        work += 10 + _update_lists(graph, pivot)
        _merge_twins(graph, pivot)
        node = pivot
        while True:
            graph.order[counts[1]], node = node, signed(graph.follower[node])
            counts[1], counts[2] = counts[1] + 1, counts[2] - 1
            if node == pivot:
                break
        _rescore(graph, pivot)
    return work


@inner_kernel
def _form_clique(graph: _Graph, pivot: int) -> None:
    """Of all its neighbours. It absorbs the cliques that the pivot was in."""
    lists, first, end = graph.lists, graph.start[pivot], graph.counts[0]
    for k in range(graph.cliques[pivot] + 1):
        if k == graph.cliques[pivot]:
            begin, stop = first + k, first + graph.length[pivot]
        else:
            clique = lists[first + k]
            begin, graph.size[clique] = graph.start[clique], 0
            stop = begin + graph.length[clique]
        for place in range(begin, stop):
            node = signed(lists[place])
            if graph.weight[node] and graph.seen[node] != pivot:
                graph.seen[node], lists[end] = pivot, node
                end += 1
                _leave(graph, node)
    graph.start[pivot], graph.length[pivot] = graph.counts[0], end - graph.counts[0]


@inner_kernel
def _update_lists(graph: _Graph, pivot: int) -> int:
    """Each member drops what the clique covers, and counts its neighbours outside it."""
    lists, outside, seen, weight = graph.lists, graph.outside, graph.seen, graph.weight
    first, last, work = graph.start[pivot], graph.start[pivot] + graph.length[pivot], 0
    for member in range(first, last):
        node = lists[member]
        for place in range(graph.start[node], graph.start[node] + graph.cliques[node]):
            clique = lists[place]
            if seen[clique] != pivot:
                seen[clique], outside[clique] = pivot, graph.size[clique]
            outside[clique] -= weight[node]
    for member in range(first, last):
        node = signed(lists[member])
        begin = end = graph.start[node]
        degree = key = 0
        work += 5 + graph.length[node]
        for place in range(begin, begin + graph.cliques[node]):
            clique = lists[place]
            if outside[clique] > 0:
                lists[end], end = clique, end + 1
                degree, key = degree + outside[clique], key + clique
        middle = end
        for place in range(begin + graph.cliques[node], begin + graph.length[node]):
            other = lists[place]
            if weight[other] and seen[other] != pivot:
                lists[end], end = other, end + 1
                degree, key = degree + weight[other], key + other
        if end == begin:  # it costs nothing to eliminate it with the pivot
            _merge(graph, pivot, node)
            continue
        lists[end], lists[middle] = lists[middle], pivot
        graph.cliques[node], graph.length[node] = middle - begin + 1, end - begin + 1
        graph.degree[node], graph.key[node] = min(graph.degree[node], degree), key % len(weight)
        graph.same_key[node] = graph.with_key[graph.key[node]]
        graph.with_key[graph.key[node]] = node
    weight[pivot] = 0
    return work


@inner_kernel
def _merge_twins(graph: _Graph, pivot: int) -> None:
    """Nodes with the same neighbours go on as one."""
    lists, start, length = graph.lists, graph.start, graph.length
    for member in range(start[pivot], start[pivot] + length[pivot]):
        if not graph.weight[lists[member]]:
            continue
        key = graph.key[lists[member]]
        node, graph.with_key[key] = signed(graph.with_key[key]), -1
        while node >= 0 and graph.same_key[node] >= 0:
            other = signed(graph.same_key[node] if graph.weight[node] else -1)
            for place in range(start[node], start[node] + length[node] * (other >= 0)):
                graph.compared[lists[place]] = node
            while other >= 0:
                is_twin = graph.weight[other] > 0 and length[other] == length[node]
                for place in range(start[other], start[other] + length[other] * is_twin):
                    is_twin &= graph.compared[lists[place]] == node
                if is_twin:
                    _merge(graph, node, other)
                other = signed(graph.same_key[other])
            node = signed(graph.same_key[node])


@inner_kernel
def _rescore(graph: _Graph, pivot: int) -> None:
    lists, first = graph.lists, graph.start[pivot]
    end, size = first, 0
    for member in range(first, first + graph.length[pivot]):
        if graph.weight[lists[member]]:
            lists[end], end, size = lists[member], end + 1, size + graph.weight[lists[member]]
    graph.size[pivot], graph.length[pivot], graph.counts[0] = size, end - first, end
    for member in range(first, end):
        node = signed(lists[member])
        weight = graph.weight[node]
        degree = min(graph.degree[node] + size, graph.counts[2]) - weight
        fill = float(degree) ** 2 - float(size - weight) ** 2  # the clique's edges are there
        graph.degree[node], graph.score[node] = degree, np.sqrt(max(fill, 0.0) / np.sqrt(weight))
        _enter(graph, node)


@inner_kernel
def _merge(graph: _Graph, node: int, other: int) -> None:
    graph.weight[node], graph.weight[other] = graph.weight[node] + graph.weight[other], 0
    graph.follower[node], graph.follower[other] = graph.follower[other], graph.follower[node]


@inner_kernel
def _enter(graph: _Graph, node: int) -> None:
    score = graph.score[node]
    graph.after[node], graph.before[node] = graph.with_score[score], -1
    graph.before[graph.with_score[score]] = node  # the last place takes what belongs to none
    graph.with_score[score], graph.counts[3] = node, min(graph.counts[3], score)


@inner_kernel
def _leave(graph: _Graph, node: int) -> None:
    after, before = graph.after[node], graph.before[node]
    graph.before[after], graph.after[before] = before, after
    if before < 0:
        graph.with_score[graph.score[node]] = after
