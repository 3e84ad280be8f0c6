"""Minimise a linear cost over all blocks, on our own threads.

A block's answer depends only on its own sequence of costs and bounds, never on the thread that
happens to solve it, so the results do not depend on the number of threads.
"""

import math
import re
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.box import BoxKernel
from pyomo_bundle.blocks.general import GeneralBlock
from pyomo_bundle.blocks.highs import Verdict
from pyomo_bundle.blocks.knapsack import KnapsackKernel
from pyomo_bundle.blocks.limits import Limits
from pyomo_bundle.blocks.network import NetworkKernel
from pyomo_bundle.blocks.small_mip import SmallMipKernel
from pyomo_bundle.blocks.task import Kernel, Task
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.identical import first_twins

KERNELS: tuple[Callable[[BlockProblem], Kernel], ...] = (
    BoxKernel,
    KnapsackKernel,
    NetworkKernel,
    SmallMipKernel,
)
JOB_SECONDS = 0.0005  # less work than this is not worth waking a thread for
CAREFUL = {"presolve": "off", "simplex_strategy": 4, "random_seed": 1}  # for a second attempt
MIN_GAP = 1e-9
HARD_BLOCKS = 3  # that may be expected to use up the whole gap
# HiGHS options that mean the whole model: limits, targets, files, and solvers with no warm start.
WHOLE_ONLY = re.compile(
    "^mip_max_|^objective_|_limit$|_file$|^write_|^solver$|^run_cross|^threads$"
)


class BlockFailure(Exception):
    def __init__(self, block: int, reason: str) -> None:
        super().__init__(f"block {block} {reason}, also at a second attempt")


