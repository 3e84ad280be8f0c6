"""Of very many dense inequalities, such as line limits, few bind. The others need no multiplier.

A dormant row's multiplier is held at zero, which leaves every bound valid, and the row is left out
of all slopes. It wakes when the aggregate violates it.
"""

from functools import cached_property

import numpy as np

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import FEASIBILITY
from pyomo_bundle.structure.matrices import reduce_rows

MANY_ROWS, ENTRIES_A_COLUMN = 1000, 5  # with fewer, the rows cost less than the calls to find them
AT_ONCE = 50  # rows, or half as many as are awake; one violation often shows in many rows


class DormantRows:
    def __init__(self, problem: BlockProblem) -> None:
        self._problem = problem
        # A column outside the blocks may call for a multiplier other than zero.
        outside, cost = problem.coupling[:, problem.num_in_blocks :], problem.inner.cost
        pulled = np.where(cost > 0, problem.inner.lower, problem.inner.upper)
        is_needed = abs(outside) @ (np.isinf(pulled) & (cost != 0))[problem.num_in_blocks :] > 0
        self._optional = rows = (problem.coupling_lower < problem.coupling_upper) & ~is_needed
        entries = np.diff(problem.coupling.indptr)[rows].sum()
        pays = rows.sum() >= MANY_ROWS and entries >= ENTRIES_A_COLUMN * problem.num_in_blocks
        self.flags: Flags = rows & pays

    def wake(self, rows: Flags) -> bool:
        """Says whether any of them was dormant."""
        woken, self.flags = self.flags & rows, self.flags & ~rows
        return bool(woken.any())

    def most_violated(self, x: Floats) -> Flags:
        problem, coupling = self._problem, self._problem.coupling
        activity = coupling @ x
        excess = np.maximum(problem.coupling_lower - activity, activity - problem.coupling_upper)
        violated = self.flags & (excess > FEASIBILITY)
        count = max(AT_ONCE, np.count_nonzero(self._optional & ~self.flags) // 2)
        if violated.sum() > count:
            distance = np.where(violated, excess, 0.0) / self._norms
            violated[np.argsort(-distance, kind="stable")[count:]] = False
        return violated

    @cached_property
    def _norms(self) -> Floats:
        coupling = self._problem.coupling
        return np.sqrt(reduce_rows(coupling, np.add, coupling.data**2, 1.0))
