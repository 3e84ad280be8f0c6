"""Find a unit's periods in its matrix, and put its decisions in the order of time.

The continuous columns must fall into small groups that share no row, such as the output, fuel and
reserve of one period. Such a group is a dispatch. A step decides one binary or one dispatch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.matrices import reduce_rows, scale_rows
from pyomo_bundle.structure.problem import Problem

MAX_DISPATCH = 40  # rows and columns
MAX_DENSE = 1000  # columns whose eigenvectors are quick to find
SMOOTHINGS = 30


@dataclass(frozen=True, eq=False)
class Timeline:
    """Dispatches are numbered from 0, and -1 marks the binaries and the rows of binaries only."""

    rows: Ints  # all but the ramps and the totals, by dispatch
    row_dispatch: Ints  # of those
    column_dispatch: Ints
    step: Ints  # of each column

    @classmethod
    def of(cls, unit: Problem, totals: Flags) -> "Timeline | None":
        for rows in np.flatnonzero(~totals), np.flatnonzero(~totals & ~_ramps(unit)):
            pattern = unit.matrix[rows].astype(bool).astype(float)
            row_dispatch, column_dispatch = _dispatches(pattern, unit.integer)
            sizes = np.bincount(np.append(row_dispatch, column_dispatch) + 1)[1:]
            if sizes.max(initial=0) <= MAX_DISPATCH:
                order = np.argsort(row_dispatch, kind="stable")
                step = _steps(pattern, row_dispatch, column_dispatch)
                return cls(rows[order], row_dispatch[order], column_dispatch, step)
        return None


def far_reaching(unit: Problem) -> Flags:
    """The rows of binaries that span more than half of the horizon.

    They are short cuts that spoil distances in the graph, but hardly its slowest vibration.
    """
    pattern = unit.matrix.astype(bool).astype(float)
    if unit.num_columns > MAX_DENSE:
        return np.zeros(unit.num_rows, bool)
    pull = (pattern.T @ scale_rows(pattern, np.maximum(pattern.sum(axis=1), 1) ** -2.0)).toarray()
    part = connected_components(pull, directed=False)[1]
    main, rank = np.flatnonzero(part == np.bincount(part).argmax()), np.zeros(len(part))
    pull = pull[np.ix_(main, main)]
    vibration = eigh(laplacian(pull), np.diag(pull.sum(axis=1) + EPSILON))[1][:, :2]
    rank[main] = np.argsort(np.argsort(vibration[:, -1]))
    first, last = (
        reduce_rows(pattern, end, rank[pattern.indices], 0.0) for end in (np.minimum, np.maximum)
    )
    return (2 * (last - first) > len(main)) & (pattern @ ~unit.integer == 0)


def _ramps(unit: Problem) -> Flags:
    """Rows without binaries that are slack while nothing is produced."""
    idle = unit.matrix @ np.clip(0.0, *unit.bounds)
    binaries = unit.matrix.astype(bool) @ unit.integer
    return ~binaries & (unit.row_lower < idle) & (idle < unit.row_upper)


def _dispatches(pattern: sparse.csr_array, integer: Flags) -> tuple[Ints, Ints]:
    """That of each row, and that of each column."""
    continuous = pattern[:, np.flatnonzero(~integer)]
    part = connected_components(_bipartite(continuous), directed=False)[1]
    of_column = np.full(len(integer), -1)
    of_column[~integer] = np.unique(part[pattern.shape[0] :], return_inverse=True)[1]
    of_row = reduce_rows(pattern, np.maximum, of_column[pattern.indices], -1)
    return of_row.astype(np.int64), of_column


def _steps(pattern: sparse.csr_array, row_dispatch: Ints, column_dispatch: Ints) -> Ints:
    """Each dispatch follows the last binary in its rows."""
    binaries, count = np.flatnonzero(column_dispatch < 0), column_dispatch.max() + 1
    rows = np.arange(len(row_dispatch))
    group = np.where(row_dispatch < 0, count + rows, row_dispatch)
    merged = sparse.csr_array((np.ones(len(rows)), (group, rows)), (count + len(rows), len(rows)))
    groups = sparse.csr_array(merged @ pattern[:, binaries]).astype(bool).astype(float)
    rank = np.argsort(_along_the_chain(groups))
    ready = reduce_rows(groups, np.maximum, rank[groups.indices], -1)[:count]
    moment = np.append(ready + 0.5, 0.0)[column_dispatch]
    moment[binaries] = rank
    # Dispatches that are ready together still take a step each.
    return np.unique(2 * moment * (count + 1) + column_dispatch, return_inverse=True)[1]


def _along_the_chain(groups: sparse.csr_array) -> Ints:
    """The columns in an order that keeps each row's together, if the rows form a chain.

    The distance from one end is coarse where rows are long, so each column then moves to the
    middle of its rows, and the short rows pull hardest.
    """
    graph, first = _bipartite(groups), groups.shape[0]
    part = connected_components(graph, directed=False)[1][first:]
    place = np.zeros(len(part))
    for _ in range(2):
        order = np.lexsort((-place, part))
        ends = first + order[np.unique(part[order], return_index=True)[1]]
        place = dijkstra(graph, False, ends, unweighted=True, min_only=True)[first:]
    length = np.maximum(np.diff(groups.indptr), 1)
    by_column, pull = sparse.csr_array(groups.T), 1.0 / length**2
    total: Floats = np.maximum(by_column @ pull, pull.min(initial=1.0))
    for _ in range(SMOOTHINGS):
        place = by_column @ (pull * (groups @ place) / length) / total
    return np.lexsort((place, part))


def _bipartite(pattern: sparse.csr_array) -> sparse.csr_array:
    """Of the rows, and then the columns."""
    m, n = pattern.shape
    starts = np.append(pattern.indptr, np.full(n, pattern.nnz)).astype(np.int32)
    heads = (pattern.indices + m).astype(np.int32)
    return sparse.csr_array((pattern.data, heads, starts), (m + n, m + n))
