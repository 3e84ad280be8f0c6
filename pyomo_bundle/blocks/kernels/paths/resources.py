"""Read the times, loads and knapsack rows of a path as resources.

A row that fits no pattern is left out. That leaves a relaxation, so each route is checked.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints
from pyomo_bundle.blocks.kernels.paths.graph import SINK, SOURCE, Graph
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.matrices import one_sided, reduce_rows
from pyomo_bundle.structure.problem import Problem

MAX_RESOURCES = 6  # with more, hardly a label dominates another


class Windows(NamedTuple):
    """An arc takes a value of at most `last` to the greater of `first` and value + `delay`."""

    delay: Floats2d  # a row for each arc, and a column for each resource
    first: Floats2d
    last: Floats2d

    def reversed(self) -> "Windows":
        """For the negative of the most that the value may be."""
        return Windows(self.delay, -self.last, -self.first)


class Resources:
    """`direction` says of each column that holds a time or load whether it rises along a path."""

    def __init__(self, block: Problem, graph: Graph) -> None:
        """The switches must be fixed."""
        self._graph, self._arcs = graph, len(graph.columns)
        rows, room = one_sided(block.matrix, block.row_bounds)
        self._room = room - rows[:, graph.switches] @ block.lower[graph.switches]
        is_other = ~np.isin(np.arange(block.num_columns), (*graph.columns, *graph.switches))
        others = np.flatnonzero(is_other)
        self._on_arcs, self._on_others = rows[:, graph.columns], rows[:, others]
        self._count = np.diff(self._on_others.indptr)
        self._is_exclusive = self._share(graph.tail) | self._share(graph.head)
        self._relief = self._sums(np.minimum(self._on_arcs.data, 0.0))
        self._bounds = block.lower[others], block.upper[others]
        self._direction = np.ones(len(others))
        self._timed = self._read_times() if len(others) else []
        self.direction = np.zeros(block.num_columns)
        self.direction[others] = self._direction
        self.may_stay = bool(np.all(self._room[self._count == 0] >= -CANCELLED))

    def windows(self) -> Windows | None:
        """None unless the first resource rules out all cycles."""
        found = sorted(self._timed, key=lambda each: self._has_cycle(each[0])) + self._knapsacks()
        if not 0 < len(found) <= MAX_RESOURCES:
            return None
        if self._has_cycle(found[0][0] if self._timed else np.zeros(self._arcs)):
            return None
        delay, first, last = np.ascontiguousarray(np.transpose(found, (1, 2, 0)))
        # No elementary path gets beyond this, and it ends the walks that a relaxation allows.
        longest = np.zeros((self._graph.num_nodes, len(found)))
        np.maximum.at(longest, self._graph.tail, delay)
        size = np.abs(first).max(axis=0, initial=0.0, where=np.isfinite(first)) + longest.sum(0)
        return Windows(delay, first, np.minimum(last, size) + CANCELLED / 1000 * size)

    def _has_cycle(self, delay: Floats) -> bool:
        """One that this resource might allow."""
        on_cycle, is_flat = on_cycles(self._graph), delay <= CANCELLED * np.max(delay, initial=0.0)
        return bool(np.any(delay[on_cycle] < 0) or on_cycles(self._graph, is_flat).any())

    def _knapsacks(self) -> list[Floats]:
        on_arcs, found = self._on_arcs, []
        heaviest = reduce_rows(on_arcs, np.maximum, on_arcs.data, 0.0)
        most = np.where(self._is_exclusive, heaviest, self._sums(on_arcs.data))
        binding = np.flatnonzero((self._count == 0) & (self._relief == 0) & (most > self._room))
        for row in binding[: MAX_RESOURCES + 1]:
            weight = on_arcs[[row]].toarray()[0]
            first = np.where(weight > self._room[row] * (1 + CANCELLED), np.inf, weight)
            found.append(np.array([weight, first, self._room[row] - weight]))
        return found

    def _read_times(self) -> list[Floats]:
        """From rows "earlier − later + M·arc ≤ room", which connect the columns of a resource."""
        on_arcs, on_others = self._on_arcs, self._on_others
        big_m = reduce_rows(on_arcs, np.maximum, on_arcs.data, 0.0)
        signs = reduce_rows(on_others, np.add, np.sign(on_others.data), 0.0)
        rows = np.flatnonzero((self._count == 2) & (signs == 0) & (big_m > 0))
        is_big = on_arcs.data == np.repeat(big_m, np.diff(on_arcs.indptr))
        arc = reduce_rows(on_arcs, np.maximum, np.where(is_big, on_arcs.indices, 0), 0)[rows]
        pairs = on_others[rows]
        ends = np.array([pairs.indices[pairs.data > 0], pairs.indices[pairs.data < 0]])
        sizes = np.array([pairs.data[pairs.data > 0], -pairs.data[pairs.data < 0]])
        part, unit = _common_units(ends, sizes, on_others.shape[1])
        sizes /= unit[ends]
        delay = (big_m + self._relief - self._room)[rows] / sizes[0]
        is_even = np.abs(sizes[0] - sizes[1]) <= CANCELLED / 1000 * sizes[0]
        kinds = np.unique(part[ends[0]])
        chosen = (is_even & (part[ends[0]] == kind) for kind in kinds[: MAX_RESOURCES + 1])
        return [self._time(arc[each], ends[:, each], delay[each], unit) for each in chosen]

    def _time(self, arc: Ints, ends: Ints, delay: Floats, unit: Floats) -> Floats:
        """Each node's column is the one that its arcs name most often."""
        graph, size = self._graph, len(unit)
        nodes = np.array([graph.tail[arc], graph.head[arc]])
        places = np.tile(nodes, 2).ravel(), np.tile(ends.ravel(), 2)
        votes = sparse.csr_array((np.ones(4 * len(arc)), places), (graph.num_nodes, size))
        column = votes.argmax(axis=1)
        fits = [
            ((column[nodes] == way) | (nodes <= SINK)).all(axis=0) for way in (ends, ends[::-1])
        ]
        falls = int(np.sum(fits[1] & (delay > 0)) > np.sum(fits[0] & (delay > 0)))
        self._direction[ends] = 1 - 2 * falls
        ends, unit = (ends[::-1], -unit) if falls else (ends, unit)
        arc, ends, delay = arc[fits[falls]], ends[:, fits[falls]], delay[fits[falls]]
        at = np.array([column[graph.tail], column[graph.head]])  # the columns of each arc
        longest = np.argsort(delay, kind="stable")  # of an arc's rows, it is written last
        delays = np.full(self._arcs, -np.inf)
        at[:, arc[longest]], delays[arc[longest]] = ends[:, longest], delay[longest]
        lower, upper = self._ranges(at, unit)
        with np.errstate(invalid="ignore"):
            delays = np.fmax(delays, lower[1] - upper[0])  # windows that are apart need no row
            first = np.fmax(lower[1], lower[0] + delays)
            last = np.fmin(upper[0], upper[1] - delays)
        slack = CANCELLED * (np.abs(lower) + 1)
        first[np.any([lower[0] > last + slack[0], first > upper[1] + slack[1]], axis=0)] = np.inf
        return np.array([np.where(graph.tail == SOURCE, -np.inf, delays), first, last])

    def _ranges(self, at: Ints, unit: Floats) -> Floats:
        """Of the values at both ends of each arc, if it is used: the least, and the most."""
        rows = np.flatnonzero(self._count == 1)
        single, on_arcs = self._on_others[rows], self._on_arcs[rows].tocoo()
        column, slope = single.indices, single.data / unit[single.indices]
        side, room, relief = (slope > 0) * 1, self._room[rows], self._relief[rows]
        # The lower limits are negated, so that both kinds tighten by a minimum.
        limits = np.sort(np.array(self._bounds) * unit, axis=0) * [[-1], [1]]
        np.minimum.at(limits, (side, column), (room - relief) / np.abs(slope))
        limits, row, arc = limits[:, at], on_arcs.row, on_arcs.col
        others = (relief[row] - np.minimum(on_arcs.data, 0.0)) * ~self._is_exclusive[rows[row]]
        limit = (room[row] - on_arcs.data - others) / np.abs(slope[row])
        for end in 0, 1:
            own = at[end, arc] == column[row]
            np.minimum.at(limits, (side[row[own]], end, arc[own]), limit[own])
        return np.array([-limits[0], limits[1]])

    def _sums(self, entries: Floats) -> Floats:
        return reduce_rows(self._on_arcs, np.add, entries, 0.0)

    def _share(self, node: Ints) -> Flags:
        """Whether all arcs of a row have this end in common, so that a path has only one."""
        nodes = node[self._on_arcs.indices]
        return np.equal(
            *(reduce_rows(self._on_arcs, f, nodes, 0) for f in (np.minimum, np.maximum))
        )


