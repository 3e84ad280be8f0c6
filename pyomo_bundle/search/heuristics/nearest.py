"""Round a fractional point by the blocks' solvers, so that the rounding keeps each block's rows."""

import contextlib
from functools import cached_property

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.blocks.scenarios import joined
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.search import sub_mip
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.search import Search
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.propagation import implied_bounds

SOURCE = "nearest"


class Nearest(SearchWorker[Search]):
    """Each block takes the integers nearest to the guide; an LP then meets the coupling rows.

    It has block solvers of its own, so it can run while the root dual is at work.
    """

    phase, _is_rough = "rounding", False
    _rounded: Floats = np.zeros(0)

    def effort(self) -> Effort:
        return self.search.rounding_effort(2)

    def promise(self) -> float:
        """A settled aggregate mixes few solutions of each block, so one of them is near."""
        is_near = not len(self._rounded) and self.ledger.dual_shortfall < parameters.WIDEST_GAP
        return min(self.ledger.relative_gap, 1.0) * (self.search.ascent.is_settled or is_near)

    def applies(self) -> bool:
        return self._lp_can_mend and not np.array_equal(self._rounded, self.search.guide)

    def step(self, budget: Budget) -> None:
        search, guide = self.search, self.search.guide
        is_wanted = self.ledger.solution is None or self.promise() > 0
        patience = search.patience(budget) if is_wanted else budget
        with contextlib.closing(search.solvers.for_problem(search.blocks)) as solvers:
            for threshold in parameters.THRESHOLDS:
                x, self._rounded = self._nearest(solvers, threshold, patience), guide
                if self._complete(x, patience) or not budget.remaining:
                    return

    @cached_property
    def _lp_can_mend(self) -> bool:
        """Not a coupling row of integers, such as the tie of a copy."""
        blocks = self.search.blocks
        return bool(np.all(blocks.coupling.astype(bool) @ ~blocks.inner.integer))

    @cached_property
    def _switches(self) -> Flags:
        return _make_room(self.search.blocks.inner)

    def _nearest(self, solvers: BlockSolvers, threshold: float, budget: Budget) -> Floats:
        search, blocks = self.search, self.search.blocks
        lower, upper, x = (each[blocks.origin] for each in (*search.bounds, search.guide))
        distance = np.where(self._switches, threshold - x, parameters.MINOR * (0.5 - x))
        distance *= blocks.inner.integer & (lower == 0) & (upper == 1)
        solvers.restrict(lower, upper)
        # Proving that a point is the nearest can take for ever. After that, a near one will do.
        gap = parameters.MINOR * blocks.num_blocks
        gap += self._is_rough * 2 * float(np.abs(distance) @ np.abs(x - np.round(x)))
        try:
            solvers.solve(distance, gap, budget)
        except LimitReached:
            self._is_rough = True
            raise
        return search.problem.rounded(joined(solvers, search.guide))

    def _complete(self, x: Floats, budget: Budget) -> bool:
        """Propagation refutes most of the hopeless points far sooner than the LP would."""
        problem = self.search.problem
        lower, upper = (np.where(problem.integer, x, bound) for bound in problem.bounds)
        may_do = implied_bounds(problem, lower, upper) is not None
        return may_do and sub_mip.complete(self.ledger, x, SOURCE, budget)


def _make_room(problem: Problem) -> Flags:
    """The columns whose rise loosens a row with continuous columns, as a plant's switch does."""
    has_continuous = problem.matrix.astype(bool) @ ~problem.integer
    rows = np.flatnonzero(has_continuous)
    matrix, row_lower, row_upper = (
        problem.matrix[rows],
        *(side[rows] for side in problem.row_bounds),
    )
    return ((matrix > 0).T @ np.isfinite(row_lower)) | ((matrix < 0).T @ np.isfinite(row_upper))
