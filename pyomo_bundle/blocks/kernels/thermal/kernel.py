"""Decide which blocks are worth a decision diagram, and keep one for each of those."""

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.blocks.kernels.small_mip import WORTH_COMPILING, SmallMipKernel
from pyomo_bundle.blocks.kernels.thermal.unit import Unit
from pyomo_bundle.blocks.task import Kernel, Task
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
        self._units: dict[int, Unit] = {}
        self._credit = np.full(problem.num_blocks, GRACE)

    def solve(self, blocks: Ints, task: Task) -> None:
        easy = blocks[self._is_easy[blocks]]
        self._general.search(easy, task, BUILDING_WORK)
        self._is_easy[easy] = ~np.isnan(task.bound[easy])
        for block in blocks[~self._is_easy[blocks]].tolist():
            task.budget.check()
            unit = self._units.get(block) or Unit.of(self._problem.block(block), task.budget)
            if unit is not None:
                self._units[block] = unit
                self._credit[block] += 1 if self._answers(unit, block, task) else -1
            if unit is None or self._credit[block] < 0:
                self.accepts[block] = False
                self._units.pop(block, None)

    def _answers(self, unit: Unit, block: int, task: Task) -> bool:
        columns = self._problem.columns(block)
        bounds = task.lower[columns], task.upper[columns]
        if (found := unit.solve(task.cost[columns], bounds, task.budget)) is not None:
            (task.bound[block], task.x[columns]), task.has_point[block] = found, True
        return found is not None