def on_cycles(graph: Graph, arcs: Flags | None = None) -> Flags:
    """Which arcs lie on a cycle of these."""
    arcs = np.ones(len(graph.tail), bool) if arcs is None else arcs
    ends = graph.tail[arcs].astype(np.int32), graph.head[arcs].astype(np.int32)
    matrix = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(graph.num_nodes,) * 2)
    part = connected_components(matrix, connection="strong")[1]
    return arcs & (part[graph.tail] == part[graph.head])


def _common_units(ends: Ints, sizes: Floats, size: int) -> tuple[Ints, Floats]:
    """The resource of each column, and the units in which a spanning tree's rows are even."""
    pairs = np.hstack((ends, ends[::-1])).astype(np.int32)
    first = np.unique(pairs[0].astype(np.int64) * size + pairs[1], return_index=True)[1]
    ratio = np.append(sizes[1] / sizes[0], sizes[0] / sizes[1])[first]
    matrix = sparse.csr_array((ratio, tuple(pairs[:, first])), (size, size))
    part, unit = connected_components(matrix, directed=False)[1], np.ones(size)
    for root in np.unique(ends[0])[np.unique(part[np.unique(ends[0])], return_index=True)[1]]:
        order, parent = breadth_first_order(matrix, root)
        for node, step in zip(order[1:], matrix[parent[order[1:]], order[1:]], strict=True):
            unit[node] = unit[parent[node]] * step
    return part, unit
