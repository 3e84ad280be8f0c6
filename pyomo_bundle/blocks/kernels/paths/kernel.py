"""Keep a route for each block that is one, and pass on what it cannot prove."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.kernels.paths.graph import conserving, is_binary
from pyomo_bundle.blocks.kernels.paths.route import Route
from pyomo_bundle.blocks.kernels.thermal.unit import PRECISION
from pyomo_bundle.blocks.task import Kernel, Task
from pyomo_bundle.structure.block_problem import BlockProblem


class PathKernel(Kernel):
    often_gives_up = True

    def __init__(self, problem: BlockProblem) -> None:
        inner, self._problem = problem.inner, problem
        in_flows = conserving(inner) * 1.0 @ inner.matrix.astype(bool) > 0
        binaries = problem.block_sums(is_binary(inner))
        self.accepts: Flags = 2 * problem.block_sums(in_flows) > binaries
        self._routes: dict[int, Route | None] = {}
        if self.accepts.any():  # reading takes long, so the first block speaks for all at first
            self.accepts &= self._route(int(self.accepts.argmax())) is not None

    def solve(self, blocks: Ints, task: Task) -> None:
        for block in blocks.tolist():
            columns, bound = self._problem.columns(block), self._search(block, task, task.gap)
            cost, points = task.cost[columns], task.further[block]
            if bound == np.inf:
                task.bound[block] = bound
            elif len(points):
                task.x[columns], task.has_point[block] = points[0], True
                if cost @ points[0] <= bound + task.gap + PRECISION * (
                    np.abs(cost) @ points[0] + 1
                ):
                    task.bound[block] = bound

    def propose(self, blocks: Ints, task: Task) -> None:
        for block in blocks.tolist():
            self._search(block, task, None)

    def sums(self, block: int, x: Floats) -> sparse.csr_array:
        return super().sums(block, x) if (route := self._route(block)) is None else route.cuts(x)

    def _route(self, block: int) -> Route | None:
        if block not in self._routes:
            self._routes[block] = Route.of(self._problem.block(block))
        return self._routes[block]

    def _search(self, block: int, task: Task, gap: float | None) -> float:
        columns = self._problem.columns(block)
        bounds = task.lower[columns], task.upper[columns]
        bound, task.further[block] = np.nan, np.zeros((0, len(bounds[0])))
        if (route := self._route(block)) is not None:
            bound, task.further[block] = route.solve(task.cost[columns], bounds, gap, task.budget)
        return bound
