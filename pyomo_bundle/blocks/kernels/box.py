"""Blocks without rows: each variable goes to the bound that its cost prefers."""

import numpy as np

from pyomo_bundle.arrays import Ints
from pyomo_bundle.blocks.task import Kernel, Task, TaskArrays
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.structure.block_problem import BlockProblem


class BoxKernel(Kernel):
    def __init__(self, problem: BlockProblem) -> None:
        self.accepts = np.diff(problem.row_starts) == 0
        self._starts = problem.column_starts

    def solve(self, blocks: Ints, task: Task) -> None:
        _solve(blocks, self._starts, task.arrays)


@kernel
def _solve(blocks: Ints, starts: Ints, task: TaskArrays) -> None:
    cost, lower, upper, x, bound = task.cost, task.lower, task.upper, task.x, task.bound
    for block in blocks:
        total = 0.0
        for j in range(starts[block], starts[block + 1]):
            if cost[j] != 0.0:
                total += cost[j] * (lower[j] if cost[j] > 0.0 else upper[j])
        if total > -np.inf:
            bound[block] = total
            for j in range(starts[block], starts[block + 1]):
                preferred = 0.0 if cost[j] == 0.0 else -np.inf * cost[j]
                x[j] = min(max(preferred, lower[j]), upper[j])
