"""What the block solvers are asked, and where they put their answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import ROUND_OFF


class TaskArrays(NamedTuple):
    """The part of a Task that kernels take."""

    cost: Floats
    lower: Floats
    upper: Floats
    x: Floats
    has_point: Flags
    warm: Flags
    bound: Floats


@dataclass(eq=False)
class Task:
    """Arrays over all columns or all blocks; each solver touches only its own blocks' parts."""

    cost: Floats
    lower: Floats
    upper: Floats
    gap: float  # allowed to each block
    wide_gap: float  # allowed to a block that turns out hard
    relaxed: bool  # whether the LP relaxation will do, where the MIP is more expensive
    budget: Budget
    x: Floats  # a feasible point
    has_point: Flags  # whether x is feasible on entry, from the previous solve
    warm: Flags  # whether the bounds are those of the previous solve
    bound: Floats  # proven; inf if infeasible, -inf if unbounded, NaN if the solver gave up
    ray: Floats  # of an unbounded block
    further: dict[int, Floats] = field(default_factory=dict)  # a block's other points, as rows

    @classmethod
    def of(cls, problem: BlockProblem) -> "Task":
        size, count = problem.num_in_blocks, problem.num_blocks
        return cls(
            cost=np.full(size, np.nan),
            lower=problem.inner.lower[:size].copy(),
            upper=problem.inner.upper[:size].copy(),
            gap=0.0,
            wide_gap=0.0,
            relaxed=False,
            budget=Budget(),
            x=np.zeros(size),
            has_point=np.zeros(count, bool),
            warm=np.zeros(count, bool),
            bound=np.full(count, np.nan),
            ray=np.zeros(size),
        )

    @property
    def arrays(self) -> TaskArrays:
        return TaskArrays(*(getattr(self, name) for name in TaskArrays._fields))

    def cleaned(self, cost: Floats) -> Floats:
        """What rounding leaves of a cost less an equal price must not make a block unbounded."""
        round_off = np.flatnonzero((np.abs(cost) <= ROUND_OFF) & (cost != 0))
        endless = round_off[np.isinf(self.upper[round_off] - self.lower[round_off])]
        if len(endless):
            cost = cost.copy()
            cost[endless] = 0.0
        return cost

    def ask(self, cost: Floats, blocks: Flags, gaps: tuple[float, float], budget: Budget) -> None:
        self.cost[:], self.bound[blocks] = self.cleaned(cost), np.nan
        (self.gap, self.wide_gap), self.budget, self.further = gaps, budget, {}

    def mark_solved(self, blocks: Flags) -> None:
        self.warm |= blocks

    def relax(self, relaxed: bool) -> None:
        self.relaxed = relaxed
        self.has_point[:] = False
        self.bound[:] = np.nan

    def restrict(self, problem: BlockProblem, lower: Floats, upper: Floats) -> None:
        changed = problem.block_any((lower != self.lower) | (upper != self.upper))
        self.lower[:], self.upper[:] = lower, upper
        self.has_point &= ~problem.block_any((self.x < lower - 1e-9) | (self.x > upper + 1e-9))
        self.warm &= ~changed
        self.bound[changed] = np.nan


class Kernel(ABC):
    """An exact compiled solver for all blocks of one kind. Where it gives up, HiGHS takes over."""

    accepts: Flags
    often_gives_up: bool = False  # then a later kernel stands behind it

    @abstractmethod
    def solve(self, blocks: Ints, task: Task) -> None: ...

    def propose(self, blocks: Ints, task: Task) -> None:  # noqa: B027
        """Put good points into `task.further`, if that is much quicker than finding the best."""

    def sums(self, block: int, x: Floats) -> sparse.csr_array:
        """Sums of the block's integers that are worth branching on at this aggregate, as rows."""
        return sparse.csr_array((0, len(x)))
