"""Blocks that are minimum-cost flow problems, shortest paths among them.

Rows are nodes, up to a factor each; columns are arcs. An arc with one end, and the slack of an
inequality, runs to or from an extra root node.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.kernels.network_simplex import Arcs, Basis, Graph, Nodes, solve_networks
from pyomo_bundle.blocks.task import Kernel, Task
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.matrices import reduce_rows


class NetworkKernel(Kernel):
    def __init__(self, problem: BlockProblem) -> None:
        inner, size = problem.inner, problem.num_in_blocks
        matrix = inner.matrix
        row = np.repeat(np.arange(inner.num_rows), np.diff(matrix.indptr))
        unit = reduce_rows(matrix, np.maximum, np.abs(matrix.data), 1.0)
        degree = np.bincount(matrix.indices, minlength=size)
        misfit = np.bincount(matrix.indices, np.abs(matrix.data) != unit[row], size) + (degree > 2)
        self.accepts: Flags = problem.block_sums(misfit + np.isinf(inner.lower[:size])) == 0
        if not self.accepts.any():
            return
        entries = np.flatnonzero(self.accepts[problem.row_block[row]])
        row, column, positive = row[entries], matrix.indices[entries], matrix.data[entries] > 0
        flipped, conflict = orientation(row, column, positive, (inner.num_rows, size))
        unit[flipped] *= -1
        supply = np.sort(np.stack((inner.row_lower, inner.row_upper)) / unit, axis=0)

        # Integer arcs need integer data, for the flow to come out integral.
        fractional_rows = _fractional(supply).any(axis=0)
        fractional = np.bincount(problem.row_block, fractional_rows, problem.num_blocks)
        continuous = problem.block_sums(~inner.integer)
        integers = problem.block_sums(inner.integer)
        self.accepts &= (integers == 0) | (fractional + continuous == 0)
        broken = conflict | np.isinf(supply).all(axis=0)
        self.accepts &= np.bincount(problem.row_block, broken, problem.num_blocks) == 0

        node = row - problem.row_starts[problem.row_block[row]]
        root = np.diff(problem.row_starts)[problem.column_block].astype(np.int32)
        tail, head, leaves = root.copy(), root.copy(), positive != flipped[row]
        tail[column[leaves]], head[column[~leaves]] = node[leaves], node[~leaves]
        starts = problem.column_starts, problem.row_starts
        self._graph = Graph(*starts, tail, head, supply[0], supply[1])
        self._basis = Basis(
            np.full(inner.num_rows, -1, np.int32),
            np.zeros(size + 2 * inner.num_rows),
            np.zeros(size + 2 * inner.num_rows, np.int8),
            np.zeros(inner.num_rows, np.bool_),
        )
        self._most_nodes = int(np.diff(problem.row_starts).max()) + 1
        self._most_arcs = int(np.diff(problem.column_starts).max()) + 2 * self._most_nodes

    def solve(self, blocks: Ints, task: Task) -> None:
        (tail, head), (cost, capacity) = (
            np.empty((2, self._most_arcs), t) for t in (np.uint32, float)
        )
        arcs = Arcs(tail, head, cost, capacity, self._basis.flows, self._basis.states)
        nodes = Nodes(np.empty((6, self._most_nodes), np.int64), np.empty(self._most_nodes))
        solve_networks(blocks, self._graph, self._basis, task.arrays, arcs, nodes)


def _fractional(values: Floats) -> Flags:
    return values != np.round(values)


def orientation(
    row: Ints, column: Ints, positive: Flags, shape: tuple[int, int]
) -> tuple[Flags, Flags]:
    """Rows to negate so that each column has opposite signs, and rows for which none will do."""
    num_rows, size = shape
    first, last = np.zeros(size, np.int64), np.zeros(size, np.int64)
    first[column[::-1]], last[column] = np.arange(len(row))[::-1], np.arange(len(row))
    first, last = first[first != last], last[first != last]
    alike = positive[first] == positive[last]
    if not alike.any():
        return np.zeros(num_rows, bool), np.zeros(num_rows, bool)
    # Node r stands for row r as it is, node r + num_rows for its negative.
    ends = (
        np.concatenate((row[first], row[first] + num_rows)),
        np.concatenate((row[last] + num_rows * alike, row[last] + num_rows * ~alike)),
    )
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(2 * num_rows, 2 * num_rows))
    _, label = connected_components(graph, directed=False)
    return label[:num_rows] > label[num_rows:], label[:num_rows] == label[num_rows:]
