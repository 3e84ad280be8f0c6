"""What a search around the incumbent needs. It works without a decomposition."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.blocks.highs.adapter import Answer
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.scheduler import Worker
from pyomo_bundle.search import sub_mip
from pyomo_bundle.structure.problem import Bounds


class LocalSearch:
    def __init__(self, context: Context, tick: Callable[[], None]) -> None:
        """`tick` is to be called often, since it lets other things happen."""
        self.ledger, self.budget, self.tick = context.ledger, context.budget, tick
        self.problem = self.ledger.problem
        self._indices = context.hints.indices
        self.random = np.random.default_rng(0)
        self.time_slice = context.time_slice
        self.bounds: Bounds = self.problem.bounds

    @property
    def is_lp_promising(self) -> bool:
        """Unless the blocks give a much better relaxation, or solve this one faster."""
        return self.ledger.relaxed is None or self.ledger.relaxed.source != "benders"

    @property
    def guide_quality(self) -> float:
        """The oracle calls behind the guide; infinite once it is as good as it gets."""
        return 0 if self.ledger.relaxed is None or self.ledger.needs_relaxed else np.inf

    @property
    def guide(self) -> Floats:
        """Where the incumbent differs from this point, it is the most likely to improve."""
        relaxed = self.ledger.relaxed
        return np.clip(0.0 if relaxed is None else relaxed.x, *self.bounds)

    @property
    def coupling_rows(self) -> Ints:
        return np.zeros(0, np.intp)

    @cached_property
    def indices(self) -> list[Ints]:
        """The ways to group the columns that tell most integers apart; -1 stands for no group."""
        size, integer = self.problem.num_columns, self.problem.integer
        padded = (np.append(each, np.full(size - len(each), -1)) for each in self._indices())
        return [each for each in padded if each.max() > 0 and np.mean(each[integer] >= 0) > 0.5]

    def patience(self, budget: Budget) -> Budget:
        """For the calls that a step has begun."""
        return self.budget.part(parameters.OVERRUN * budget.remaining)

    def solve_within(self, bounds: Bounds, budget: Budget, source: str) -> Answer:
        return sub_mip.solve_within(self.ledger, bounds, budget, self.budget, source)


Shared = TypeVar("Shared", bound=LocalSearch)


class SearchWorker(Worker, Generic[Shared]):
    """A heuristic or a proof."""

    def __init__(self, search: Shared) -> None:
        self.search, self.ledger = search, search.ledger
