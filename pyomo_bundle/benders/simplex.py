"""Solve the blocks of a second stage at a first stage, and prove each one's value from its duals.

A row that holds one of a block's columns, such as output ≤ share × size, is a bound for the
simplex method. Each block starts from its last basis, and at first from its neighbour's.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Int8s, Ints, Range, Rows, signed
from pyomo_bundle.blocks.simplex import pivoting
from pyomo_bundle.blocks.simplex.pivoting import AT_LOWER, Lp, Workspace
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.certificates import CANCELLED, ROUNDED
from pyomo_bundle.structure.compiled_certificates import dual_bound
from pyomo_bundle.structure.rewrites.two_stage import SecondStage

PIVOTS = 10  # for each row and column, before a block is given up


class Answers(NamedTuple):
    x: Floats
    duals: Floats
    value: Floats  # of each block, proven, with the penalty; NaN where there is no answer
    violation: Floats  # the largest in each block

    @classmethod
    def of(cls, stage: SecondStage) -> "Answers":
        sizes = stage.inner.num_columns, stage.inner.num_rows, stage.num_blocks, stage.num_blocks
        return cls(*map(np.zeros, sizes))


class _Blocks(NamedTuple):
    """Indices count from the start of their block."""

    row_starts: Ints
    bound_starts: Ints
    column_starts: Ints
    rows: Rows
    columns: Rows  # without the rows that are bounds
    technology: Rows
    cost: Floats
    bounds: Range
    sides: Range
    place: Int8s
    edge: Floats
    has_basis: Flags
    stop: Flags


class _Scratch(NamedTuple):
    sides: Range
    lower_row: Ints  # that gives each column's bound, or -1
    upper_row: Ints
    crossing: Floats  # by how much its bounds cross
    sums: Floats2d


class Simplex:
    """Threads may solve different blocks at once, each with scratch space of its own."""

    def __init__(self, stage: SecondStage) -> None:
        inner, matrix = stage.inner, stage.inner.matrix
        row_starts, column_starts = stage.row_starts, stage.column_starts
        block = np.repeat(np.arange(stage.num_blocks), np.diff(row_starts))
        entries = np.diff(matrix.indptr[row_starts])
        rows = Rows.of(matrix)
        rows.indices[:] -= np.repeat(column_starts[:-1].astype(np.uint32), entries)
        general = np.flatnonzero(np.arange(inner.num_rows) < stage.bound_starts[block])
        columns = Rows.of(matrix[general].tocsc())
        columns.indices[:] = (general - row_starts[block[general]])[columns.indices]
        size = inner.num_columns + inner.num_rows
        self._blocks = _Blocks(
            *(row_starts, stage.bound_starts, column_starts),
            *(rows, columns, Rows.of(stage.technology)),
            *(inner.cost, Range(*inner.bounds), Range(*inner.row_bounds)),
            *(np.zeros(size, np.int8), np.ones(size), np.zeros(stage.num_blocks, np.bool_)),
            stop=np.zeros(1, np.bool_),
        )
        self._largest = [
            int(n.max(initial=0)) for n in (np.diff(row_starts), np.diff(column_starts), entries)
        ]

    def scratch(self) -> tuple[Workspace, _Scratch]:
        m, n, nonzeros = self._largest
        sides, sources = Range(np.zeros(m), np.zeros(m)), np.zeros((2, n), np.int64)
        own = _Scratch(sides, sources[0], sources[1], np.zeros(n), np.zeros((2, n)))
        return Workspace.with_room(m, n, nonzeros), own

    def interrupt(self, interrupted: bool) -> None:
        """Meanwhile, the solves on other threads give up at once."""
        self._blocks.stop[0] = interrupted

    def solve(
        self,
        blocks: Ints,
        x: Floats,
        penalty: float,
        scratch: tuple[Workspace, _Scratch],
        answers: Answers,
    ) -> float:
        """Returns the work, in entries of vectors and matrices that were gone through."""
        return _solve(self._blocks, blocks, x, penalty, *scratch, answers)


@kernel
def _solve(
    data: _Blocks,
    blocks: Ints,
    x: Floats,
    penalty: float,
    work: Workspace,
    scratch: _Scratch,
    answers: Answers,
) -> float:
    effort, last = 0.0, _lp(data, blocks[0])
    for block in blocks:
        lp = _lp(data, block)
        _load(data, block, lp, x, penalty, work, scratch)
        if not data.has_basis[block] and block != blocks[0] and (lp.m, lp.n) == (last.m, last.n):
            for j in range(lp.m + lp.n):
                lp.place[j], lp.edge[j] = last.place[j], last.edge[j]
            data.has_basis[block] = True
        answers.value[block], last = np.nan, lp
        for attempt in range(0 if data.has_basis[block] else 1, 2):
            if attempt:
                pivoting.reset(lp)
            most = PIVOTS * (lp.m + lp.n)
            pivots = pivoting.optimise(lp, work, most, data.stop)
            nonzeros = lp.rows.starts[lp.m] - lp.rows.starts[0]
            effort += 10 * (lp.m + lp.n + nonzeros) + (10 * lp.m + nonzeros // 2) * abs(pivots)
            if pivots >= 0 and _answer(data, block, lp, work, scratch, answers):
                break
        data.has_basis[block] = True
    return effort


@inner_kernel
def _lp(data: _Blocks, block: int) -> Lp:
    row, column = data.row_starts[block], data.column_starts[block]
    return Lp(
        data.bound_starts[block] - row,
        data.column_starts[block + 1] - column,
        Rows(data.rows.starts[row:], data.rows.indices, data.rows.values),
        Rows(data.columns.starts[column:], data.columns.indices, data.columns.values),
        data.place[row + column :],
        data.edge[row + column :],
    )


@inner_kernel
def _load(
    data: _Blocks, block: int, lp: Lp, x: Floats, penalty: float, work: Workspace, scratch: _Scratch
) -> None:
    """Bounds that cross are swapped: between them the penalty is constant."""
    cost, lower, upper, price = work.variables[:4]
    row, column, (starts, indices, entries) = (
        data.row_starts[block],
        data.column_starts[block],
        data.technology,
    )
    for j in range(lp.n):
        cost[j], price[j] = data.cost[column + j], penalty + 2 * abs(data.cost[column + j])
        lower[j], upper[j] = data.bounds.lower[column + j], data.bounds.upper[column + j]
        scratch.lower_row[j] = scratch.upper_row[j] = -1
    for i in range(data.row_starts[block + 1] - row):
        used = 0.0
        for p in range(np.uint64(starts[row + i]), np.uint64(starts[row + i + 1])):
            used += entries[p] * x[indices[p]]
        least, most = data.sides.lower[row + i] - used, data.sides.upper[row + i] - used
        scratch.sides.lower[i], scratch.sides.upper[i] = least, most
        if i < lp.m:
            j = lp.n + i
            cost[j], price[j], lower[j], upper[j] = 0.0, penalty, -most, -least
            continue
        j, entry = signed(lp.rows.indices[lp.rows.starts[i]]), lp.rows.values[lp.rows.starts[i]]
        least, most = min(least / entry, most / entry), max(least / entry, most / entry)
        if least > lower[j]:
            lower[j], scratch.lower_row[j] = least, i
        if most < upper[j]:
            upper[j], scratch.upper_row[j] = most, i
    for j in range(lp.n):
        scratch.crossing[j] = lower[j] - upper[j]
        lower[j], upper[j] = min(lower[j], upper[j]), max(lower[j], upper[j])


@inner_kernel
def _answer(
    data: _Blocks, block: int, lp: Lp, work: Workspace, scratch: _Scratch, answers: Answers
) -> bool:
    """Says whether the duals prove the solution's value."""
    cost, lower, upper, price, value, reduced, terms = work.variables[:7]
    first, last = data.column_starts[block], data.column_starts[block + 1]
    duals = answers.duals[data.row_starts[block] : data.row_starts[block + 1]]
    for i in range(len(duals)):
        duals[i] = work.basics.duals[i] if i < lp.m else 0.0
    objective = size = violation = 0.0
    for j in range(lp.n + lp.m):
        excess = max(lower[j] - value[j], value[j] - upper[j], 0.0)
        if j < lp.n:
            answers.x[first + j] = value[j]
            slope = reduced[j] if lp.place[j] >= AT_LOWER else -lp.place[j] * price[j]
            slope, both = slope * (abs(slope) > ROUNDED * terms[j]), 0.0
            if scratch.crossing[j] > pivoting.PRIMAL_TOLERANCE:
                both, excess = max(price[j] - abs(slope), 0.0), excess + scratch.crossing[j]
            _credit(lp.rows, scratch.lower_row[j], max(slope, 0.0) + both, duals)
            _credit(lp.rows, scratch.upper_row[j], min(slope, 0.0) - both, duals)
        objective += cost[j] * value[j] + price[j] * excess * (excess > pivoting.PRIMAL_TOLERANCE)
        size += abs(cost[j] * value[j]) + price[j] * excess + abs(reduced[j] * value[j])
        violation = max(violation, excess)
    for i in range(len(duals)):
        side = scratch.sides.lower[i] if duals[i] > 0.0 else scratch.sides.upper[i]
        duals[i] = duals[i] if abs(side) < np.inf else 0.0
    bounds = data.bounds.lower[first:last], data.bounds.upper[first:last]
    costs, near = data.cost[first:last], answers.x[first:last]
    bound = dual_bound(lp.rows, scratch.sides, costs, *bounds, duals, near, scratch.sums)
    if not objective - bound <= CANCELLED * (1.0 + size):
        return False
    answers.value[block], answers.violation[block] = bound, violation
    return True


@inner_kernel
def _credit(rows: Rows, row: int, reduced_cost: float, duals: Floats) -> None:
    if row >= 0:
        duals[row] += reduced_cost / rows.values[rows.starts[row]]
