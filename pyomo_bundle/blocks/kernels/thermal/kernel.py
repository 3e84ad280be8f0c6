"""Decide which blocks are worth a decision diagram, and keep one for each of those."""

import threading

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.blocks.kernels.small_mip import WORTH_COMPILING, SmallMipKernel
from pyomo_bundle.blocks.kernels.thermal.unit import Unit
from pyomo_bundle.blocks.task import Kernel, Task
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.block_problem import BlockProblem

BUILDING_WORK = 1e7  # multiplications of a search, which take as long as building a small diagram
GRACE = 3  # a unit may give up this many times more often than it answers


class ThermalKernel(Kernel):
    """It branches on a block until that is once more expensive than a diagram would have been.

    Only then does it show whether the block is a unit, so `accepts` shrinks as calls go by.
    """

    def __init__(self, problem: BlockProblem, general: SmallMipKernel) -> None:
        inner, size = problem.inner, problem.num_in_blocks
        is_binary = (inner.integer & (inner.upper - inner.lower <= 1))[:size]
        is_large = np.diff(problem.column_starts) >= WORTH_COMPILING
        self.accepts: Flags = problem.block_any(is_binary) & (general.accepts | is_large)
        self.accepts &= ~problem.block_any(inner.integer[:size] & ~is_binary)
        self._problem, self._general, self._is_easy = problem, general, general.accepts.copy()
        self._units: dict[int, Unit | None] = {}
        ends = problem.row_starts, problem.column_starts, inner.matrix.indptr[problem.row_starts]
        first, shape = np.unique(np.diff(ends), True, True, axis=1)[1:]
        self._first_alike, self._lock = first[shape.ravel()], threading.Lock()
        self._credit = np.full(problem.num_blocks, GRACE)

    def solve(self, blocks: Ints, task: Task) -> None:
        easy = blocks[self._is_easy[blocks]]
        self._general.search(easy, task, BUILDING_WORK)
        self._is_easy[easy] = ~np.isnan(task.bound[easy])
        for block in blocks[~self._is_easy[blocks]].tolist():
            task.budget.check()
            if (unit := self._unit(block, task.budget)) is not None:
                self._credit[block] += 1 if self._answers(unit, block, task) else -1
            self.accepts[block] = unit is not None and self._credit[block] >= 0

    def _unit(self, block: int, budget: Budget) -> Unit | None:
        """Finding that a block is none takes long, so the first of each shape speaks for all."""
        first = int(self._first_alike[block])
        with self._lock:
            if first not in self._units:
                self._units[first] = Unit.of(self._problem.block(first), budget)
        if self._units[first] is not None and block not in self._units:
            self._units[block] = Unit.of(self._problem.block(block), budget)
        return self._units.get(block)

    def _answers(self, unit: Unit, block: int, task: Task) -> bool:
        columns = self._problem.columns(block)
        bounds = task.lower[columns], task.upper[columns]
        if (found := unit.solve(task.cost[columns], bounds, task.budget)) is not None:
            (task.bound[block], task.x[columns]), task.has_point[block] = found, True
        return found is not None
