"""A heuristic or a proof, which the portfolio runs in time slices."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.search.local_search import LocalSearch

Shared = TypeVar("Shared", bound=LocalSearch)

NODE_CALLS = 30  # oracle calls that a node's dual usually takes
OVERRUN = 3.0  # times its slice, in which a proof may finish the calls that it has begun


class Costs(NamedTuple):
    """What things take on this model, in seconds."""

    time_slice: float  # a standard one
    call: float  # of the dual function
    cheap_blocks: bool

    @property
    def node(self) -> float:
        return NODE_CALLS * self.call

    @property
    def sub_mip(self) -> float:
        return min(self.node, 2 * self.time_slice)

    @property
    def dive(self) -> float:
        return max(4 * self.time_slice, 2 * self.node)


class Effort(NamedTuple):
    time_slice: float  # the seconds that one run may take
    expected: float = 0.0  # those of the first run; the tactics that expect least go first
    share: float = 1.0  # of the time, while it has no gain to show


class Tactic(ABC, Generic[Shared]):
    phase: str  # under which its seconds are reported
    raises_bound = False
    is_exhaustive = False  # whether it closes any gap, given the time

    def __init__(self, search: Shared) -> None:
        self.search, self.ledger = search, search.ledger

    @abstractmethod
    def effort(self, costs: Costs) -> Effort: ...

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def run(self, budget: Budget) -> None: ...

    def follow_up(self) -> None:
        """Called after any tactic has run, which may have improved the incumbent."""
