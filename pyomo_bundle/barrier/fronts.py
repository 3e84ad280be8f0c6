"""The tree of blocks that an order of elimination makes.

A front is a dense block: a run of pivots, and the later nodes that they are linked to. Once its
pivots are eliminated, it hands the Schur complement on those nodes up to its parent.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Ints, Rows, UInt32s, signed
from pyomo_bundle.compiling.kernel import inner_kernel, kernel

PADDING = 0.12  # the share of zeros that a front may store, to take in more pivots


class Fronts(NamedTuple):
    """Children come before their parents, and each subtree is in one piece."""

    pivots: Ints  # where each one's pivots start; this and the next two have one entry more
    links: Ints  # the same, in `linked`
    panels: Ints  # the same, in the factor's values, which have a column for each pivot
    parent: Ints
    first_child: Ints
    sibling: Ints
    stacked: Ints  # where its Schur complement waits for the parent
    linked: UInt32s
    in_parent: UInt32s  # the place of each linked node in the parent's front


class EliminationTree:
    def __init__(self, pattern: sparse.csr_array, order: Ints, most_flops: float) -> None:
        """Counting stops beyond the most flops, and then the tree is of no use."""
        count = len(order)
        parent, height = np.full(count, -1), np.ones(count, np.int64)
        lower = sparse.tril(permuted(pattern, order), -1, format="csr")
        _count(Rows.of(lower), parent, height, np.full(count, -1), float(most_flops))
        self.flops = float(height @ height.astype(float))
        taken, place = np.zeros((2, count + 1), np.int64)
        _postorder(parent, np.argsort(-height, kind="stable"), taken + 1, taken, place)
        node, place[-1] = np.argsort(place[:-1]), -1
        self.order, self._height = order[node], height[node]
        self._parent = place[parent[node]]

    def fronts(self, upper: Rows) -> tuple[Fronts, Ints]:
        """For the triangle in this order. Also the place of each of its entries in the factor."""
        size = len(self.order)
        pivots = np.zeros(size + 1, np.int64)
        count = _group(self._parent, self._height, pivots)
        pivots, last = pivots[: count + 1], pivots[1 : count + 1] - 1
        width, linked = np.diff(pivots), self._height[last] - 1
        parent = np.append(np.repeat(np.arange(count), width), -1)[self._parent[last]]
        links, panels = (np.append(0, np.cumsum(n)) for n in (linked, width * (width + linked)))
        places = np.empty((2, links[-1]), np.uint32)
        fronts = Fronts(pivots, links, panels, parent, *np.full((3, count), -1), *places)
        where = np.empty(len(upper.indices), np.int64)
        _link(fronts, upper, np.full(size, -1), np.zeros(size, np.int64), where)
        return fronts, where


def permuted(matrix: sparse.csr_array, order: Ints) -> sparse.csr_array:
    rows, place = matrix[order], np.empty(len(order), matrix.indices.dtype)
    place[order] = np.arange(len(order))
    return sparse.csr_array((rows.data, place[rows.indices], rows.indptr), matrix.shape)


@kernel
def _count(lower: Rows, parent: Ints, height: Ints, seen: Ints, most: float) -> None:
    """A row of the factor has its entries on the paths up the tree from those of the matrix."""
    flops = 0
    for row in range(len(parent)):
        seen[row] = row
        for p in range(lower.starts[row], lower.starts[row + 1]):
            node = signed(lower.indices[p])
            while seen[node] != row:
                seen[node], height[node], flops = row, height[node] + 1, flops + 2 * height[node]
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]
        if flops > most:
            break


@kernel
def _postorder(parent: Ints, by_height: Ints, size: Ints, taken: Ints, place: Ints) -> None:
    """The highest child comes right before its parent, so that they can share a front.

    The last entry of the other arrays is for a root above all.
    """
    for node in range(len(parent)):
        size[parent[node]] += size[node]
    for node in by_height:
        place[node] = -1 - taken[parent[node]]
        taken[parent[node]] += size[node]
    place[-1] = len(parent)
    for node in range(len(parent) - 1, -1, -1):
        place[node] += place[parent[node]]


@kernel
def _group(parent: Ints, height: Ints, pivots: Ints) -> int:
    count, entries = 0, 0
    for node in range(len(parent)):
        entries += height[node]
        if parent[node] == node + 1:
            width = node + 2 - pivots[count]
            stored = width * height[node + 1] + width * (width - 1) // 2
            if stored - entries - height[node + 1] <= PADDING * stored:
                continue
        count, entries = count + 1, 0
        pivots[count] = node + 1
    return count


@kernel
def _link(fronts: Fronts, upper: Rows, seen: Ints, place: Ints, where: Ints) -> None:
    """A front is linked to what its pivots' rows hold, and to what its children are linked to."""
    pivots, links, linked, count = fronts.pivots, fronts.links, fronts.linked, len(fronts.parent)
    for front in range(count - 1, -1, -1):
        parent = fronts.parent[front]
        if parent >= 0:
            fronts.sibling[front], fronts.first_child[parent] = fronts.first_child[parent], front
    for front in range(count):
        first, last, end = pivots[front], pivots[front + 1], links[front]
        nodes = upper.indices[upper.starts[first] : upper.starts[last]]
        child = fronts.first_child[front]
        while True:
            for node in nodes:
                if node >= last and seen[node] != front:
                    seen[node], linked[end], end = front, node, end + 1
            if child < 0:
                break
            nodes, child = linked[links[child] : links[child + 1]], fronts.sibling[child]
        _sort(linked[links[front] : end])
        for pivot in range(first, last):
            place[pivot] = pivot - first
        for p in range(links[front], end):
            place[linked[p]] = last - first + p - links[front]
        for pivot in range(first, last):
            column = fronts.panels[front] + (pivot - first) * (last - first + end - links[front])
            for p in range(upper.starts[pivot], upper.starts[pivot + 1]):
                where[p] = column + place[upper.indices[p]]
        child = fronts.first_child[front]
        while child >= 0:
            for p in range(links[child], links[child + 1]):
                fronts.in_parent[p] = place[linked[p]]
            child = fronts.sibling[child]


@inner_kernel
def _sort(values: UInt32s) -> None:
    """Shell's method, since Numba's sort allocates."""
    gap = len(values)
    while gap > 1:
        gap = gap // 3 + 1
        for end in range(gap, len(values)):
            value, place = values[end], end
            while place >= gap and values[place - gap] > value:
                values[place], place = values[place - gap], place - gap
            values[place] = value
