"""What builds a solution from nothing, by fixing some integers in each step."""

import math
from abc import abstractmethod

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import HIGHS
from pyomo_bundle.control.scheduler import Effort, urgency
from pyomo_bundle.search.local_search import LocalSearch, SearchWorker
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.propagation import implied_fixings


class Construction(SearchWorker[LocalSearch]):
    phase = "rounding"

    def __init__(self, search: LocalSearch) -> None:
        super().__init__(search)
        self._path: list[Bounds] = []  # of the pass that is under way
        self._futile = self._retreats = 0

    @abstractmethod
    def _begin(self) -> Bounds: ...

    @abstractmethod
    def _advance(self, bounds: Bounds, budget: Budget) -> None:
        """Lengthen the path, shorten it, or empty it."""

    def effort(self) -> Effort:
        """A pass gains nothing until its end, so it gets time by the gap that is at stake."""
        time_slice, share = (
            self.search.time_slice,
            urgency(self.ledger) / parameters.OVERRUN**self._futile,
        )
        share /= 1.0 if self.search.is_lp_promising else parameters.FUTILE
        return Effort(
            time_slice, time_slice * (1 + self._futile) / 2, max(share, parameters.NEGLIGIBLE)
        )

    def applies(self) -> bool:
        return self.search.guide_quality == math.inf

    def step(self, budget: Budget) -> None:
        before = self.ledger.objective
        if not self._path:
            self._path, self._retreats = [self._begin()], 0
        try:
            self._advance(self._path[-1], budget)
        finally:
            if not self._path:
                has_gained = self.ledger.objective < before and self.ledger.solution_source != HIGHS
                self._futile = 0 if has_gained else min(self._futile + 1, parameters.RETREATS)

    def _retreat(self) -> None:
        self._path.pop()
        self._retreats += 1
        if self._retreats > parameters.RETREATS:
            self._path.clear()

    def _fixing(self, bounds: Bounds, fixed: Flags, x: Floats) -> Bounds | None:
        """With these at the integers nearest to x, and all that follows; None at a conflict."""
        near = np.clip(np.round(x), *bounds)
        return implied_fixings(self.search.problem, *(np.where(fixed, near, end) for end in bounds))

    def _is_decided(self, x: Floats) -> Flags:
        return self.search.problem.integer & (np.abs(x - np.round(x)) <= parameters.DECIDED)
