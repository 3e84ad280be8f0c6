"""Blocks that plan the lots of one item, recognised from the matrix in any order and units.

The equations balance one period each, and form a path. A column in two of them is stock or backlog.
A column in one is a supply or a disposal, and a row x ≤ M·y may give it a setup.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from pyomo_bundle.arrays import Flags, Ints, Rows
from pyomo_bundle.blocks.kernels.wagner_whitin import Items, Periods, plan_lots
from pyomo_bundle.blocks.task import Kernel, Task
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.problem import Problem


class LotSizingKernel(Kernel):
    """It disregards capacities, and gives a block up where its plan exceeds one."""

    often_gives_up = True

    def __init__(self, problem: BlockProblem) -> None:
        inner, size = problem.inner, problem.num_in_blocks
        matrix = inner.matrix
        integers = matrix.astype(bool) @ inner.integer.astype(float)
        is_balance = (inner.row_lower == inner.row_upper) & (integers == 0)
        rows, lots, setups, largest = _setup_rows(inner, integers == 1)
        is_known = is_balance | (np.bincount(rows, minlength=inner.num_rows) > 0)
        self.accepts: Flags = ~_any_row(problem, ~is_known) & _any_row(problem, ~is_balance)
        if not self.accepts.any():
            return
        is_balance &= self.accepts[problem.row_block]
        balances = matrix[np.flatnonzero(is_balance)]
        degree, as_lot, as_setup = (
            np.bincount(columns, minlength=size) for columns in (balances.indices, lots, setups)
        )
        flows = (degree > 0) & (degree + as_lot <= 2) & np.isfinite(inner.lower[:size])
        flows &= (as_lot == 0) | (inner.lower[:size] >= 0)  # below zero, a lot needs no setup
        binary = (as_setup == 1) & (inner.lower[:size] >= 0) & (inner.upper[:size] <= 1)
        self.accepts &= ~problem.block_any(~np.where(inner.integer[:size], binary, flows))

        order, is_off_path = _along_paths(balances[:, np.flatnonzero(degree == 2)])
        periods = np.flatnonzero(is_balance)
        self.accepts[problem.row_block[periods[is_off_path]]] = False
        periods = periods[order]
        periods = periods[np.argsort(problem.row_block[periods], kind="stable")]
        starts = np.searchsorted(problem.row_block[periods], np.arange(problem.num_blocks + 1))
        setup, capacity = np.full(size, -1), np.full(size, np.inf)
        setup[lots], capacity[lots] = setups, largest
        entries, sides = Rows.of(matrix[periods]), inner.row_lower[periods]
        self._items = Items(
            problem.column_starts, starts, entries, sides, degree == 2, setup, capacity
        )
        self._most_periods = int(np.diff(starts).max())

    def solve(self, blocks: Ints, task: Task) -> None:
        plan_lots(blocks, self._items, task.arrays, Periods.room_for(self._most_periods))


def _any_row(problem: BlockProblem, rows: Flags) -> Flags:
    return np.bincount(problem.row_block[rows], minlength=problem.num_blocks) > 0


def _setup_rows(inner: Problem, has_one_integer: Flags) -> tuple[Ints, Ints, Ints, np.ndarray]:
    """The rows x ≤ M·y, and the x, y and M of each."""
    matrix = inner.matrix
    rows = np.flatnonzero(has_one_integer & (np.diff(matrix.indptr) == 2))
    first = matrix.indptr[rows]
    swapped = inner.integer[matrix.indices[first]]
    lot, setup = first + swapped, first + ~swapped
    sides = np.sort(np.array([inner.row_lower[rows], inner.row_upper[rows]]) / matrix.data[lot], 0)
    largest = -matrix.data[setup] / matrix.data[lot]
    fits = (sides[0] == -np.inf) & (sides[1] == 0) & (largest > 0)
    return rows[fits], matrix.indices[lot[fits]], matrix.indices[setup[fits]], largest[fits]


def _along_paths(links: sparse.csr_array) -> tuple[Ints, Flags]:
    """The rows in their order along the paths that the columns form, and those on no path."""
    count, pattern = links.shape[0], links.astype(bool).astype(float)
    graph = sparse.triu(pattern @ pattern.T, 1, "csr").astype(bool)
    graph = sparse.csr_array(graph + graph.T)
    neighbours, (parts, part) = np.diff(graph.indptr), connected_components(graph, directed=False)
    ends = np.flatnonzero(neighbours < 2)
    ends = ends[np.unique(part[ends], return_index=True)[1]]
    is_path = np.bincount(part[ends], minlength=parts) > np.bincount(part, neighbours > 2, parts)
    # One more node leads to an end of each.
    starts = np.append(graph.indptr, graph.nnz + len(ends)).astype(np.int32)
    heads = np.append(graph.indices, ends).astype(np.int32)
    rooted = sparse.csr_array((np.ones(len(heads)), heads, starts), (count + 1, count + 1))
    return depth_first_order(rooted, count, return_predecessors=False)[1:], ~is_path[part]
