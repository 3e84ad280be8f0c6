"""Round a share of the integers, solve the LP that is left, and repeat. A sub-MIP finishes."""

import math

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.barrier import method as barrier
from pyomo_bundle.blocks.highs.adapter import Answer, Highs, Verdict
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.ledger import SETTLED
from pyomo_bundle.control.scheduler import urgency
from pyomo_bundle.search.heuristics.construction import Construction
from pyomo_bundle.search.local_search import LocalSearch
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.rewrites.restriction import Restriction

SOURCE = "lp_dive"


class LpDive(Construction):
    """Every other pass keeps what the guide has decided, which makes its LPs small.

    From a rough aggregate there is one such pass, whenever the dual has doubled its calls.
    """

    _passes, _share, _quality = 0, 0.0, 2.0
    _x: Floats | None = None  # the last LP's solution
    _time_left = 0.0  # for the LPs of this pass
    _seconds = 0.0  # that an LP takes by the barrier method; 0 where HiGHS solves them
    _warm: tuple[Highs, Restriction, float] | None = None  # with the seconds that it took cold

    def __init__(self, search: LocalSearch) -> None:
        super().__init__(search)
        self._futile = 0 if search.guide_quality == math.inf else 2

    def promise(self) -> float:
        """The first pass from a good guide has most often been the largest gain of a solve."""
        is_first = self._passes <= bool(self._path) and self.search.guide_quality == math.inf
        return min(urgency(self.ledger), 1.0) * (is_first and self.search.is_lp_promising)

    def applies(self) -> bool:
        return bool(self._path) or self.search.guide_quality >= 2 * self._quality

    def _begin(self) -> Bounds:
        search, self._share = self.search, parameters.DIVE_SHARE / (1 + self._passes // 2 % 3)
        x, relaxed, self._quality = search.guide, self.ledger.relaxed, search.guide_quality
        self._passes += self._quality == math.inf
        is_narrow = self._passes % 2 or not self._passes
        narrow = self._fixing(search.bounds, self._is_decided(x), x) if is_narrow else None
        self._warm, self._is_warm_slower = None, False
        are_few = (
            np.count_nonzero(search.problem.integer & ~self._is_decided(x))
            <= parameters.FEW_INTEGERS
        )
        self._x = x if self._passes and (relaxed is not None or are_few or not narrow) else None
        bounds = narrow or search.bounds
        self._seconds = relaxed.seconds * np.mean(np.less(*bounds)) ** 2 if relaxed else 0.0
        self._time_left = search.time_slice * 2.0**self._passes
        return bounds

    def _advance(self, bounds: Bounds, budget: Budget) -> None:
        patience = self.search.patience(budget)
        if self._x is None and bounds is not self.search.bounds:
            self._x = self._relaxed(bounds, patience)
        if self._x is None:
            self._path.clear()
        while self._path and self._x is not None and budget.remaining:
            bounds, x = self._path[-1], self._x
            is_free = self.search.problem.integer & (bounds[0] < bounds[1])
            is_open = is_free & ~self._is_decided(x)
            is_quick = np.count_nonzero(is_open) <= parameters.FEW_INTEGERS and not self._is_slow
            if is_quick or self._retreats == parameters.RETREATS:
                self._finish(bounds, x, patience)
            elif not self._round(bounds, x, is_open if is_open.any() else is_free, patience):
                self._retreats += 1

    def _round(self, bounds: Bounds, x: Floats, is_open: Flags, budget: Budget) -> bool:
        """Says whether the pass got further."""
        child = self._rounded(bounds, x, np.flatnonzero(is_open)) if is_open.any() else None
        if child is not None:
            self.ledger.offer(x.clip(*child), SOURCE)
        if child is None or self.ledger.closed or (found := self._relaxed(child, budget)) is None:
            return False
        self._path, self._x = [child], found
        if self._is_decided(found)[self.search.problem.integer].all() and self.ledger.offer(
            found, SOURCE
        ):
            self._path.clear()
        return True

    @property
    def _is_slow(self) -> bool:
        """Then a sub-MIP would not get through its root, and a pass can afford only a few LPs."""
        return self._seconds > parameters.SUB_MIP_SHARE * parameters.SHORTEST_SLICE

    def _rounded(self, bounds: Bounds, x: Floats, columns: Ints) -> Bounds | None:
        """Up, since a choice that is made settles more than one that is ruled out.

        Where many are rounded at once, each goes the way that violates its rows less.
        """
        share, rounded, problem = self._share, np.ceil(x), self.search.problem
        nearness = x % 1
        if self._is_slow:
            share = max(share, self._seconds / max(self._time_left, self._seconds))
            up, down = (_violation(problem, x, columns, to) for to in (rounded, rounded - 1))
            rounded[columns] -= down < up
            nearness[columns] = np.abs(up - down) / (up + down + parameters.DECIDED)
        noise = 0.02 * self.search.random.random(len(columns))
        order = columns[np.argsort(-nearness[columns] - noise)]
        count = math.ceil(share / 2**self._retreats * len(columns))
        chosen = self._is_decided(x) & ((np.round(x) > problem.lower) | (count == len(columns)))
        while count:
            fixed, target = chosen.copy(), x.copy()
            fixed[order[:count]], target[order[:count]] = True, rounded[order[:count]]
            if (child := self._fixing(bounds, fixed, target)) is not None:
                return child
            count //= 2
        return self._fixing(bounds, np.arange(len(x)) == order[0], np.floor(x))

    def _relaxed(self, bounds: Bounds, budget: Budget) -> Floats | None:
        """None if no better solution lies within these bounds."""
        answer = Answer(Verdict.STOPPED)
        if self._is_slow:
            part, began = Restriction.of(self.search.problem.relaxed(), *bounds), budget.spent
            units = self.ledger.conditioned.units.rows[part.rows]
            answer = barrier.solve(part.problem, units, SETTLED, self.search.budget)
            self._seconds = budget.spent - began
            self._time_left -= self._seconds
        elif self._warm is not None and not self._is_warm_slower:
            highs, part, seconds = self._warm
            highs.set_bounds(bounds[0][part.free], bounds[1][part.free])
            answer = highs.run(budget.part(seconds))
            self._is_warm_slower = answer.verdict is Verdict.STOPPED
        if answer.verdict is Verdict.STOPPED:
            part, cold = (
                Restriction.of(self.search.problem.relaxed(), *self._path[-1]),
                budget.part(),
            )
            highs = Highs(part.problem, {"solver": "ipx"})
            highs.set_bounds(bounds[0][part.free], bounds[1][part.free])
            if (answer := highs.run(cold)).verdict is Verdict.STOPPED:
                self._path.clear()
                raise LimitReached
            highs.set_options({"solver": "simplex"})
            self._warm = None if answer.x is None else (highs, part, cold.spent)
        return (
            None
            if answer.x is None or answer.bound >= self.ledger.cutoff
            else part.invert(answer.x)
        )

    def _finish(self, bounds: Bounds, x: Floats, budget: Budget) -> None:
        """Around the LP's solution, and failing that among all that is still free."""
        for within in self._fixing(bounds, self._is_decided(x), x), bounds:
            if within and self.search.solve_within(within, budget, SOURCE).x is not None:
                break
        self._path.clear()


def _violation(problem: Problem, x: Floats, columns: Ints, target: Floats) -> Floats:
    """Of each column's rows, if it alone moves to its target."""
    entries = problem.matrix[:, columns].tocoo()
    activity = (problem.matrix @ x)[entries.row] + entries.data * (target - x)[columns][entries.col]
    missed = activity - activity.clip(*(side[entries.row] for side in problem.row_bounds))
    return np.bincount(entries.col, np.abs(missed / entries.data), len(columns)).astype(float)
