"""A block's LP during a search: on a dense tableau if it is tiny, and otherwise sparse.

No conclusion rests on either, since both drift: each is redone from the block's own rows.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Floats2d, Rows
from pyomo_bundle.blocks.kernels import revised, tableau
from pyomo_bundle.blocks.kernels.revised import Revised
from pyomo_bundle.blocks.kernels.tableau import FEASIBILITY, OUT_OF_WORK, ZERO, Nonbasic, Variables
from pyomo_bundle.compiling.kernel import inner_kernel
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.compiled_certificates import least_cost


class NodeLp(NamedTuple):
    m: int
    rows: Rows
    cost: Floats
    state: Variables
    tableau: Floats2d  # without rows if the LP is sparse
    nonbasic: Nonbasic
    revised: Revised

    @classmethod
    def with_room(cls, size: int) -> "NodeLp":
        """Scratch space for dense LPs of at most so many rows and columns together."""
        places, numbers = np.empty((2, size), np.int64), np.zeros((11, size))
        state = Variables(*places, *numbers[:6])  # type: ignore[call-arg]
        sparse = Revised.with_room(0, 0, 0, state)
        area = np.empty((size, size))
        return cls(0, sparse.rows, numbers[6], state, area, Nonbasic(*numbers[7:]), sparse)


@inner_kernel
def reset(lp: NodeLp) -> None:
    """To the basis of all row activities."""
    if len(lp.tableau):
        tableau.reset(lp.tableau, lp.rows, lp.cost, lp.state)
    else:
        revised.reset(lp.revised, lp.m, len(lp.cost))


@inner_kernel
def optimise(lp: NodeLp, cutoff: float, work: Floats) -> int:
    """Leaves the rows' duals in their reduced costs."""
    if not len(lp.tableau):
        return revised.optimise(lp.revised, lp.m, len(lp.cost), cutoff, work, lp.state.reduced)
    result = tableau.optimise(lp.tableau, lp.state, cutoff, work, lp.nonbasic)
    if result != OUT_OF_WORK:
        tableau.read_duals(lp.tableau, lp.state, result)
    return result


@inner_kernel
def certify(lp: NodeLp, result: int) -> float:
    """A lower bound from the duals, as in `structure.certificates`.

    With a result that claims infeasibility, the bound is infinite if the claim holds.
    """
    m, (starts, columns, entries), cost, state = lp[:4]
    _, _, lower, upper, value, _, reduced, terms = state
    n = len(cost)
    for j in range(n):
        reduced[j] = cost[j] if result < 0 else 0.0
        terms[j] = abs(reduced[j])
    for i in range(m):
        dual = reduced[n + i]
        if abs(dual) <= ZERO or abs(lower[n + i] if dual > 0.0 else upper[n + i]) == np.inf:
            reduced[n + i] = terms[n + i] = 0.0
            continue
        terms[n + i] = abs(dual)
        for p in range(starts[i], starts[i + 1]):
            reduced[columns[p]] -= dual * entries[p]
            terms[columns[p]] += abs(dual * entries[p])
    bound, size = least_cost(reduced, terms, lower, upper, value, n + m)
    if result >= 0:
        return np.inf if bound > 0.5 * FEASIBILITY + 1e-12 * size else -np.inf
    return bound - EPSILON * size


@inner_kernel
def satisfies(lp: NodeLp, integer: Floats) -> bool:
    """Whether the rows hold once the integers are rounded."""
    m, (starts, columns, entries), cost, state = lp[:4]
    lower, upper, value, n = state.lower, state.upper, state.value, len(cost)
    for i in range(m):
        activity, continuous, smallest = 0.0, 0.0, 1.0
        for p in range(starts[i], starts[i + 1]):
            j = columns[p]
            x = np.rint(value[j]) if integer[j] != 0 else min(max(value[j], lower[j]), upper[j])
            activity, smallest = activity + entries[p] * x, min(smallest, abs(entries[p]))
            continuous += abs(entries[p] * x) * (integer[j] == 0)
        allowed = 1e-7 * smallest + 1e-11 * continuous  # to which a big M adds nothing
        if max(lower[n + i] - activity, activity - upper[n + i]) > allowed:
            return False
    return True
