"""Round integers one after another, each with all that the rows then imply."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints, Range, Rows, signed
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.parameters import DECIDED
from pyomo_bundle.structure.matrices import activity_range, reduce_rows
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.propagation import TOLERANCE

FAR = 1e7  # stands in for an infinite bound, in units in which values are about 1
SCANS = 300  # of each nonzero, at most
WORK = 3e-9  # seconds for each


class _Model(NamedTuple):
    rows: Rows
    columns: Rows
    sides: Range
    integer: Flags
    widest: Floats  # by how much one column can move each row


class _State(NamedTuple):
    bounds: Floats2d  # lower and upper
    room: Floats2d  # that the bounds leave each row, above its lower side and below its upper
    activity: Floats  # at the guide, as far as that is rounded
    waiting: Ints  # rows to look at
    is_waiting: Flags
    changed: Ints  # since the last decision: twice the column, and 1 for its upper bound
    before: Floats
    counts: Ints  # of those waiting, those changed, and the scans


def rounded_in_turn(
    problem: Problem, bounds: Bounds, x: Floats, order: Ints, upwards: bool, budget: Budget
) -> Bounds | None:
    """With these columns fixed, and the integers that follow. None at a dead end.

    Unless it is to go `upwards`, each goes the way that violates its rows less.
    """
    matrix, (lower, upper) = problem.matrix, np.clip(bounds, -FAR, FAR)
    spans = np.abs(matrix.data) * (upper - lower)[matrix.indices]
    model = _Model(
        Rows.of(matrix),
        Rows.of(sparse.csr_array(matrix.T)),
        Range(*problem.row_bounds),
        problem.integer,
        reduce_rows(matrix, np.maximum, spans, 0.0),
    )
    least, most = activity_range(matrix, (lower, upper))
    state = _State(
        np.array([lower, upper]),
        np.array([most - problem.row_lower, problem.row_upper - least]),
        matrix @ x,
        np.zeros(problem.num_rows, np.int64),
        np.zeros(problem.num_rows, bool),
        np.zeros(4 * len(x), np.int64),
        np.zeros(4 * len(x)),
        np.zeros(3, np.int64),
    )
    is_done = _round(model, state, x, order.astype(np.int64), upwards, SCANS * matrix.nnz)
    budget.charge(WORK * float(state.counts[2] + 10 * matrix.nnz))
    is_fixed = problem.integer & (state.bounds[0] == state.bounds[1])
    lower, upper = (np.where(is_fixed, state.bounds[0], each) for each in bounds)
    return (lower, upper) if is_done else None


@kernel
def _round(model: _Model, state: _State, x: Floats, order: Ints, upwards: bool, scans: int) -> bool:
    columns, bounds = model.columns, state.bounds
    for j in order:
        first, last = columns.starts[j], columns.starts[j + 1]
        value, lead = np.floor(x[j] + DECIDED), 0.0
        if x[j] - value > DECIDED:
            for p in range(first, last):
                row, entry = columns.indices[p], columns.values[p]
                down = state.activity[row] + entry * (value - x[j])
                up, low, high = down + entry, model.sides.lower[row], model.sides.upper[row]
                lead += (max(low - down, down - high, 0.0) - max(low - up, up - high, 0.0)) / abs(
                    entry
                )
            value += upwards or lead + DECIDED * (x[j] - value - 0.5) > 0.0
        value = min(max(value, bounds[0, j]), bounds[1, j])
        if bounds[0, j] < bounds[1, j] and not _decide(model, state, j, value):
            is_down = value == bounds[1, j] or (value > x[j] and value > bounds[0, j])
            value += -1.0 if is_down else 1.0
            if not _decide(model, state, j, value):
                return False
        for p in range(first, last):
            state.activity[columns.indices[p]] += columns.values[p] * (value - x[j])
        if state.counts[2] > scans:
            break
    return True


@inner_kernel
def _decide(model: _Model, state: _State, column: int, value: float) -> bool:
    """At a conflict, all is as it was."""
    rows, bounds, counts, holds = model.rows, state.bounds, state.counts, True
    counts[1] = 0
    for end in range(2):
        _narrow(model, state, column, end, value)
    while counts[0]:
        counts[0] -= 1
        row = state.waiting[counts[0]]
        state.is_waiting[row] = False
        for side in range(2 * holds):
            room = state.room[side, row] + TOLERANCE
            holds &= room >= 0.0
            if not holds or room >= model.widest[row]:
                continue
            counts[2] += rows.starts[row + 1] - rows.starts[row]
            for p in range(rows.starts[row], rows.starts[row + 1]):
                j, entry = signed(rows.indices[p]), rows.values[p]
                reach, span = room / abs(entry), bounds[1, j] - bounds[0, j]
                reach = np.floor(reach) if model.integer[j] else reach
                # A continuous column could shrink for ever in small steps.
                is_worth = model.integer[j] or (reach < 0.9 * span and span > 100 * TOLERANCE)
                if reach < span and is_worth and counts[1] < len(state.changed):
                    end = signed((entry > 0.0) == side)
                    _narrow(model, state, j, end, bounds[1 - end, j] + (2 * end - 1) * reach)
    for k in range(-1 if holds else counts[1] - 1, -1, -1):
        _shift(model, state, state.changed[k] // 2, state.changed[k] % 2, state.before[k])
    return holds


@inner_kernel
def _narrow(model: _Model, state: _State, column: int, end: int, value: float) -> None:
    counts, columns = state.counts, model.columns
    state.changed[counts[1]], state.before[counts[1]] = 2 * column + end, state.bounds[end, column]
    counts[1] += 1
    _shift(model, state, column, end, value)
    for row in columns.indices[columns.starts[column] : columns.starts[column + 1]]:
        if not state.is_waiting[row]:
            state.is_waiting[row], state.waiting[counts[0]] = True, row
            counts[0] += 1


@inner_kernel
def _shift(model: _Model, state: _State, column: int, end: int, value: float) -> None:
    columns, move = model.columns, (value - state.bounds[end, column]) * (1 - 2 * end)
    state.bounds[end, column] = value
    state.counts[2] += columns.starts[column + 1] - columns.starts[column]
    for p in range(columns.starts[column], columns.starts[column + 1]):
        side = signed((columns.values[p] > 0.0) != end)
        state.room[side, columns.indices[p]] -= abs(columns.values[p]) * move
