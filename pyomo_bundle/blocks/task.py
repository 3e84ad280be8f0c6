"""What the block solvers are asked, and where they put their answers."""

from dataclasses import dataclass
from typing import Protocol

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.limits import Limits


@dataclass(eq=False)
class Task:
    """Arrays over all columns or all blocks; each solver touches only its own blocks' parts."""

    cost: Floats
    lower: Floats
    upper: Floats
    gap: float  # allowed to each block
    wide_gap: float  # allowed to a block that turns out hard
    relaxed: bool  # whether the LP relaxation will do, where the MIP is dearer
    limits: Limits
    x: Floats  # a feasible point
    has_point: Flags  # whether x is feasible on entry, from the previous solve
    warm: Flags  # whether the bounds are those of the previous solve
    bound: Floats  # proven; inf if infeasible, -inf if unbounded, NaN if the solver gave up
    ray: Floats  # of an unbounded block


class Kernel(Protocol):
    """An exact compiled solver for all blocks of one kind. Where it gives up, HiGHS takes over."""

    accepts: Flags

    def solve(self, blocks: Ints, task: Task) -> None: ...