class BlockSolvers:
    """After `solve`, the answers stand in `x`, `bound` and `ray`."""

    def __init__(
        self, problem: BlockProblem, threads: int, use_kernels: bool, options: Mapping[str, Any]
    ) -> None:
        self.problem, self.threads, self._use_kernels = problem, threads, use_kernels
        self._options = {name: options[name] for name in options if not WHOLE_ONLY.search(name)}
        self._pool = ThreadPoolExecutor(max(threads - 1, 1), "pyomo-bundle")
        size, count = problem.first_loose, problem.num_blocks
        self._block_of = problem.column_block
        self.twin = first_twins(problem)
        self._general: dict[int, GeneralBlock] = {}
        self._kernels: list[Kernel] = []
        self.by_highs: Flags = np.ones(count, bool)
        for make in KERNELS if use_kernels else ():
            if self.by_highs.any():
                kernel = make(problem)
                kernel.accepts = kernel.accepts & self.by_highs
                self.by_highs &= ~kernel.accepts
                self._kernels += [kernel] * bool(kernel.accepts.any())
        searched = [k.accepts for k in self._kernels if isinstance(k, SmallMipKernel)]
        self.are_cheap = not (self.by_highs.any() or searched)
        self._seconds = np.full(count, JOB_SECONDS)  # of each block's last solve
        self._task = Task(
            cost=np.full(size, np.nan),
            lower=problem.inner.lower[:size].copy(),
            upper=problem.inner.upper[:size].copy(),
            gap=0.0,
            wide_gap=0.0,
            relaxed=False,
            limits=Limits(),
            x=np.zeros(size),
            has_point=np.zeros(count, bool),
            warm=np.zeros(count, bool),
            bound=np.full(count, np.nan),
            ray=np.zeros(size),
        )
        self.x, self.bound, self.ray = self._task.x, self._task.bound, self._task.ray
        self.seconds = 0.0  # in all solves
        self.value = np.zeros(count)  # of x
        self._leader = self.twin.copy()
        self._fixed = np.zeros(count, bool)

    def for_problem(self, problem: BlockProblem) -> "BlockSolvers":
        return BlockSolvers(problem, self.threads, self._use_kernels, self._options)

    def close(self) -> None:
        self._pool.shutdown()

    def relax(self, relaxed: bool) -> None:
        """Take the LP relaxation of the blocks whose MIP has no quick kernel, or stop doing so."""
        self._task.relaxed = relaxed
        self._task.has_point[:] = False
        self.bound[:] = np.nan

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Use these bounds from now on."""
        task, problem = self._task, self.problem
        lower, upper = lower[: len(task.x)], upper[: len(task.x)]
        changed = self._any((lower != task.lower) | (upper != task.upper))
        task.lower[:], task.upper[:] = lower, upper
        task.has_point &= ~self._any((task.x < lower - 1e-9) | (task.x > upper + 1e-9))
        task.warm &= ~changed
        task.bound[changed] = np.nan
        self._fixed = ~self._any(lower != upper)
        inner = problem.inner
        own = self._any((lower != inner.lower[: len(lower)]) | (upper != inner.upper[: len(upper)]))
        free = np.flatnonzero(~own)[::-1]
        first_free = np.arange(problem.num_blocks)
        first_free[self.twin[free]] = free
        self._leader = np.where(own, np.arange(problem.num_blocks), first_free[self.twin])

    def solve(self, cost: Floats, gap: float, limits: Limits) -> None:
        """`gap` is what all blocks together may leave open.

        Few blocks are hard, so at new costs each may take more than its share; asking again at
        the same costs makes the limit strict.
        """
        task, cost, started = self._task, cost[: len(self.x)], time.perf_counter()
        task.gap, task.limits = max(gap / max(len(self.bound), 1), MIN_GAP), limits
        due = self._any(cost != task.cost)
        task.wide_gap = max(task.gap, gap / HARD_BLOCKS * bool(due.any()))
        with np.errstate(invalid="ignore"):
            due |= ~(self.value - task.bound <= task.gap)
        task.cost[:] = cost
        task.bound[due] = np.nan
        leads = self._leader == np.arange(len(due))
        known = due & self._fixed & task.has_point
        pending = due & leads & ~known
        for kernel in self._kernels:
            self._run(partial(kernel.solve, task=task), np.flatnonzero(pending & kernel.accepts))
        task.warm |= pending
        self._run(self._solve_general, np.flatnonzero(pending & np.isnan(task.bound)))
        if not leads.all():
            self._copy_from_leaders(due & ~leads)
        self.value = self.problem.block_sums(cost * task.x)
        task.bound[known] = self.value[known]
        task.has_point[due] = task.bound[due] < np.inf
        np.minimum(task.bound, self.value, out=task.bound, where=task.has_point)
        self.seconds += time.perf_counter() - started

    def solve_again(self, block: int) -> None:
        """From nothing and by other settings, after an answer that cannot be right."""
        self._solve_by_highs(block, again=True)
        columns = self.problem.columns(block)
        self.value[block] = self._task.cost[columns] @ self.x[columns]

    def _any(self, flags: Flags) -> Flags:
        """Whether each block has a column that is flagged."""
        starts = self.problem.column_starts
        return np.logical_or.reduceat(np.append(flags, False), starts[:-1]) & (np.diff(starts) > 0)

    def _run(self, solve: Callable[[Ints], None], blocks: Ints) -> None:
        """Share the blocks out in jobs of equal expected time, the slow blocks first."""
        if not len(blocks):
            return
        seconds = self._seconds[blocks]
        total = float(seconds.sum())
        count = int(min(total / JOB_SECONDS, max(4 * self.threads, 20 * total), len(blocks)))
        jobs = [blocks]
        if count > 1 and (self.threads > 1 or total > 0.1):
            order = np.argsort(-seconds, kind="stable")
            ends = np.searchsorted(np.cumsum(seconds[order]), total * np.arange(1, count) / count)
            jobs = np.split(blocks[order], np.unique(ends + 1))
        queue = iter([job for job in jobs if len(job)])

        def work() -> None:
            for job in queue:
                self._task.limits.check()
                started = time.perf_counter()
                solve(job)
                self._seconds[job] *= (time.perf_counter() - started) / self._seconds[job].sum()

        others = [self._pool.submit(work) for _ in range(min(self.threads, len(jobs)) - 1)]
        try:
            work()
        finally:
            errors = [error for other in others if (error := other.exception())]
        if errors:
            raise errors[0]

    def _solve_general(self, blocks: Ints) -> None:
        for block in blocks.tolist():
            self._solve_by_highs(block, again=False)

    def _solve_by_highs(self, block: int, again: bool) -> None:
        task, columns = self._task, self.problem.columns(block)
        if again or block not in self._general:
            options = {**self._options, **CAREFUL} if again else self._options
            self._general[block] = GeneralBlock(self.problem.block(block), options)
        known = task.x[columns].copy() if task.has_point[block] else None
        bounds = task.lower[columns], task.upper[columns]
        solver = self._general[block]
        gap = None if task.relaxed else math.sqrt(task.gap * task.wide_gap)
        answer, ray = solver.solve(task.cost[columns], bounds, gap, task.limits, known)
        contradicted = answer.verdict is Verdict.INFEASIBLE and known is not None
        if answer.verdict in (Verdict.STOPPED, Verdict.FAILED) or contradicted:
            task.limits.check()
            if again:
                raise BlockFailure(block, "could not be solved by HiGHS")
            return self._solve_by_highs(block, again=True)
        if answer.x is not None:
            task.x[columns] = np.clip(answer.x, *bounds)
        if ray is not None:
            task.ray[columns] = ray
        task.bound[block] = -math.inf if ray is not None else answer.bound

    def _copy_from_leaders(self, follows: Flags) -> None:
        task, starts = self._task, self.problem.column_starts
        columns = np.flatnonzero(follows[self._block_of])
        source = columns + (starts[self._leader] - starts[:-1])[self._block_of[columns]]
        task.x[columns], task.ray[columns] = task.x[source], task.ray[source]
        task.bound[follows] = task.bound[self._leader[follows]]
