"""The small LP of each period, for each right-hand side that the binaries can leave it."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints, Range, Rows
from pyomo_bundle.blocks.kernels import tableau
from pyomo_bundle.blocks.kernels.node_lp import NodeLp, certify
from pyomo_bundle.blocks.kernels.tableau import OPTIMAL, OUT_OF_WORK
from pyomo_bundle.blocks.kernels.thermal.diagram import Diagram
from pyomo_bundle.compiling.kernel import kernel

WORK = 1e6  # multiplications for one LP, which only cycling uses up


class Dispatches(NamedTuple):
    step: Ints
    row_starts: Ints
    column_starts: Ints
    rows: Rows  # whose indices count from the first column of their dispatch
    is_closed: Flags  # for each side: row i has 2i above and 2i + 1 below
    outputs: Floats2d  # the optimum of each case


@kernel
def price_cases(
    every: Dispatches, diagram: Diagram, cost: Floats, bounds: Range, prices: Floats2d, own: NodeLp
) -> bool:
    """Put a proven bound on each case into `prices`. False if one is unbounded, or in doubt."""
    state, (starts, columns, entries), work = own.state, every.rows, own.cost
    for dispatch in range(len(every.step)):
        top, left = every.row_starts[dispatch], every.column_starts[dispatch]
        m, n = every.row_starts[dispatch + 1] - top, every.column_starts[dispatch + 1] - left
        for j in range(n):
            low, high, price = bounds.lower[left + j], bounds.upper[left + j], cost[left + j]
            if low > high or price * (low if price > 0 else high) == -np.inf:
                return False
            state.lower[j], state.upper[j], state.value[j] = low, high, low
        area = own.tableau.reshape(own.tableau.size)[: (m + 1) * n].reshape(m + 1, n)
        rows = Rows(starts[top : top + m + 1], columns, entries)
        lp = NodeLp(m, rows, cost[left : left + n], state, area, own.nonbasic, own.revised)
        tableau.reset(area, rows, lp.cost, state)
        for case in range(diagram.cases[dispatch]):
            room = diagram.rooms[case]
            for i in range(m):
                side = 2 * (top + i)
                state.upper[n + i] = room[side] if every.is_closed[side] else np.inf
                state.lower[n + i] = -room[side + 1] if every.is_closed[side + 1] else -np.inf
            work[0] = WORK
            result = tableau.optimise(area, state, np.inf, work, own.nonbasic)
            if result == OUT_OF_WORK:
                return False
            tableau.read_duals(area, state, result)
            prices[every.step[dispatch], case] = bound = certify(lp, result)
            if not bound > -np.inf:
                return False
            for j in range(n * (result == OPTIMAL)):
                every.outputs[case, left + j] = state.value[j]
    return True
