"""The sparse dual simplex method at the nodes of a search, with one inverse from node to node.

As on the tableau, the variables are the n columns and then the m row activities: [−A I]z = 0.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Int8s, Ints, Rows
from pyomo_bundle.blocks.kernels.tableau import CUT_OFF, OPTIMAL, OUT_OF_WORK, Variables
from pyomo_bundle.blocks.simplex import pivoting
from pyomo_bundle.blocks.simplex.inverse import has_room
from pyomo_bundle.blocks.simplex.pivoting import MAX_UPDATES, WITHIN, Lp, Workspace
from pyomo_bundle.compiling.kernel import inner_kernel

PRICE = 2.0**100  # of leaving a bound, which is then paid only where the LP is infeasible
# In the time of the tableau's multiplications, for each row, column or stored entry.
PIVOT_WORK, RECOMPUTING_WORK, FACTORISING_WORK = 8, 12, 25


class Revised(NamedTuple):
    rows: Rows
    columns: Rows
    place: Int8s
    edge: Floats
    updates: Ints  # of the inverse, in an array so that kernels can change it
    workspace: Workspace

    @classmethod
    def with_room(cls, m: int, n: int, nonzeros: int, state: Variables) -> "Revised":
        """It works on the bounds and values of `state`."""
        size, own = m + n + 1, Workspace.with_room(m, n, nonzeros)
        own.variables.price[:] = PRICE
        variables = own.variables._replace(lower=state.lower, upper=state.upper, value=state.value)
        rows, columns = (
            Rows(np.zeros(size + 1, np.int64), np.empty(nonzeros, np.uint32), np.empty(nonzeros))
            for _ in range(2)
        )
        basis = np.empty(size, np.int8), np.empty(size), np.empty(1, np.int64)
        return cls(rows, columns, *basis, own._replace(variables=variables))


@inner_kernel
def load(own: Revised, m: int, rows: Rows, cost: Floats) -> None:
    """Also closes the rows' open sides, so that after a change of costs any basis will do."""
    n, (own_cost, lower, upper), columns = len(cost), own.workspace.variables[:3], own.columns
    for j in range(n + m):
        own_cost[j], own.edge[j] = cost[j] if j < n else 0.0, 1.0
    for j in range(n + 2):
        columns.starts[j] = 0
    for p in range(rows.starts[m]):
        columns.starts[rows.indices[p] + 2] += 1
    for j in range(n):
        columns.starts[j + 2] += columns.starts[j + 1]
    for i in range(m):
        least = most = 0.0
        for p in range(rows.starts[i], rows.starts[i + 1]):
            j, entry = rows.indices[p], rows.values[p]
            q = columns.starts[j + 1]
            own.rows.indices[p], own.rows.values[p] = j, -entry
            columns.indices[q], columns.values[q], columns.starts[j + 1] = i, -entry, q + 1
            least += min(entry * lower[j], entry * upper[j])
            most += max(entry * lower[j], entry * upper[j])
        own.rows.starts[i + 1] = rows.starts[i + 1]
        margin = 1.0 + 0.01 * (most - least)  # so that these sides never bind
        lower[n + i] = max(lower[n + i], min(least, upper[n + i]) - margin)
        upper[n + i] = min(upper[n + i], max(most, lower[n + i]) + margin)
    own.updates[0] = MAX_UPDATES


@inner_kernel
def reset(own: Revised, m: int, n: int) -> None:
    pivoting.reset(Lp(m, n, own.rows, own.columns, own.place, own.edge))
    own.updates[0] = MAX_UPDATES


@inner_kernel
def optimise(own: Revised, m: int, n: int, cutoff: float, work: Floats, duals: Floats) -> int:
    """Ends as on the tableau. `duals` gets those of the rows, after n places, or else a ray."""
    lp, updates = Lp(m, n, own.rows, own.columns, own.place, own.edge), own.updates
    variables, basics, inverse, peeling = own.workspace
    head, size, result = inverse.head, m + n + own.rows.starts[m], OUT_OF_WORK
    while result == OUT_OF_WORK and work[0] > 0:
        if updates[0] >= MAX_UPDATES:
            if not pivoting.factorise(lp, inverse, peeling):
                return OUT_OF_WORK
            updates[0], work[0] = 0, work[0] - FACTORISING_WORK * size
        if not pivoting.recompute(lp, variables, basics, inverse):
            return OUT_OF_WORK
        work[0] -= RECOMPUTING_WORK * size
        while result == OUT_OF_WORK and updates[0] < MAX_UPDATES:
            objective, row = 0.0, pivoting.leaving_row(m, basics)
            for i in range(m):
                variables.value[head[i]] = basics.value[i]
            for j in range(n):
                objective += variables.cost[j] * variables.value[j]
            if row < 0 or objective >= cutoff:
                result = OPTIMAL if row < 0 else CUT_OFF
                break
            sound = pivoting.exchange(lp, variables, basics, inverse, row, updates[0] == 0)
            updates[0] = updates[0] + 1 if sound and has_room(inverse, m) else MAX_UPDATES
            work[0] -= PIVOT_WORK * (2 * m + n + 0.5 * inverse.starts[inverse.size[0]])
            if lp.place[head[row]] != WITHIN:
                result = row
        for i in range(m):
            lp.edge[head[i]] = basics.edge[i]
            variables.reduced[head[i]] = -PRICE * lp.place[head[i]]
            lp.place[head[i]] = WITHIN
    for i in range(m):
        duals[n + i] = variables.reduced[n + i] / (PRICE if result >= 0 else 1.0)
    return result
