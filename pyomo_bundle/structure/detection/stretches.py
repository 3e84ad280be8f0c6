"""Cut what is long and thin, such as hours tied together by storage, into stretches.

A breadth-first search orders the rows along their length. Between two stretches, a minimum cut
then finds the fewest columns that separate them: the storage levels at one moment.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.incidence import Incidence

WINDOW = 4  # steps from row to row, on either side of where a cut should be


def separators(rows: Incidence, part: Ints, count: Ints) -> Flags:
    """Columns that cut each connected part, given for each row, into about `count` stretches."""
    inside = (count[part] > 1) & (rows.length > 0)
    graph = rows.without(~inside)
    depth = depths(graph, np.flatnonzero(inside)[np.unique(part[inside], return_index=True)[1]])
    order = np.flatnonzero(inside)[np.lexsort((depth[inside], part[inside]))]
    ends = order[np.flatnonzero(np.diff(part[order], append=-1))]
    depth = depths(graph, ends)
    cut = _cut(graph, part, depth, count, 0.0)
    # In a ring the search runs both ways, and each depth cuts it twice.
    pieces = np.unique(graph.without(points=cut).components()[1][inside])
    if len(pieces) > 1.5 * count[part[ends]].sum() - len(ends):
        cut = _cut(graph, part, depth, (count + 1) // 2, 0.5)
    return cut


def depths(rows: Incidence, starts: Ints) -> Ints:
    """The steps from the nearest of these rows to each row; -1 if there is no way."""
    columns = rows.transposed
    first = np.concatenate((rows.start, rows.size + columns.start[1:]))
    ends = np.concatenate((rows.point + rows.num_lines, columns.point))
    graph = _graph(np.ones(len(ends)), ends, first)
    steps = csgraph.dijkstra(graph, indices=starts, min_only=True)[: rows.num_lines]
    return np.where(np.isfinite(steps), steps, -2).astype(np.intp) // 2


def _graph(weights: np.ndarray, ends: Ints, first: Ints) -> sparse.csr_array:
    size = len(first) - 1
    return sparse.csr_array((weights, ends.astype(np.int32), first.astype(np.int32)), (size, size))


def _cut(rows: Incidence, part: Ints, depth: Ints, count: Ints, shift: float) -> Flags:
    """At even depths, which lie this share of their spacing early."""
    inside = depth >= 0
    reach = np.zeros(len(count), np.intp)
    np.maximum.at(reach, part[inside], depth[inside] + 1)
    spacing = np.maximum(reach / np.maximum(count, 1), 2 * WINDOW + 2)[part]
    nearest = (np.round(depth / spacing + shift) - shift) * spacing
    offset = depth - np.round(nearest)
    is_cut = inside & (np.minimum(nearest, reach[part] - nearest) > spacing / 3)
    near = np.flatnonzero(is_cut & (np.abs(offset) <= WINDOW))
    return _minimum_cut(rows.take(near), offset[near] == -WINDOW, offset[near] == WINDOW)


def _minimum_cut(rows: Incidence, sources: Flags, sinks: Flags) -> Flags:
    """The fewest columns without which no source row is connected to a sink row."""
    used, column = np.unique(rows.point, return_inverse=True)
    entry = rows.num_lines + 2 + np.arange(len(used))
    exit_, source, sink = entry + len(used), rows.num_lines, rows.num_lines + 1
    arcs = [
        (entry, exit_),
        (rows.line, entry[column]),
        (exit_[column], rows.line),
        (np.full(sources.sum(), source), np.flatnonzero(sources)),
        (np.flatnonzero(sinks), np.full(sinks.sum(), sink)),
    ]
    tails, heads = np.concatenate(arcs, axis=1).astype(np.int32)
    capacity = np.where(np.arange(len(tails)) < len(used), 1, len(used) + 1).astype(np.int32)
    size = rows.num_lines + 2 + 2 * len(used)
    network = sparse.csr_array((capacity, (tails, heads)), shape=(size, size))
    residual = network - csgraph.maximum_flow(network, source, sink).flow
    reached = np.zeros(size, bool)
    reached[csgraph.breadth_first_order(residual > 0, source, return_predecessors=False)] = True
    cut = np.zeros(rows.num_points, bool)
    cut[used[reached[entry] & ~reached[exit_]]] = True
    return cut
