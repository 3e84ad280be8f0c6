"""The cost of the second stage as a function of the first: values, cuts and solutions."""

from concurrent.futures import ThreadPoolExecutor, wait
from queue import SimpleQueue

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.benders.general import ElasticBlock
from pyomo_bundle.benders.simplex import Answers, Simplex
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.blocks.highs.job import POLL_SECONDS
from pyomo_bundle.blocks.tools import Tools, may_stand_in
from pyomo_bundle.compiling.kernel import unless_compiling
from pyomo_bundle.control.budget import Budget, LimitReached, wall_clock
from pyomo_bundle.structure.rewrites.two_stage import SecondStage

MAX_ROWS = 10_000  # each of our pivots goes through all rows, which HiGHS's do not
BATCH_NONZEROS, MIN_BATCHES = 200_000, 16  # a batch is a thread's job between looks at the clock
WORK = 1e-9  # seconds for each entry that the simplex method goes through


class Recourse:
    """The answers do not depend on the threads."""

    def __init__(self, stage: SecondStage, tools: Tools, threads: int) -> None:
        self.stage, self._tools, self._threads = stage, tools, threads
        self._answers, self._simplex = Answers.of(stage), Simplex(stage)
        self._by_kernel = (
            stage.bound_starts - stage.row_starts[:-1] <= MAX_ROWS
        ) & tools.use_kernels
        self.seconds = 0.0  # in all solves
        self._general: dict[int, ElasticBlock] = {}
        count = max(MIN_BATCHES, stage.inner.matrix.nnz // BATCH_NONZEROS)
        self._batches = np.array_split(np.arange(stage.num_blocks), min(count, stage.num_blocks))
        self._scratch = [self._simplex.scratch() for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads, "pyomo-bundle-recourse")

    def use_threads(self, threads: int) -> None:
        self._threads = threads

    def close(self) -> None:
        self._pool.shutdown()

    def solve(self, x: Floats, penalty: float, budget: Budget) -> Answers:
        """A unit by which a block misses a row or a bound costs the penalty."""
        apart, threads, began = budget.apart(), self._threads, wall_clock()
        batches: SimpleQueue[Ints | None] = SimpleQueue()
        for batch in *self._batches, *[None] * threads:
            batches.put(batch)

        def work(thread: int) -> None:
            while (batch := batches.get()) is not None and budget.seconds_left:
                self._solve_batch(batch, x, penalty, thread, apart)

        jobs = [self._pool.submit(work, thread) for thread in range(threads)]
        while wait(jobs, POLL_SECONDS).not_done:
            self._simplex.interrupt(not budget.seconds_left)
        self._simplex.interrupt(False)
        self.seconds += wall_clock() - began
        budget.charge(apart.spent)
        if not budget.seconds_left:
            raise LimitReached
        for job in jobs:
            job.result()
        return self._answers

    def _solve_batch(
        self, batch: Ints, x: Floats, penalty: float, thread: int, budget: Budget
    ) -> None:
        answers, stage = self._answers, self.stage
        answers.value[batch] = np.nan
        if len(own := batch[self._by_kernel[batch]]):
            with unless_compiling(may_stand_in(stage.num_blocks, budget)):
                work = self._simplex.solve(own, x, penalty, self._scratch[thread], answers)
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
                found.row_duals > 0, *(s[stage.rows(place)] for s in stage.inner.sides)
            )
            answers.duals[stage.rows(place)] = found.row_duals * np.isfinite(sides)
