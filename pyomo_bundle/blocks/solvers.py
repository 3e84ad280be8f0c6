"""Minimise a linear cost over all blocks, solving only those whose answer may have changed."""

from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.blocks.local import LocalSolvers
from pyomo_bundle.blocks.oracle import OracleBlocks
from pyomo_bundle.blocks.remote import RemoteSolvers
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget, wall_clock
from pyomo_bundle.control.context import Hints
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.identical import first_twins

CALL_WORK = 1e-3  # seconds around the solvers
HARD_BLOCKS = 3  # that may be expected to use up the whole gap


class BlockSolvers:
    """After `solve`, the answers stand in `x`, `bound` and `ray`."""

    def __init__(
        self,
        problem: BlockProblem,
        settings: Settings,
        hints: Hints,
        lender: "BlockSolvers | None" = None,
    ) -> None:
        """A lender of the same problem shares its workers and oracles."""
        self.problem, self._settings, self._hints = problem, settings, hints
        tools = Tools.of(settings, hints.backend)
        self._local = LocalSolvers(problem, tools, settings.num_threads)
        self._oracles: OracleBlocks | None = lender._oracles if lender else None
        self._remote: RemoteSolvers | None = lender._remote if lender else None
        if hints.oracles:
            self._oracles = OracleBlocks(problem, hints.oracles)
        if settings.client is not None:
            self._remote = RemoteSolvers(problem, settings.client, tools)
        self.twin = first_twins(problem)
        self.without_kernel = self._local.without_kernel
        self.need_checking = bool(self.without_kernel.any() or self._oracles)
        self.are_cheap = self._local.are_cheap and not self._oracles
        self.are_own = not self._oracles and self._remote is None
        self._block_of = problem.column_block
        self._task = Task.of(problem)
        self.x, self.bound, self.ray = self._task.x, self._task.bound, self._task.ray
        self.seconds, self.restrictions = 0.0, 0  # in all solves; and how often bounds were set
        self.value = np.zeros(problem.num_blocks)  # of x
        self._leader = self.twin.copy()
        self._fixed = np.zeros(problem.num_blocks, bool)
        self.sums = self._local.sums

    @property
    def further(self) -> dict[int, Floats]:
        """Other good points of some blocks, from the last solve."""
        return self._task.further

    def for_problem(self, problem: BlockProblem) -> "BlockSolvers":
        """Workers and oracles know only this problem's blocks."""
        settings = replace(self._settings, client=None, threads=self._local.threads.count)
        lender = self if problem is self.problem else None
        return BlockSolvers(problem, settings, replace(self._hints, oracles={}), lender)

    def use_threads(self, threads: int) -> None:
        self._local.threads.count = threads

    def close(self) -> None:
        self._local.close()
        if self._oracles is not None and self._hints.oracles:
            self._oracles.close()
        if self._remote is not None and self._settings.client is not None:
            self._remote.cluster.close()

    def relax(self, relaxed: bool) -> None:
        """Take the LP relaxation of the blocks whose MIP has no quick kernel, or stop doing so."""
        self._task.relax(relaxed)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Use these bounds from now on."""
        problem, self.restrictions = self.problem, self.restrictions + 1
        lower, upper = lower[: len(self.x)], upper[: len(self.x)]
        self._task.restrict(problem, lower, upper)
        self._fixed = ~self.problem.block_any(lower != upper)
        inner = problem.inner
        own = self.problem.block_any(
            (lower != inner.lower[: len(lower)]) | (upper != inner.upper[: len(upper)])
        )
        free = np.flatnonzero(~own)[::-1]
        first_free = np.arange(problem.num_blocks)
        first_free[self.twin[free]] = free
        self._leader = np.where(own, np.arange(problem.num_blocks), first_free[self.twin])

    def solve(
        self, cost: Floats, gap: float, budget: Budget, multipliers: Floats | None = None
    ) -> None:
        """`gap` is what all blocks together may leave open; `multipliers` give the cost, if any do.

        Few blocks are hard, so at new costs each may take more than its share; asking again at
        the same costs makes the limit strict.
        """
        task, cost, started = self._task, self._task.cleaned(cost[: len(self.x)]), wall_clock()
        share = max(gap / max(len(self.bound), 1), CANCELLED)
        due = self.problem.block_any(cost != task.cost)
        wide_gap = max(share, gap / HARD_BLOCKS * bool(due.any()))
        with np.errstate(invalid="ignore"):
            due |= ~(self.value - task.bound <= share)
        task.ask(cost, due, (share, wide_gap), budget.apart())
        leads = self._leader == np.arange(len(due))
        known = due & self._fixed & task.has_point
        pending = due & leads & ~known
        if self._oracles is not None:
            self._oracles.solve(pending, task)
            pending &= np.isnan(task.bound)
        if self._remote is not None:
            self._remote.solve(pending, task, multipliers)
        self._local.solve(pending & np.isnan(task.bound), task)
        if not leads.all():
            self._copy_from_leaders(due & ~leads)
        self.value = self.problem.block_sums(cost * task.x)
        task.bound[known] = self.value[known]
        task.has_point[due] = task.bound[due] < np.inf
        np.minimum(task.bound, self.value, out=task.bound, where=task.has_point)
        budget.charge(task.budget.spent + CALL_WORK)
        self.seconds += wall_clock() - started

    def propose(self, cost: Floats, budget: Budget) -> dict[int, Floats]:
        """Good points of the blocks whose kernel has a heuristic."""
        task = replace(self._task, cost=cost[: len(self.x)], budget=budget, further={})
        self._local.propose(~self._fixed, task)
        return task.further

    def solve_again(self, block: int) -> None:
        """From nothing and by other settings, after an answer that cannot be right."""
        self.blame_oracle(block)
        self._local.solve_general(block, self._task, again=True)
        columns = self.problem.columns(block)
        self.value[block] = self._task.cost[columns] @ self.x[columns]

    def blame_oracle(self, block: int) -> None:
        """Raise if the block's bound, which is wrong, came from the user's oracle."""
        if self._oracles is not None and self._oracles.answered[self._leader[block]]:
            raise self._oracles.not_optimal(int(self._leader[block]))

    def _copy_from_leaders(self, follows: Flags) -> None:
        task, starts = self._task, self.problem.column_starts
        columns = np.flatnonzero(follows[self._block_of])
        source = columns + (starts[self._leader] - starts[:-1])[self._block_of[columns]]
        task.x[columns], task.ray[columns] = task.x[source], task.ray[source]
        task.bound[follows] = task.bound[self._leader[follows]]
