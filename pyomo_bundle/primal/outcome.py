"""What one solve found, in terms of the minimisation problem that it was given."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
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


class Record(NamedTuple):
    """The state of a solve at one moment."""

    seconds: float
    oracle_calls: int
    bound: float  # -inf until there is one
    incumbent: float | None


@dataclass(frozen=True, eq=False)
class BlockPoints:
    """The solutions of one block whose weighted sum is its part of the aggregate."""

    columns: Ints  # the block's own columns and the linking ones that it has copies of
    values: sparse.csr_array  # a row per solution, a column per entry of `columns`
    weights: Floats


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The Lagrangian relaxation at the root."""

    bound: float
    multipliers: Floats  # d(objective) / d(row bound) for every row; 0 where it is not relaxed
    aggregate: Floats
    violation: float
    points: list[BlockPoints]  # by block number


@dataclass(eq=False)
class Outcome:
    status: Status
    message: str = ""
    bound: float = -math.inf
    solution: Floats | None = None  # always checked against the problem's rows
    objective: float | None = None
    # Of an LP that was solved exactly; they take a solve of each block, so only on request.
    row_duals: Callable[[], Floats] | None = None
    partition: Partition | None = None  # the candidate that was used
    relaxation: Relaxation | None = None  # None if no finite dual value was reached
    infeasible_block: int | None = None
    oracle_calls: int = 0
    history: list[Record] = field(default_factory=list)
    bound_source: str | None = None
    solution_source: str | None = None
    timings: dict[str, float] = field(default_factory=dict)
