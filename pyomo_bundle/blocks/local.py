"""Solve blocks in this process, on our own threads: by a kernel where one fits, else in general.

A block's answer depends only on its own sequence of costs and bounds, never on the thread that
happens to solve it, so the results do not depend on the number of threads.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.blocks.highs.external import ExternalBlock
from pyomo_bundle.blocks.highs.general import GeneralBlock
from pyomo_bundle.blocks.kernels.box import BoxKernel
from pyomo_bundle.blocks.kernels.closure import ClosureKernel
from pyomo_bundle.blocks.kernels.knapsack import KnapsackKernel
from pyomo_bundle.blocks.kernels.line import LineKernel
from pyomo_bundle.blocks.kernels.lot_sizing import LotSizingKernel
from pyomo_bundle.blocks.kernels.network import NetworkKernel
from pyomo_bundle.blocks.kernels.paths.kernel import PathKernel
from pyomo_bundle.blocks.kernels.small_mip import SmallMipKernel
from pyomo_bundle.blocks.kernels.thermal.kernel import ThermalKernel
from pyomo_bundle.blocks.task import Kernel, Task
from pyomo_bundle.blocks.threads import Threads
from pyomo_bundle.blocks.tools import Tools, may_stand_in
from pyomo_bundle.compiling.kernel import unless_compiling
from pyomo_bundle.control.budget import Budget, wall_clock
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.rewrites.big_m import tightened

DIRECT_KERNELS: tuple[Callable[[BlockProblem], Kernel], ...] = (
    BoxKernel,
    LineKernel,
    KnapsackKernel,
    NetworkKernel,
    LotSizingKernel,
    PathKernel,
    ClosureKernel,
)
JOB_SECONDS = 0.0005  # less work than this is not worth waking a thread for
COLUMN_WORK = 1e-7  # seconds that the knapsack and network kernels take for a column
CAREFUL = {"presolve": "off", "simplex_strategy": 4, "random_seed": 1}  # for a second attempt


class LocalSolvers:
    def __init__(self, problem: BlockProblem, tools: Tools, threads: int) -> None:
        self.threads = Threads(threads)
        self._problem = problem = replace(problem, inner=tightened(problem.inner))
        self._options, self._backend = tools.highs_options, tools.backend
        self._general: dict[int, GeneralBlock] = {}
        self._kernels: dict[Kernel, Flags] = {}
        self.without_kernel: Flags = np.ones(problem.num_blocks, bool)
        self._unsettled = self.without_kernel & tools.use_kernels
        for make in DIRECT_KERNELS:
            if self._unsettled.any():
                self._add_kernel(make(problem))
        self.are_cheap = not self.without_kernel.any()
        if not self.are_cheap:
            self._add_general_kernel()
        # Of each block's last solve, by each kernel and by none.
        self._seconds: dict[Kernel | None, Floats] = defaultdict(
            partial(np.full, problem.num_blocks, JOB_SECONDS)
        )

    def close(self) -> None:
        self.threads.close()

    def solve(self, pending: Flags, task: Task) -> None:
        """The pending blocks have NaN for their bound."""

        def solve_general(blocks: Ints) -> None:
            for block in blocks.tolist():
                self.solve_general(block, task)

        def solve_by(kernel: Kernel, blocks: Ints) -> None:
            with unless_compiling(may_stand_in(len(pending), task.budget)):
                kernel.solve(blocks, task=task)

        for kernel in self._kernels_in_turn(pending, task):
            due = pending & self._kernels[kernel] & kernel.accepts & np.isnan(task.bound)
            self._run(partial(solve_by, kernel), due, self._seconds[kernel], task.budget)
        task.mark_solved(pending)
        task.budget.charge(COLUMN_WORK * np.diff(self._problem.column_starts)[pending].sum())
        self._run(solve_general, pending & np.isnan(task.bound), self._seconds[None], task.budget)

    def propose(self, blocks: Flags, task: Task) -> None:
        for kernel, accepted in self._kernels.items():
            with unless_compiling(may_stand_in(len(blocks), task.budget)):
                kernel.propose(np.flatnonzero(blocks & accepted & kernel.accepts), task)

    def sums(self, block: int, x: Floats) -> list[sparse.csr_array]:
        return [each.sums(block, x) for each, accepted in self._kernels.items() if accepted[block]]

    def solve_general(self, block: int, task: Task, again: bool = False) -> None:
        """With `again`, by HiGHS from nothing and with other settings."""
        columns = self._problem.columns(block)
        if again or block not in self._general:
            own, options = (
                self._problem.block(block),
                {**self._options, **(CAREFUL if again else {})},
            )
            self._general[block] = (
                GeneralBlock(own, options)
                if again or self._backend is None
                else ExternalBlock(own, options, self._backend(own))
            )
        known = task.x[columns].copy() if task.has_point[block] else None
        bounds = task.lower[columns], task.upper[columns]
        solver = self._general[block]
        gap = None if task.relaxed else math.sqrt(task.gap * task.wide_gap)
        answer = solver.solve(task.cost[columns], bounds, gap, task.budget, known)
        contradicted = answer.verdict is Verdict.INFEASIBLE and known is not None
        if answer.verdict in (Verdict.STOPPED, Verdict.FAILED) or contradicted:
            task.budget.check()
            if again:
                raise BlockFailure(block, "could not be solved by HiGHS")
            return self.solve_general(block, task, again=True)
        if answer.x is not None:
            task.x[columns] = np.clip(answer.x, *bounds)
        if answer.ray is not None:
            task.ray[columns] = answer.ray
        task.bound[block] = answer.bound

    def _kernels_in_turn(self, pending: Flags, task: Task) -> Iterator[Kernel]:
        """The general kernel is slow to set up, so it waits until the others give a block up."""
        yield from (known := list(self._kernels))
        if (self._unsettled & pending & np.isnan(task.bound)).any():
            self._add_general_kernel()
            yield from list(self._kernels)[len(known) :]

    def _add_general_kernel(self) -> None:
        if self._unsettled.any():
            general = SmallMipKernel(self._problem)
            self._kernels[ThermalKernel(self._problem, general)] = self._unsettled.copy()
            self._add_kernel(general)
        self._unsettled[:] = False

    def _add_kernel(self, kernel: Kernel) -> None:
        if (accepted := kernel.accepts & self._unsettled).any():
            self._kernels[kernel] = accepted
            self.without_kernel &= ~accepted
            self._unsettled &= ~accepted | kernel.often_gives_up

    def _run(self, solve: Callable[[Ints], None], due: Flags, last: Floats, budget: Budget) -> None:
        """Share the blocks out in jobs of equal expected time, the slow blocks first."""
        if not len(blocks := np.flatnonzero(due)):
            return
        seconds = last[blocks]
        total = float(seconds.sum())
        count = int(min(total / JOB_SECONDS, max(4 * self.threads.count, 20 * total), len(blocks)))
        jobs = [blocks]
        if count > 1 and (self.threads.count > 1 or total > 0.1):
            order = np.argsort(-seconds, kind="stable")
            ends = np.searchsorted(np.cumsum(seconds[order]), total * np.arange(1, count) / count)
            jobs = np.split(blocks[order], np.unique(ends + 1))

        def timed(job: Ints, _: int) -> None:
            started = wall_clock()
            solve(job)
            last[job] *= (wall_clock() - started) / last[job].sum()

        self.threads.run(timed, [job for job in jobs if len(job)], budget)
