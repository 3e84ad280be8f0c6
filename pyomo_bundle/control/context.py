"""What every phase of a solve is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.outcome import Outcome
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.structure.problem import Problem


@dataclass(frozen=True, eq=False)
class Hints:
    """What the user and earlier solves supply for this problem, in the user's units."""

    multipliers: Floats | None = None  # to start from; d(objective) / d(row bound) for each row
    values: Floats | None = None  # to try as a solution; NaN where there is none
    memory: Memory = field(default_factory=Memory)
    earlier: Outcome | None = None  # of an attempt that this one follows
    needs_duals: bool = False
    highs_leads: bool = False  # its verdict need not wait for the dual, which can follow later
    backend: Callable[[Problem], Any] | None = None  # makes a block solver in place of HiGHS
    oracles: Mapping[int, Any] = field(default_factory=dict)  # the user's own, by block
    indices: Callable[[], list[Ints]] = list  # the columns' ranks along the model's index sets


@dataclass(frozen=True, eq=False)
class Context:
    ledger: Ledger
    budget: Budget
    settings: Settings
    hints: Hints

    @property
    def time_slice(self) -> float:
        """The standard one, in seconds. All patience is measured in these."""
        nonzeros = self.ledger.problem.matrix.nnz
        return max(parameters.SHORTEST_SLICE, nonzeros / parameters.NONZEROS_A_SECOND)
