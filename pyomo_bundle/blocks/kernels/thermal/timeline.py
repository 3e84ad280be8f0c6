"""Find a unit's periods in its matrix, and put its decisions in order.

The continuous columns must fall into small groups that share no row but ramps, such as the output,
fuel and reserve of one period. Such a group is a dispatch. A step decides a binary or a dispatch.
Steps run back in time where ramps show its direction, which gives start-up costs far fewer states.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.matrices import activity_range, reduce_rows, scale_columns, scale_rows
from pyomo_bundle.structure.problem import Bounds, Problem

MAX_DISPATCH = 40  # rows and columns
MAX_DENSE = 1000  # columns whose eigenvectors are quick to find
SMOOTHINGS = 30


@dataclass(frozen=True, eq=False)
class Timeline:
    """Dispatches are numbered in the order of time; -1 marks the binaries and their own rows."""

    rows: Ints  # all but the totals and those across many dispatches, by dispatch
    row_dispatch: Ints  # of those; a ramp belongs to the later of its two
    column_dispatch: Ints
    step: Ints  # of each column
    is_level: Flags  # the column of each dispatch that its ramps hold most often

    @classmethod
    def of(cls, unit: Problem, bounds: Bounds, totals: Flags) -> "Timeline | None":
        pattern = unit.matrix.astype(bool).astype(float)
        for ties in ~totals, ~totals & ~_ramps(unit, bounds):
            dispatch = _dispatches(pattern[np.flatnonzero(ties)], unit.integer)
            touched = (pattern @ _members(dispatch)).astype(bool).astype(float)
            reach = np.diff(touched.indptr)
            sizes = np.bincount(dispatch + 1)[1:] + (reach == 1) @ touched
            if sizes.max(initial=0) <= MAX_DISPATCH:
                rows = np.flatnonzero(~totals & (reach <= 2))
                return cls._ordered(rows, pattern[rows], touched[rows], dispatch, bounds)
        return None

    @classmethod
    def _ordered(
        cls,
        rows: Ints,
        pattern: sparse.csr_array,
        touched: sparse.csr_array,
        dispatch: Ints,
        bounds: Bounds,
    ) -> "Timeline":
        is_ramp = np.diff(touched.indptr) == 2
        in_ramps = (is_ramp @ pattern) * (dispatch >= 0) * np.isfinite(bounds[1] - bounds[0])
        order = np.lexsort((-pattern.sum(axis=0), -in_ramps))
        is_level = np.zeros(len(dispatch), bool)
        is_level[order[np.unique(dispatch[order], return_index=True)[1]]] = True
        is_level &= in_ramps > 0
        step = _steps(pattern, touched, dispatch, is_level)
        of_column = np.full(len(dispatch), -1)
        of_column[dispatch >= 0] = np.unique(-step[dispatch >= 0], return_inverse=True)[1]
        of_row = reduce_rows(pattern, np.maximum, of_column[pattern.indices], -1).astype(np.int64)
        order = np.argsort(of_row, kind="stable")
        return cls(rows[order], of_row[order], of_column, step, is_level)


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


def _ramps(unit: Problem, bounds: Bounds) -> Flags:
    """Rows that can be slack while nothing is produced. With binaries they hold a difference."""
    matrix, idle = unit.matrix, np.clip(0.0, *unit.bounds)
    least, most = activity_range(matrix, tuple(np.where(unit.integer, unit.bounds, idle)))
    is_slack = (
        (unit.row_lower < most) & (least < unit.row_upper) & (unit.row_lower < unit.row_upper)
    )
    is_output = ~unit.integer & np.isfinite(bounds[1] - bounds[0])
    is_difference = ((matrix > 0) @ is_output) & ((matrix < 0) @ is_output)
    return is_slack & (is_difference | ~(matrix.astype(bool) @ unit.integer))


def _dispatches(pattern: sparse.csr_array, integer: Flags) -> Ints:
    """That of each column."""
    continuous = pattern[:, np.flatnonzero(~integer)]
    part = connected_components(_bipartite(continuous), directed=False)[1]
    of_column = np.full(len(integer), -1)
    of_column[~integer] = np.unique(part[pattern.shape[0] :], return_inverse=True)[1]
    return of_column


def _members(group: Ints) -> sparse.csr_array:
    """A row for each item, with a 1 for its group unless that is -1."""
    items = np.flatnonzero(group >= 0)
    shape = len(group), group.max(initial=-1) + 1
    return sparse.csr_array((np.ones(len(items)), (items, group[items])), shape)


def _steps(
    pattern: sparse.csr_array, touched: sparse.csr_array, dispatch: Ints, is_level: Flags
) -> Ints:
    """Each dispatch follows the last binary in its rows, and the next one along its ramps."""
    count, is_ramp = touched.shape[1], np.diff(touched.indptr) == 2
    within = reduce_rows(touched, np.maximum, touched.indices, -1)
    group = np.where((within < 0) | is_ramp, count + np.arange(len(within)), within)
    binaries, linked = np.flatnonzero(dispatch < 0), dispatch[is_level]
    own, ramps = pattern[:, binaries], touched[np.flatnonzero(is_ramp)][:, linked]
    items = sparse.hstack((own, touched[:, linked]), format="csr")
    groups = sparse.csr_array(_members(group).T @ items).astype(bool).astype(float)
    rank, place = np.argsort(_along_the_chain(groups)), np.full(count, -1)
    place[linked] = _untangled(ramps, rank[len(binaries) :])
    # A ramp's other terms, such as reserve, tell which of its dispatches is later in time.
    others = scale_columns(pattern, np.where(is_level, 0.0, 1.0)) @ _members(dispatch)
    if (others @ place - others.sum(axis=1) * (touched @ place) / 2)[is_ramp].sum() > 0:
        rank, place[linked] = len(rank) - 1 - rank, len(rank) - 1 - place[linked]
    turn, ready = np.argsort(np.argsort(place, kind="stable")), np.full(count + 1, -1)
    owner = reduce_rows(touched, np.minimum, turn[touched.indices], -1).astype(int)
    np.maximum.at(ready, owner, reduce_rows(own, np.maximum, rank[own.indices], -1))
    ready[count - len(linked) : count] = np.maximum.accumulate(ready[count - len(linked) : count])
    turns = np.append(turn, -1)[dispatch]
    moment = ready[turns] + 0.5
    moment[binaries] = rank[: len(binaries)]
    # Dispatches that are ready together still take a step each.
    return np.unique(2 * moment * (count + 1) + turns, return_inverse=True)[1]


def _untangled(ramps: sparse.csr_array, place: Ints) -> Ints:
    """The same places, dealt out along each chain of ramps. Long rows may have swapped some."""
    if not len(place):
        return place
    part = connected_components(ramps.T @ ramps, directed=False)[1]
    along = np.argsort(_along_the_chain(ramps))
    centred = along - (np.bincount(part, along) / np.bincount(part))[part]
    along = np.where(np.bincount(part, centred * place)[part] < 0, -along, along)
    dealt = np.empty_like(place)
    dealt[np.lexsort((along, part))] = place[np.lexsort((place, part))]
    return dealt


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
