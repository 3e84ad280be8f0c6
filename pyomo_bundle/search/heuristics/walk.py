"""Walk from point to point without any LP, which suits timetables, colourings and packings."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats, Range, Rows
from pyomo_bundle.compiling.kernel import unless_compiling
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import SETTLED
from pyomo_bundle.control.scheduler import Effort, urgency
from pyomo_bundle.search import sub_mip
from pyomo_bundle.search.heuristics.weighted_walk import (
    TOLERANCE,
    VIOLATED,
    Inequalities,
    Position,
    walk,
)
from pyomo_bundle.search.local_search import LocalSearch, SearchWorker
from pyomo_bundle.structure.objective_step import objective_step

SOURCE = "walk"
STRETCH, ENTRY_SECONDS = 1e7, 4e-9  # entries read between two looks at the budget


class Walk(SearchWorker[LocalSearch]):
    """It goes on where it stopped, unless another has found a better solution since."""

    phase = "improving"
    _at: Position | None = None
    _known: Floats | None = None
    _futile = 0  # steps since its last solution

    def effort(self) -> Effort:
        time_slice = 0.5 * self.search.time_slice
        futile = self._futile * (self.ledger.solution is not None)
        share = max(urgency(self.ledger) / (1 + futile), 0.5)
        return Effort(time_slice, time_slice, share)

    def applies(self) -> bool:
        return bool(np.mean(~self.search.problem.integer) <= parameters.MOST_CONTINUOUS)

    def step(self, budget: Budget) -> None:
        ledger, best = self.ledger, np.empty(self.search.problem.num_columns)
        self._futile += 1
        with unless_compiling(not budget.deterministic):
            while budget.remaining and not ledger.closed:
                size = abs(ledger.objective) if ledger.solution is not None else 0.0
                gain = max(0.999 * self._step, ledger.allowed_gap, SETTLED * max(size, 1.0))
                if walk(self._model, self._position(gain), STRETCH, gain, best):
                    sub_mip.accept(ledger, best, SOURCE, self.search.budget)
                    self._known, self._futile = ledger.solution, 0
                budget.charge(STRETCH * ENTRY_SECONDS)

    @cached_property
    def _step(self) -> float:
        return objective_step(self.search.problem)

    @cached_property
    def _inequalities(self) -> tuple[sparse.csr_array, Floats]:
        problem = self.search.problem
        above, below = (np.flatnonzero(np.isfinite(side)) for side in problem.row_bounds[::-1])
        parts = problem.matrix[above], -problem.matrix[below], sparse.csr_array(problem.cost[None])
        limits = problem.row_upper[above], -problem.row_lower[below], [-problem.offset]
        return sparse.csr_array(sparse.vstack(parts, format="csr")), np.concatenate(limits)

    @cached_property
    def _model(self) -> Inequalities:
        matrix, problem = self._inequalities[0], self.search.problem
        bounds = Range(*map(np.array, problem.bounds))
        return Inequalities(
            Rows.of(matrix), Rows.of(matrix.tocsc()), bounds, problem.integer.copy()
        )

    def _position(self, gain: float) -> Position:
        """With the excesses summed anew, since they drift."""
        (matrix, limits), ledger, search = self._inequalities, self.ledger, self.search
        if self._at is None or self._known is not ledger.solution:
            self._known, count = ledger.solution, len(limits)
            start = search.guide if self._known is None else self._known
            x = np.clip(search.problem.rounded(start), *search.problem.bounds)
            places, free_from = np.zeros((2, count), np.int64), np.zeros((len(x), 2), np.int64)
            counters = np.array([0, 0, search.random.integers(1, 2**31 - 1)], np.int64)
            self._at = Position(
                x, np.zeros(count), np.ones(count), places[0], places[1], free_from, counters
            )
        at = self._at
        at.excess[:] = matrix @ at.x - limits
        at.excess[-1] -= ledger.objective - gain
        violated = np.flatnonzero(at.excess[:-1] > TOLERANCE)
        at.place[:], at.violated[: len(violated)] = -1, violated
        at.place[violated], at.counters[VIOLATED] = np.arange(len(violated)), len(violated)
        return at
