"""The problem as a first stage and blocks that are independent once the first stage is fixed.

A coupling row becomes a first-stage row over shares: each block gets a column that says how much of
the row it may use.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.matrices import activity_range, reduce_rows
from pyomo_bundle.structure.partition import COUPLING, LINKING, SHARED, Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.presolve import Presolved, is_worth_presolving


@dataclass(frozen=True, eq=False)
class SecondStage:
    """Blocks with rows row_lower ≤ matrix y + technology x ≤ row_upper, for a first stage x."""

    inner: Problem
    technology: sparse.csr_array
    row_starts: Ints
    bound_starts: Ints  # each block ends with the rows that hold only one of its columns
    column_starts: Ints

    @property
    def num_blocks(self) -> int:
        return len(self.bound_starts)

    @cached_property
    def supports(self) -> Ints:
        """How many of the first stage's columns each block sees."""
        block = np.repeat(np.arange(self.num_blocks), np.diff(self.row_starts))
        uses, width = self.technology.tocoo(), max(self.technology.shape[1], 1)
        pairs = np.unique(block[uses.row] * width + uses.col)
        return np.bincount(pairs // width, minlength=self.num_blocks)

    def rows(self, blocks: slice) -> slice:
        return slice(int(self.row_starts[blocks.start]), int(self.row_starts[blocks.stop]))

    def columns(self, blocks: slice) -> slice:
        return slice(int(self.column_starts[blocks.start]), int(self.column_starts[blocks.stop]))

    def part(self, blocks: slice) -> "SecondStage":
        rows, columns, ends = self.rows(blocks), self.columns(blocks), slice(blocks.start, None)
        count = blocks.stop - blocks.start
        return SecondStage(
            _part(self.inner, rows, columns),
            self.technology[rows],
            self.row_starts[ends][: count + 1] - rows.start,
            self.bound_starts[blocks] - rows.start,
            self.column_starts[ends][: count + 1] - columns.start,
        )


@dataclass(frozen=True, eq=False)
class TwoStage:
    first: Problem  # with the objective's constant
    second: SecondStage
    presolved: Presolved
    # The first stage's rows or columns and then the second's, as numbered in the presolved problem.
    # The numbers of shares, and of the rows that hold blocks to them, follow that problem's.
    rows: Ints
    columns: Ints
    shares: sparse.csr_array  # what each one stands for, in the presolved problem's columns

    @classmethod
    def of(cls, full: Problem, partition: Partition) -> "TwoStage":
        presolved = Presolved.of(full, thorough=is_worth_presolving(full, partition))
        problem, row_block = presolved.problem, partition.row_block[presolved.rows]
        linking = partition.column_block[presolved.columns] == LINKING
        column_block = _column_blocks(problem.matrix, row_block, linking)
        row_block = _with_chains(problem.matrix, row_block, column_block)
        column_block = _column_blocks(problem.matrix, row_block, column_block == LINKING)
        problem, row_block, shares = _with_shares(problem, row_block, column_block)
        column_block = np.append(column_block, np.full(shares.shape[0], LINKING))

        matrix = problem.matrix
        own = reduce_rows(matrix, np.add, (column_block >= 0)[matrix.indices].astype(int), 0)
        top, left = _distinct(problem, np.flatnonzero(own == 0)), np.flatnonzero(column_block < 0)
        row_key = np.where(own == 0, -1, 2 * row_block + (own == 1))
        rows = np.argsort(row_key, kind="stable")[np.count_nonzero(own == 0) :]
        columns = np.argsort(column_block, kind="stable")[len(left) :]
        blocks = np.unique(column_block[columns])
        body = _part(problem, rows, slice(None))
        second = SecondStage(
            _part(body, slice(None), columns),
            body.matrix[:, left],
            np.append(np.searchsorted(row_key[rows], 2 * blocks), len(rows)),
            np.searchsorted(row_key[rows], 2 * blocks + 1),
            np.append(np.searchsorted(column_block[columns], blocks), len(columns)),
        )
        first = replace(_part(problem, top, left), offset=problem.offset)
        return cls(first, second, presolved, np.append(top, rows), np.append(left, columns), shares)

    def apply(self, x: Floats) -> Floats:
        """The first stage of a point of the whole problem."""
        x = x[self.presolved.columns]
        return np.append(x, self.shares @ x)[self.columns[: self.first.num_columns]]

    def invert(self, first: Floats, second: Floats) -> Floats:
        x = np.empty(len(self.columns))
        x[self.columns] = np.append(first, second)
        return self.presolved.invert(x[: self.presolved.problem.num_columns])

    def invert_duals(self, first: Floats, second: Floats) -> Floats:
        count = self.presolved.problem.num_rows
        duals = np.zeros(count + self.shares.shape[0])
        duals[self.rows] = np.append(first, second)
        return self.presolved.invert_duals(duals[:count])


def _part(problem: Problem, rows: Ints | slice, columns: Ints | slice) -> Problem:
    return Problem(
        problem.cost[columns],
        0.0,
        problem.matrix[rows, :][:, columns],
        problem.row_lower[rows],
        problem.row_upper[rows],
        problem.lower[columns],
        problem.upper[columns],
        problem.integer[columns],
    )


def _column_blocks(matrix: sparse.csr_array, row_block: Ints, linking: Flags) -> Ints:
    """The one block whose rows hold each column. All other columns are linking."""
    label = np.repeat(row_block, np.diff(matrix.indptr))
    column, label = matrix.indices[label != COUPLING], label[label != COUPLING]
    block = np.full(matrix.shape[1], LINKING)
    block[column] = label
    block[column[block[column] != label]] = LINKING
    return np.where(linking | (block == SHARED), LINKING, block)


def _with_chains(matrix: sparse.csr_array, row_block: Ints, column_block: Ints) -> Ints:
    """A coupling row that is in one block but for one column, as of a storage, joins that block."""
    coupling = np.flatnonzero(row_block == COUPLING)
    row, block, piece = _pieces(matrix[coupling], column_block)
    size = np.bincount(piece[piece >= 0], minlength=len(row))
    others = np.bincount(row, size)[row] - size
    row_block = row_block.copy()
    row_block[coupling[row[others <= 1]]] = block[others <= 1]
    return row_block


def _pieces(rows: sparse.csr_array, column_block: Ints) -> tuple[Ints, Ints, Ints]:
    """The pairs of a row and a block that it has columns of, and each entry's pair or -1."""
    count, block = column_block.max(initial=0) + 1, column_block[rows.indices]
    row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    piece = np.full(rows.nnz, -1)
    pairs, piece[block >= 0] = np.unique((row * count + block)[block >= 0], return_inverse=True)
    return pairs // count, pairs % count, piece


def _with_shares(
    problem: Problem, row_block: Ints, column_block: Ints
) -> tuple[Problem, Ints, sparse.csr_array]:
    coupling = np.flatnonzero(row_block == COUPLING)
    body = problem.matrix[coupling]
    row, block, piece = _pieces(body, column_block)
    count, inside = len(row), piece >= 0
    places = piece[inside], body.indices[inside]
    shares = sparse.csr_array((body.data[inside], places), shape=(count, problem.num_columns))
    if not count:
        return problem, row_block, shares
    sums = sparse.csr_array(
        (np.ones(count), (coupling[row], np.arange(count))), shape=(problem.num_rows, count)
    )
    parts = [[problem.matrix - sums @ shares, sums], [shares, -sparse.eye_array(count)]]
    has_lower, has_upper = (np.isfinite(side[coupling[row]]) for side in problem.row_bounds)
    least, most = activity_range(shares, problem.bounds)
    extended = Problem(
        np.append(problem.cost, np.zeros(count)),
        problem.offset,
        sparse.csr_array(sparse.block_array(parts, format="csr")),
        np.append(problem.row_lower, np.where(has_lower, 0.0, -np.inf)),
        np.append(problem.row_upper, np.where(has_upper, 0.0, np.inf)),
        np.append(problem.lower, np.where(has_upper, least, -np.inf)),
        np.append(problem.upper, np.where(has_lower, most, np.inf)),
        np.append(problem.integer, np.zeros(count, bool)),
    )
    return extended, np.append(row_block, block), shares


def _distinct(problem: Problem, rows: Ints) -> Ints:
    """Scenarios often repeat the first stage's rows."""
    probes = np.random.default_rng(0).uniform(1, 2, (problem.num_columns, 2))
    keys = np.column_stack(
        (problem.matrix[rows] @ probes, *(side[rows] for side in problem.row_bounds))
    )
    return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
