"""The inverse of a sparse basis, as a product of elementary matrices (etas).

The variables are the n columns, and then a unit column for each of the m rows. Triangular parts of
the basis go in as they are. Only the few columns that spoil the triangle, the spikes, fill in.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints, Rows, UInt32s, UInt64s, signed
from pyomo_bundle.compiling.kernel import inner_kernel

ZERO = 1e-14  # smaller entries of a transformed column are rounding errors
SINGULAR = 1e-9
STABLE = 0.01  # of the column's largest entry, for a pivot within the triangle


class Inverse(NamedTuple):
    size: Ints  # the number of etas, in an array so that kernels can change it
    pivot_row: UInt32s
    pivot_factor: Floats
    starts: UInt64s
    rows: UInt32s
    values: Floats
    head: Ints  # the basic variable of each row, or -1

    @classmethod
    def with_room(cls, num_rows: int, etas: int, entries: int) -> "Inverse":
        return cls(
            np.zeros(1, np.int64),
            np.zeros(etas, np.uint32),
            np.zeros(etas),
            np.zeros(etas + 1, np.uint64),
            np.zeros(entries, np.uint32),
            np.zeros(entries),
            np.zeros(num_rows, np.int64),
        )


class Peeling(NamedTuple):
    """Scratch space for finding the triangles."""

    active: Flags  # the basic columns that have no place yet
    column_count: Ints
    row_count: Ints
    stack: Ints
    last_rows: Ints  # of the triangle that is applied last
    spikes: Ints
    dense: Floats

    @classmethod
    def with_room(cls, size: int) -> "Peeling":
        kinds = np.bool_, *[np.int64] * 5, np.float64
        return cls._make(np.zeros(size, kind) for kind in kinds)


@inner_kernel
def solve(inverse: Inverse, vector: Floats) -> None:
    size, pivot_row, pivot_factor, starts, rows, values, _ = inverse
    for eta in range(size[0]):
        if vector[pivot_row[eta]] != 0.0:
            amount = vector[pivot_row[eta]] * pivot_factor[eta]
            vector[pivot_row[eta]] = amount
            for p in range(starts[eta], starts[eta + 1]):
                vector[rows[p]] -= amount * values[p]


@inner_kernel
def solve_transposed(inverse: Inverse, vector: Floats) -> None:
    size, pivot_row, pivot_factor, starts, rows, values, _ = inverse
    p = starts[size[0]]
    for eta in range(size[0] - 1, -1, -1):
        total = vector[pivot_row[eta]]
        while p > starts[eta]:
            p -= np.uint64(1)
            total -= values[p] * vector[rows[p]]
        vector[pivot_row[eta]] = total * pivot_factor[eta]


@inner_kernel
def add_column(columns: Rows, n: int, variable: int, amount: float, vector: Floats) -> None:
    if variable >= n:
        vector[variable - n] += amount
    else:
        for p in range(columns.starts[variable], columns.starts[variable + 1]):
            vector[columns.indices[p]] += amount * columns.values[p]


@inner_kernel
def replace_column(inverse: Inverse, m: int, row: int, variable: int, transformed: Floats) -> None:
    """There must be room for m entries. Leaves `transformed` zero."""
    size, pivot_row, pivot_factor, starts, rows, values, head = inverse
    eta, p = size[0], starts[size[0]]
    pivot_row[eta], pivot_factor[eta], head[row] = row, 1.0 / transformed[row], variable
    transformed[row] = 0.0
    for i in range(m):
        rows[p], values[p] = i, transformed[i]
        p += np.uint64(abs(transformed[i]) > ZERO)
        transformed[i] = 0.0
    starts[eta + 1], size[0] = p, eta + 1


@inner_kernel
def has_room(inverse: Inverse, entries: int) -> bool:
    used = signed(inverse.starts[inverse.size[0]])
    return bool(used + entries < len(inverse.values))


@inner_kernel
def factorise(inverse: Inverse, rows: Rows, columns: Rows, m: int, n: int, work: Peeling) -> bool:
    """Of the variables that `work.active` marks. Unit columns stand in for dependent ones."""
    active, head, dense = work.active, inverse.head, work.dense
    inverse.size[0] = 0
    for i in range(m):
        head[i] = n + i if active[n + i] else -1
    num_last = _peel_columns(rows, columns, n, head, work)
    for s in range(_peel_rows(inverse, rows, columns, m, n, work)):
        add_column(columns, n, work.spikes[s], 1.0, dense)
        solve(inverse, dense)
        best, largest = -1, SINGULAR
        for i in range(m):
            if head[i] < 0 and abs(dense[i]) > largest:
                best, largest = i, abs(dense[i])
        if best >= 0 and has_room(inverse, m + columns.starts[n] - columns.starts[0]):
            replace_column(inverse, m, best, work.spikes[s], dense)
        else:
            for i in range(m):
                dense[i] = 0.0
            if best >= 0:
                return False
    for s in range(num_last - 1, -1, -1):
        _append(inverse, columns, work.last_rows[s], head[work.last_rows[s]])
    for i in range(m):
        head[i] = n + i if head[i] < 0 else head[i]
    return True


@inner_kernel
def _append(inverse: Inverse, columns: Rows, row: int, column: int) -> None:
    size, pivot_row, pivot_factor, starts, rows, values, head = inverse
    eta, q = size[0], starts[size[0]]
    for p in range(columns.starts[column], columns.starts[column + 1]):
        if columns.indices[p] == row:
            pivot_factor[eta] = 1.0 / columns.values[p]
        else:
            rows[q], values[q] = columns.indices[p], columns.values[p]
            q += np.uint64(1)
    pivot_row[eta], starts[eta + 1], size[0], head[row] = row, q, eta + 1, column


@inner_kernel
def _peel_columns(rows: Rows, columns: Rows, n: int, head: Ints, work: Peeling) -> int:
    """Give each column that has one open row that row. Returns their number."""
    active, count, stack = work.active, work.column_count, work.stack
    top = placed = 0
    for j in range(n):
        if active[j]:
            count[j] = 0
            for p in range(columns.starts[j], columns.starts[j + 1]):
                count[j] += head[columns.indices[p]] < 0
            stack[top] = j
            top += count[j] == 1
    while top:
        top -= 1
        j = stack[top]
        for p in range(columns.starts[j], columns.starts[j + 1]):
            i = columns.indices[p]
            if head[i] < 0:
                head[i], active[j], work.last_rows[placed] = j, False, i
                placed += 1
                for q in range(rows.starts[i], rows.starts[i + 1]):
                    other = rows.indices[q]
                    count[other] -= 1
                    stack[top] = other
                    top += active[other] and count[other] == 1
    return placed


@inner_kernel
def _peel_rows(inverse: Inverse, rows: Rows, columns: Rows, m: int, n: int, work: Peeling) -> int:
    """Give each row that has one open column that column. Returns the number of spikes."""
    active, count, stack, head = work.active, work.row_count, work.stack, inverse.head
    top = spikes = first = 0
    for i in range(m):
        count[i] = 0
        for q in range(rows.starts[i], rows.starts[i + (head[i] < 0)]):
            count[i] += active[rows.indices[q]]
        stack[top] = i
        top += count[i] == 1
    while True:
        if top:
            top -= 1
            row = stack[top]
        else:  # the shortest row loses its longest column
            while first < m and count[first] <= 0:
                first += 1
            if first == m:
                return spikes
            row = first
            for i in range(first, m):
                if 0 < count[i] < count[row]:
                    row = i
                if count[row] == 2:
                    break
        column, pivot, largest = -1, 0.0, 0.0
        for q in range(rows.starts[row], rows.starts[row + 1]):
            j = signed(rows.indices[q])
            if active[j] and (column < 0 or work.column_count[j] > work.column_count[column]):
                column, pivot = j, abs(rows.values[q]) * (count[row] == 1)
        if column < 0:
            continue
        active[column] = False
        for p in range(columns.starts[column], columns.starts[column + 1]):
            i = columns.indices[p]
            largest = max(largest, abs(columns.values[p]) * (head[i] < 0))
            count[i] -= 1
            stack[top] = i
            top += count[i] == 1
        if pivot >= STABLE * largest:
            _append(inverse, columns, row, column)
        else:
            work.spikes[spikes] = column
            spikes += 1
