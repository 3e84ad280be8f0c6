"""The problem in block order, with linking columns copied into the blocks.

A column that several blocks share keeps a master-only original z, and each copy x is tied to it by
a coupling row x − z = 0. The copies share its cost equally.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.partition import LINKING, SHARED, Partition
from pyomo_bundle.structure.problem import Problem


@dataclass(frozen=True, eq=False)
class BlockProblem:
    inner: Problem  # all columns, the master-only ones last, and the blocks' rows
    column_starts: Ints  # of each block, and of the master-only columns
    row_starts: Ints
    coupling: sparse.csr_array
    coupling_lower: Floats
    coupling_upper: Floats
    origin: Ints  # each column's in the original problem
    representative: Ints  # for each original column, the one here that stands for it
    row_origin: Ints
    coupling_origin: Ints  # the original rows, which come before the ties

    @property
    def num_blocks(self) -> int:
        return len(self.column_starts) - 1

    @property
    def num_in_blocks(self) -> int:
        return int(self.column_starts[-1])

    @property
    def column_block(self) -> Ints:
        """Of the columns that are in blocks."""
        return np.repeat(np.arange(self.num_blocks), np.diff(self.column_starts))

    @property
    def row_block(self) -> Ints:
        return np.repeat(np.arange(self.num_blocks), np.diff(self.row_starts))

    def columns(self, block: int) -> slice:
        return slice(int(self.column_starts[block]), int(self.column_starts[block + 1]))

    def block(self, block: int) -> Problem:
        return self._problem_of(slice(block, block + 1))

    def part(self, blocks: slice, coupling: sparse.csr_array) -> "BlockProblem":
        """A range of blocks with their coupling entries: enough to price and solve them."""
        starts = (
            at[blocks.start : blocks.stop + 1] for at in (self.column_starts, self.row_starts)
        )
        columns, rows = (at - at[0] for at in starts)
        none = np.zeros(0, np.int64)
        limits = np.zeros(0), np.zeros(0)
        inner = self._problem_of(blocks)
        return BlockProblem(inner, columns, rows, coupling, *limits, none, none, none, none)

    def _problem_of(self, blocks: slice) -> Problem:
        inner = self.inner
        columns, rows = (
            slice(int(at[blocks.start]), int(at[blocks.stop]))
            for at in (self.column_starts, self.row_starts)
        )
        starts = inner.matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(starts[0], starts[-1])
        indices = inner.matrix.indices[entries] - columns.start
        matrix = sparse.csr_array(
            (inner.matrix.data[entries], indices, starts - starts[0]),
            shape=(len(starts) - 1, columns.stop - columns.start),
        )
        limits = inner.row_lower[rows], inner.row_upper[rows]
        domain = inner.lower[columns], inner.upper[columns]
        return Problem(inner.cost[columns], 0.0, matrix, *limits, *domain, inner.integer[columns])

    def joined(self) -> Problem:
        """The whole problem again, with the coupling rows first."""
        return replace(
            self.inner,
            matrix=sparse.csr_array(
                sparse.vstack((self.coupling, self.inner.matrix), format="csr")
            ),
            row_lower=np.concatenate((self.coupling_lower, self.inner.row_lower)),
            row_upper=np.concatenate((self.coupling_upper, self.inner.row_upper)),
        )

    def multipliers_for(self, row_duals: Floats) -> Floats:
        """Those with which the blocks' LPs prove as much as these duals of the original rows.

        Each copy is left with an equal part of its column's reduced cost.
        """
        relaxed, copies = len(self.coupling_origin), self.coupling[len(self.coupling_origin) :]
        own = (row_duals / np.maximum(np.bincount(self.row_origin, None, len(row_duals)), 1))[
            self.row_origin
        ]
        prices = row_duals[self.coupling_origin]
        reduced = self.inner.cost - own @ self.inner.matrix - prices @ self.coupling[:relaxed]
        copy = copies.indices[copies.data > 0]
        column = self.origin[copy]
        part = np.bincount(self.origin, reduced)[column] / np.bincount(column)[column]
        return np.append(prices, reduced[copy] - part)

    def block_any(self, flags: Flags) -> Flags:
        """Whether each block has a column that is flagged."""
        starts = self.column_starts
        return np.logical_or.reduceat(np.append(flags, False), starts[:-1]) & (np.diff(starts) > 0)

    def block_sums(self, values: np.ndarray) -> Floats:
        """Add up a value per column within each block."""
        sums = np.add.reduceat(
            np.append(values[: self.num_in_blocks], 0.0), self.column_starts[:-1]
        )
        return np.where(np.diff(self.column_starts) > 0, sums, 0.0)


def split(problem: Problem, partition: Partition) -> BlockProblem:
    num_blocks, size = partition.num_blocks, problem.num_columns
    rows, row_block = _rows_by_block(problem, partition)
    body = problem.matrix[rows]
    entry_block = np.repeat(row_block, np.diff(body.indptr))

    # A column here is named by block · size + original column.
    own = np.flatnonzero(partition.column_block >= 0)
    is_copy = partition.column_block[body.indices] == LINKING
    copy_names = np.unique(entry_block[is_copy] * size + body.indices[is_copy])
    own_names = partition.column_block[own].astype(np.int64) * size + own
    names = np.sort(np.concatenate((own_names, copy_names)))
    holders = np.bincount(names % size, minlength=size)
    origin = np.concatenate((names % size, np.flatnonzero(holders != 1)))
    representative = np.empty(size, np.int64)
    representative[origin] = np.arange(
        len(origin)
    )  # the last one, which is the master-only one if any

    indices = representative[body.indices]
    indices[is_copy] = np.searchsorted(names, entry_block[is_copy] * size + body.indices[is_copy])
    cost = problem.cost[origin] / np.maximum(holders[origin], 1)
    cost[len(names) :] *= holders[origin[len(names) :]] == 0
    inner = Problem(
        cost,
        problem.offset,
        sparse.csr_array((body.data, indices, body.indptr), shape=(len(rows), len(origin))),
        problem.row_lower[rows],
        problem.row_upper[rows],
        problem.lower[origin],
        problem.upper[origin],
        problem.integer[origin],
    )

    relaxed = np.flatnonzero(np.bincount(rows, minlength=problem.num_rows) == 0)
    body = problem.matrix[relaxed]
    moved = body.data, representative[body.indices], body.indptr
    copies = np.flatnonzero(holders[origin[: len(names)]] > 1)
    ends = np.column_stack((copies, representative[origin[copies]])).ravel()
    ties = np.tile([1.0, -1.0], len(copies)), ends, 2 * np.arange(len(copies) + 1)
    parts = [
        sparse.csr_array(moved, shape=(len(relaxed), len(origin))),
        sparse.csr_array(ties, shape=(len(copies), len(origin))),
    ]
    return BlockProblem(
        inner,
        column_starts=np.searchsorted(names, size * np.arange(num_blocks + 1)),
        row_starts=np.searchsorted(row_block, np.arange(num_blocks + 1)),
        coupling=sparse.csr_array(sparse.vstack(parts, format="csr")),
        coupling_lower=np.concatenate((problem.row_lower[relaxed], np.zeros(len(copies)))),
        coupling_upper=np.concatenate((problem.row_upper[relaxed], np.zeros(len(copies)))),
        origin=origin,
        representative=representative,
        row_origin=rows,
        coupling_origin=relaxed,
    )


def _rows_by_block(problem: Problem, partition: Partition) -> tuple[Ints, Ints]:
    """The rows of all blocks, in block order, and the block of each; shared rows may recur."""
    rows = np.flatnonzero(partition.row_block >= 0)
    blocks = partition.row_block[rows].astype(np.int64)
    shared = np.flatnonzero(partition.row_block == SHARED)
    if len(shared):
        takers, taken = _takers(problem, partition, rows, shared)
        rows, blocks = np.concatenate((rows, shared[taken])), np.concatenate((blocks, takers))
    order = np.argsort(blocks, kind="stable")
    return rows[order], blocks[order]


def _takers(problem: Problem, partition: Partition, rows: Ints, shared: Ints) -> tuple[Ints, Ints]:
    """Pairs of a block and a shared row that it takes.

    A block takes a row that it has a column of, unless that needs a column which only other
    blocks use: in a scenario tree, each scenario so gets its own path and no more.
    """
    linking = problem.matrix[:, partition.linking].astype(bool).astype(float)
    membership = (np.ones(len(rows)), (partition.row_block[rows], np.arange(len(rows))))
    holds = sparse.csr_array(membership, shape=(partition.num_blocks, len(rows))) @ linking[rows]
    holds = holds.astype(bool).astype(float)
    pattern = linking[shared]
    in_use = (holds.sum(axis=0) > 0).astype(float)
    needed = pattern @ in_use
    while True:
        touching = (holds @ pattern.T).tocoo()
        if not touching.nnz:
            return touching.row, touching.col
        held = (holds.multiply(in_use).tocsr() @ pattern.T)[touching.row, touching.col]
        takes = held == needed[touching.col]
        pairs = touching.row[takes].astype(np.int64), touching.col[takes]
        taken = sparse.csr_array((np.ones(takes.sum()), pairs), shape=touching.shape)
        grown = (holds + taken @ pattern).astype(bool).astype(float)
        if grown.nnz == holds.nnz:
            return pairs
        holds = grown
