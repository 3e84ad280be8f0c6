"""The second stage with its integers, for one first stage at a time."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import LINKING, Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.two_stage import TwoStage

ASKINGS = 4  # a hard block may leave more than its gap, but gets twice the work each time


class WholeRecourse:
    def __init__(self, stage: TwoStage, context: Context) -> None:
        first, second, inner = stage.first, stage.second, stage.second.inner
        problem = Problem(
            np.append(0 * first.cost, inner.cost),
            0.0,
            sparse.csr_array(sparse.hstack((second.technology, inner.matrix), format="csr")),
            *inner.sides,
            np.append(first.lower, inner.lower),
            np.append(first.upper, inner.upper),
            np.append(first.integer, inner.integer),
        )
        row_block, column_block = (
            np.repeat(np.arange(second.num_blocks), np.diff(starts))
            for starts in (second.row_starts, second.column_starts)
        )
        partition = Partition(row_block, np.append(np.full(len(first.cost), LINKING), column_block))
        self._stage, self._blocks = stage, split(problem, partition)
        self.solvers = BlockSolvers(self._blocks, context.settings, context.hints)

    def solve(self, x: Floats, gap: float, budget: Budget) -> tuple[float, Floats | None]:
        """A bound on the whole cost with this first stage, and a point of the whole problem."""
        stage, blocks, solvers = self._stage, self._blocks, self.solvers
        bounds = (np.append(x, side)[blocks.origin] for side in stage.second.inner.bounds)
        solvers.restrict(*bounds)
        for _ in range(ASKINGS):
            solvers.solve(blocks.inner.cost, gap, budget)
            if not np.isfinite(solvers.bound).all():
                return (np.inf if np.any(solvers.bound == np.inf) else -np.inf), None
            if np.sum(solvers.value - solvers.bound) <= 2 * gap:
                break
        y = solvers.x[blocks.representative[len(x) :]]
        return stage.first.objective(x) + float(solvers.bound.sum()), stage.invert(x, y)
