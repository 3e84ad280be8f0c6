"""The small LP of each period, for each right-hand side that the binaries can leave it."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints, Range, Rows
from pyomo_bundle.blocks.kernels import tableau
from pyomo_bundle.blocks.kernels.node_lp import NodeLp, certify
from pyomo_bundle.blocks.kernels.tableau import OUT_OF_WORK
from pyomo_bundle.blocks.kernels.thermal.diagram import Diagram
from pyomo_bundle.compiling.kernel import inner_kernel, kernel

WORK = 1e6  # multiplications for one LP, which only cycling uses up


class Dispatches(NamedTuple):
    """They are in the order of time."""

    step: Ints
    row_starts: Ints
    column_starts: Ints
    rows: Rows  # whose indices count from the first column of their dispatch
    earlier: Rows  # a ramp's terms in the dispatch before
    is_closed: Flags  # for each side: row i has 2i above and 2i + 1 below
    level: Ints  # the column that ramps tie to the dispatches around it, or -1
    outputs: Floats2d  # the optimum of each case


@kernel
def price_cases(
    every: Dispatches, diagram: Diagram, cost: Floats, bounds: Range, prices: Floats2d, own: NodeLp
) -> bool:
    """Put a proven bound on each case into `prices`. False if one is unbounded, or in doubt."""
    for dispatch in range(len(every.step)):
        left, right = every.column_starts[dispatch], every.column_starts[dispatch + 1]
        for j in range(left, right):
            low, high, price = bounds.lower[j], bounds.upper[j], cost[j]
            if low > high or price * (low if price > 0 else high) == -np.inf:
                return False
        lp = opened(every, dispatch, cost, bounds, own)
        for case in range(diagram.cases[dispatch]):
            set_sides(every, dispatch, diagram.rooms[case], cost[:0], lp)
            prices[every.step[dispatch], case] = bound = proven_bound(lp, own.cost)
            if not bound > -np.inf:
                return False
            for j in range((right - left) * (bound < np.inf)):
                every.outputs[case, left + j] = lp.state.value[j]
    return True


@kernel
def dispatch_at_levels(
    every: Dispatches, rooms: Floats2d, choices: Ints, cost: Floats, bounds: Range, own: NodeLp
) -> bool:
    """Complete the levels in the first row of `outputs`, in turn and within the ramps."""
    x = every.outputs[0]
    for dispatch in range(len(every.step)):
        lp, left = opened(every, dispatch, cost, bounds, own), every.column_starts[dispatch]
        level = every.level[dispatch]
        if level >= 0:
            lp.state.lower[level - left] = lp.state.upper[level - left] = x[level]
        set_sides(every, dispatch, rooms[choices[every.step[dispatch]]], x, lp)
        if not abs(proven_bound(lp, own.cost)) < np.inf:
            return False
        for j in range(len(lp.cost)):
            x[left + j] = lp.state.value[j]
    return True


@inner_kernel
def opened(every: Dispatches, dispatch: int, cost: Floats, bounds: Range, own: NodeLp) -> NodeLp:
    state, (starts, columns, entries) = own.state, every.rows
    top, left = every.row_starts[dispatch], every.column_starts[dispatch]
    m, n = every.row_starts[dispatch + 1] - top, every.column_starts[dispatch + 1] - left
    for j in range(n):
        state.lower[j] = state.value[j] = bounds.lower[left + j]
        state.upper[j] = bounds.upper[left + j]
    area = own.tableau.reshape(own.tableau.size)[: (m + 1) * n].reshape(m + 1, n)
    rows = Rows(starts[top : top + m + 1], columns, entries)
    tableau.reset(area, rows, cost[left : left + n], state)
    return NodeLp(m, rows, cost[left : left + n], state, area, own.nonbasic, own.revised)


@inner_kernel
def set_sides(every: Dispatches, dispatch: int, room: Floats, x: Floats, lp: NodeLp) -> None:
    """Without the earlier outputs in `x`, the ramps stay open."""
    (starts, columns, entries), n = every.earlier, len(lp.cost)
    for i in range(lp.m):
        row, used = every.row_starts[dispatch] + i, 0.0
        for p in range(starts[row], starts[row + (len(x) > 0)]):
            used += entries[p] * x[columns[p]]
        holds = len(x) > 0 or starts[row] == starts[row + 1]
        above, below = holds and every.is_closed[2 * row], holds and every.is_closed[2 * row + 1]
        lp.state.upper[n + i] = room[2 * row] - used if above else np.inf
        lp.state.lower[n + i] = -room[2 * row + 1] - used if below else -np.inf


@inner_kernel
def proven_bound(lp: NodeLp, work: Floats) -> float:
    """Proven; minus infinity if it is in doubt."""
    work[0] = WORK
    result = tableau.optimise(lp.tableau, lp.state, np.inf, work, lp.nonbasic)
    if result == OUT_OF_WORK:
        return -np.inf
    tableau.read_duals(lp.tableau, lp.state, result)
    return certify(lp, result)
