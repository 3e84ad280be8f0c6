"""The cost of the second stage as a function of the first: values, cuts and solutions."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.benders.general import ElasticBlock
from pyomo_bundle.benders.simplex import Answers, Simplex
from pyomo_bundle.blocks.cluster.client import Cluster
from pyomo_bundle.blocks.cluster.shard import Solver
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.blocks.threads import Threads
from pyomo_bundle.blocks.tools import Tools, may_stand_in
from pyomo_bundle.compiling.kernel import unless_compiling
from pyomo_bundle.control.budget import Budget, wall_clock
from pyomo_bundle.structure.rewrites.two_stage import SecondStage

MAX_ROWS = 10_000  # each of our pivots goes through all rows, which HiGHS's do not
BATCH_NONZEROS, MIN_BATCHES = 200_000, 16  # a batch is a thread's job between looks at the clock
WORK = 1e-9  # seconds for each entry that the simplex method goes through


class Recourse:
    """The answers do not depend on the threads."""

    def __init__(self, stage: SecondStage, tools: Tools, threads: int, client: Any = None) -> None:
        self.stage, self._tools, self.threads = stage, tools, Threads(threads)
        self._answers, self._question = Answers.of(stage), (np.zeros(0), 0.0)
        self._by_kernel = (
            stage.bound_starts - stage.row_starts[:-1] <= MAX_ROWS
        ) & tools.use_kernels
        self.seconds = 0.0  # in all solves
        self._general: dict[int, ElasticBlock] = {}
        count = max(MIN_BATCHES, stage.inner.matrix.nnz // BATCH_NONZEROS)
        self._batches = np.array_split(np.arange(stage.num_blocks), min(count, stage.num_blocks))
        self._scratch = cache(lambda thread: self._simplex.scratch())
        size = stage.column_starts + stage.inner.matrix.indptr[stage.row_starts]
        self._cluster = None if client is None else Cluster(client, size)

    def close(self) -> None:
        self.threads.close()
        if self._cluster is not None:
            self._cluster.close()

    def solve(self, x: Floats, penalty: float, budget: Budget) -> Answers:
        """A unit by which a block misses a row or a bound costs the penalty."""
        apart, began, pending = budget.apart(), wall_clock(), np.ones(self.stage.num_blocks, bool)
        self._question = x, penalty
        try:
            if self._cluster is not None:
                self._cluster.solve(pending, self, apart)
            if pending.any():
                self._simplex.interrupt(False)
                solve, stop = (
                    partial(self._solve_batch, apart),
                    partial(self._simplex.interrupt, True),
                )
                self.threads.run(solve, [job[pending[job]] for job in self._batches], apart, stop)
        finally:
            self.seconds += wall_clock() - began
            budget.charge(apart.spent)
        return self._answers

    def load(self, blocks: slice) -> Callable[[], Solver]:
        return partial(_on_worker, self.stage.part(blocks), self._tools)

    def order(self, blocks: slice) -> tuple[Floats, float]:
        return self._question

    def take(self, blocks: slice, answer: Answers) -> None:
        places = self.stage.columns(blocks), self.stage.rows(blocks), blocks, blocks
        for values, place, part in zip(self._answers, places, answer, strict=True):
            values[place] = part

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(self.stage)

    def _solve_batch(self, budget: Budget, batch: Ints, thread: int) -> None:
        answers, stage, (x, penalty) = self._answers, self.stage, self._question
        answers.value[batch] = np.nan
        if len(own := batch[self._by_kernel[batch]]):
            with unless_compiling(may_stand_in(stage.num_blocks, budget)):
                work = self._simplex.solve(own, x, penalty, self._scratch(thread), answers)
                budget.charge(WORK * work)
        for block in batch[np.isnan(answers.value[batch])].tolist():
            budget.check()
            place = slice(block, block + 1)
            if block not in self._general:
                self._general[block] = ElasticBlock(stage.part(place), self._tools.highs_options)
            found, answers.violation[block] = self._general[block].solve(x, penalty, budget)
            if found.verdict is not Verdict.OPTIMAL:
                budget.check()
                raise BlockFailure(block, "could not be solved by HiGHS")
            assert found.x is not None and found.row_duals is not None
            answers.x[stage.columns(place)], answers.value[block] = found.x, found.bound
            sides = np.where(
                found.row_duals > 0, *(s[stage.rows(place)] for s in stage.inner.row_bounds)
            )
            answers.duals[stage.rows(place)] = found.row_duals * np.isfinite(sides)


def _on_worker(stage: SecondStage, tools: Tools) -> Solver:
    recourse = Recourse(stage, tools, threads=1)
    return lambda order, budget: Answers(*map(np.copy, recourse.solve(order[0], order[1], budget)))
