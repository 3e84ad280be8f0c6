"""What one solve found, in terms of the minimisation problem that it was given."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.pickled import pickled
from pyomo_bundle.structure.partition import Partition


class Status(enum.Enum):
    OPTIMAL = enum.auto()
    FEASIBLE = enum.auto()  # target "feasible": a solution, with a gap left
    BOUND = enum.auto()  # target "bound": the dual is solved
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    TIME_LIMIT = enum.auto()
    ITERATION_LIMIT = enum.auto()
    INTERRUPTED = enum.auto()  # by Ctrl-C or the callback
    ERROR = enum.auto()  # see the message; what was found before is kept


@pickled
@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """The solutions and rays whose weighted sum is the aggregate, ordered by block."""

    values: sparse.csr_array  # a row for each, a column for each column of a block
    weights: Floats
    is_ray: Flags
    starts: Ints  # of each block's rows
    column_starts: Ints
    origin: Ints  # each column's in the problem

    @property
    def num_blocks(self) -> int:
        return len(self.starts) - 1

    def of(self, block: int) -> tuple[Ints, Floats, Floats]:
        """A block's columns, with copies of linking ones; its solutions; and their weights."""
        rows, columns = (slice(*at[block : block + 2]) for at in (self.starts, self.column_starts))
        values, weights, is_ray = (
            self.values[rows, columns].toarray(),
            self.weights[rows],
            self.is_ray[rows],
        )
        # A solution plus a ray is a solution.
        return self.origin[columns], values[~is_ray] + (weights * is_ray) @ values, weights[~is_ray]


@pickled
@dataclass(frozen=True, eq=False)
class Relaxation:
    """The Lagrangian relaxation at the root."""

    bound: float
    multipliers: Floats  # d(objective) / d(row bound) for every row; 0 where it is not relaxed
    aggregate: Floats
    violation: float
    points: WeightedPoints


class Attempt(NamedTuple):
    """A decomposition that was tried."""

    partition: Partition
    source: str
    bound: float
    seconds: float
    is_solved: bool


@dataclass(eq=False)
class Outcome:
    status: Status
    message: str = ""
    bound: float = -math.inf
    solution: Floats | None = None  # always checked against the problem's rows
    objective: float | None = None
    # Of an LP that was solved exactly; they take a solve of each block, so only on request.
    row_duals: Callable[[], Floats | None] | None = None
    partition: Partition | None = None  # the candidate that was used
    relaxation: Relaxation | None = None  # None if no finite dual value was reached
    infeasible_block: tuple[Partition, int] | None = None
    oracle_calls: int = 0
    history: list[Record] = field(default_factory=list)
    bound_source: str | None = None
    solution_source: str | None = None
    timings: dict[str, float] = field(default_factory=dict)
    attempts: list[Attempt] = field(default_factory=list)
    changes_of_course: list[str] = field(default_factory=list)
    memory: Memory = field(default_factory=Memory)
