"""A tree over a binary first stage, for scenarios that are too hard for the dual."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.tree import FirstStageTree
from pyomo_bundle.blocks.scenarios import joined, solve_scenarios
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.search import sub_mip
from pyomo_bundle.solve.benders import SOURCE, BendersDecomposition
from pyomo_bundle.solve.decomposition import Engine
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.rewrites.two_stage import TwoStage

SCENARIO_GAP = 0.2  # of the gap that is allowed, for the MIPs of one first stage


class IntegerScenarios(BendersDecomposition):
    """It has no relaxation to report, so the result keeps that of the dual."""

    def __init__(self, engine: Engine, partition: Partition, stage: TwoStage) -> None:
        super().__init__(engine, partition, stage)
        self.is_exhaustive, blocks = True, split(self._ledger.problem, partition)
        self._scenarios = BlockSolvers(blocks, self._settings, engine.context.hints)
        self._tree = FirstStageTree(self._cost, self._settle, self._ledger)

    def close(self) -> None:
        super().close()
        self._scenarios.close()

    def promise(self) -> float:
        """Its bound starts far behind, and is of use only if it ends in a proof."""
        if self._overruns or not self.is_measured:
            return super().promise()
        horizon = min(10 * self._seconds, self._context.budget.remaining)
        needed = max(self._ledger.cutoff - self._tree.nodes.bound, self._ledger.allowed_gap, 1e-9)
        return min(self._bounds.rise(self._seconds, horizon) / needed, 1.0) ** 2

    def _advance(self, enough: Callable[[], bool], budget: Budget) -> None:
        self._cost.budget, tree = budget, self._tree
        self._recourse.threads.count = self._race.free_threads
        self._scenarios.use_threads(self._race.free_threads)
        while tree.nodes and not (self._is_done() or enough()):
            tree.step()
            self._ledger.prove(tree.nodes.bound, SOURCE)
            self._record(tree.nodes.bound, math.inf)
        self.has_ended = not tree.nodes

    def _settle(self, first_stage: Floats) -> float:
        ledger, budget = self._ledger, self._cost.budget
        size = abs(self._tree.nodes.bound + ledger.conditioned.constant)
        gap = SCENARIO_GAP * max(ledger.abs_gap, ledger.rel_gap * size)
        problem, solvers, stage = ledger.problem, self._scenarios, self._stage
        x, blocks = stage.invert(first_stage, 0 * stage.second.inner.cost), solvers.problem
        lower, upper = (np.where(self.partition.column_block < 0, x, end) for end in problem.bounds)
        bound = solve_scenarios(solvers, (lower, upper), blocks.inner.cost, gap, budget)
        if math.isfinite(bound):
            sub_mip.accept(ledger, joined(solvers, x), SOURCE, budget)
        others = slice(blocks.num_in_blocks, None)
        return bound + problem.offset + float(blocks.inner.cost[others] @ x[blocks.origin[others]])
