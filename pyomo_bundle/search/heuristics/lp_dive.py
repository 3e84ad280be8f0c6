"""Round a share of the integers, solve the LP that is left, and repeat. A sub-MIP finishes."""

import math

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.barrier import method as barrier
from pyomo_bundle.blocks.highs.adapter import Answer, Highs, Verdict
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.ledger import HIGHS
from pyomo_bundle.control.scheduler import Effort, urgency
from pyomo_bundle.search.heuristics.in_turn import rounded_in_turn
from pyomo_bundle.search.heuristics.needs import is_decided, is_near_integer, need_to_rise
from pyomo_bundle.search.local_search import LocalSearch, SearchWorker
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.propagation import implied_fixings
from pyomo_bundle.structure.rewrites.restriction import Restriction

SOURCE = "lp_dive"


class LpDive(SearchWorker[LocalSearch]):
    """Every other pass keeps what the guide has decided, which makes its LPs small.

    From a rough aggregate there is one such pass, whenever the dual has doubled its calls.
    """

    phase = "rounding"
    _passes, _retreats, _share, _quality = 0, 0, 0.0, 2.0
    _x: Floats | None = None  # the last LP's solution
    _warm: tuple[Highs, Restriction, float] | None = None  # with the seconds that it took cold
    _goes_by_need = False  # first those that the rows need most, rather than the nearest to 1
    _affordable = math.inf  # LPs in this pass

    def __init__(self, search: LocalSearch) -> None:
        super().__init__(search)
        self._bounds: Bounds | None = None  # of the pass that is under way
        self._may_sweep = search.guide_quality == math.inf
        self._futile = 0 if self._may_sweep else 2

    def effort(self) -> Effort:
        """A pass gains nothing until its end, so it gets time by the gap that is at stake."""
        time_slice, share = (
            self.search.time_slice,
            urgency(self.ledger) / parameters.OVERRUN**self._futile,
        )
        share /= 1.0 if self.search.is_lp_promising else parameters.FUTILE
        # An LP that nobody has solved yet may well take all its patience.
        slices = parameters.OVERRUN if self.ledger.relaxed is None else (1 + self._futile) / 2
        return Effort(time_slice, slices * time_slice, max(share, parameters.NEGLIGIBLE))

    def promise(self) -> float:
        """The first pass from a good guide has most often been the largest gain of a solve."""
        ledger, search = self.ledger, self.search
        tries = 1 + (self._futile > 0)  # a narrow pass fails where the guide is too decided
        if self._passes >= tries + bool(self._bounds) or not search.is_lp_promising:
            return 0.0
        if search.guide_quality == math.inf:
            return min(urgency(ledger), 1.0)
        # An aggregate that is nearly right still beats a solution that is far off.
        nearness = parameters.WIDEST_GAP / max(ledger.dual_shortfall, parameters.WIDEST_GAP)
        return min(ledger.relative_gap, 1.0) ** 2 * nearness

    def applies(self) -> bool:
        return bool(self._bounds) or self.search.guide_quality >= 2 * self._quality

    def step(self, budget: Budget) -> None:
        may_sweep, self._may_sweep = self._may_sweep, False
        if may_sweep and self.ledger.solution is None and not self._stays_large:
            self._sweep(self.search.patience(budget))
        before = self.ledger.objective
        if not self._bounds:
            self._bounds, self._retreats = self._begin(), 0
        try:
            self._advance(self._bounds, budget)
        finally:
            if not self._bounds:
                has_gained = self.ledger.objective < before and self.ledger.solution_source != HIGHS
                self._futile = 0 if has_gained else min(self._futile + 1, parameters.RETREATS)
                self._goes_by_need ^= not has_gained

    @property
    def _stays_large(self) -> bool:
        """LPs that are mostly continuous stay large, too large for a sub-MIP's simplex method."""
        relaxed, integer = self.ledger.relaxed, self.search.problem.integer
        is_slow = relaxed is not None and relaxed.seconds > parameters.SHORTEST_SLICE
        return is_slow and float(np.mean(integer)) < parameters.DIVE_SHARE / 2

    def _begin(self) -> Bounds:
        search, self._share = self.search, parameters.DIVE_SHARE / (1 + self._passes // 2 % 3)
        x, relaxed, self._quality = search.guide, self.ledger.relaxed, search.guide_quality
        self._affordable = 2.0**self._passes if self._stays_large else math.inf
        self._passes += self._quality == math.inf
        is_narrow = self._passes % 2 or not self._passes
        narrow = self._fixing(search.bounds, self._is_decided(x), x) if is_narrow else None
        self._warm, self._is_warm_slower = None, False
        are_few = self._are_few(search.problem.integer & ~self._is_decided(x))
        self._x = x if self._passes and (relaxed is not None or are_few or not narrow) else None
        return narrow or search.bounds

    def _advance(self, bounds: Bounds, budget: Budget) -> None:
        patience = self.search.patience(budget)
        if self._x is None and bounds is not self.search.bounds:
            self._x = self._relaxed(bounds, patience)
        if self._x is None:  # that took one LP, so a slightly better aggregate is worth another
            self._bounds, self._quality = None, self._quality * parameters.GROWTH / 2
        while self._bounds and self._x is not None and budget.remaining and not self.ledger.closed:
            bounds, x = self._bounds, self._x
            is_open = self.search.problem.integer & ~self._is_decided(x) & (bounds[0] < bounds[1])
            if self._retreats == parameters.RETREATS or self._are_few(is_open):
                self._finish(bounds, x, patience)
            elif not self._go_deeper(self._rounded(bounds, x, is_open), x, patience):
                self._retreats += 1

    def _sweep(self, budget: Budget) -> None:
        """All in the model's order, often that of time, in which propagation misses the least."""
        search, order = self.search, np.flatnonzero(self.search.problem.integer)
        swept = rounded_in_turn(search.problem, search.bounds, search.guide, order, False, budget)
        if swept is not None and (found := self._relaxed(swept, budget)) is not None:
            self.ledger.offer(found, SOURCE)

    def _are_few(self, is_open: Flags) -> bool:
        return int(is_open.sum()) <= parameters.FEW_INTEGERS and not self._stays_large

    def _rounded(self, bounds: Bounds, x: Floats, is_open: Flags) -> Bounds | None:
        """Up, since a choice that is made settles more than one that is ruled out.

        That is for some at a time. Where all go at once, no LP could make up for it.
        After two dead ends a capacity is likely full, so the last tries go down.
        """
        search, columns = self.search, np.flatnonzero(is_open)
        goes_down, halvings = divmod(self._retreats, parameters.RETREATS // 2)
        share = max(self._share, 1 / max(self._affordable, 1.0)) / 2**halvings
        need, leaks = need_to_rise(search.problem, x), is_open & is_near_integer(x)
        nearness = np.where(leaks, np.abs(need), need if self._goes_by_need else x % 1)[columns]
        nearness += 0.02 * search.random.random(len(columns))
        chosen = columns[np.argsort(nearness if goes_down else -nearness)]
        # Of many small fractions, such as a job's start times, only a few can go up.
        room = 2 * np.where(leaks, 0.5, x % 1)[columns].sum()
        count = len(columns) if goes_down or share >= 1 else min(len(columns), room)
        chosen = chosen[: math.ceil(share * count)]
        is_all = len(chosen) == len(columns)
        decided = self._is_decided(x) & ((np.round(x) > search.problem.lower) | is_all)
        order = np.append(np.flatnonzero(decided), chosen)
        aim, plain = x.copy(), np.floor(x) if goes_down else x
        aim[chosen] = np.where(leaks, np.floor(x) + (need > 0), plain)[chosen]
        return rounded_in_turn(search.problem, bounds, aim, order, share < 1, search.budget)

    def _go_deeper(self, bounds: Bounds | None, x: Floats, budget: Budget) -> bool:
        if bounds is None:
            return False
        self.ledger.offer(x.clip(*bounds), SOURCE)
        if self.ledger.closed or (found := self._relaxed(bounds, budget)) is None:
            return False
        is_integral = self._is_decided(found)[self.search.problem.integer].all()
        self._bounds = None if is_integral and self.ledger.offer(found, SOURCE) else bounds
        self._x, self._affordable = found, self._affordable - 1
        return True

    def _relaxed(self, bounds: Bounds, budget: Budget) -> Floats | None:
        """None if no better solution lies within these bounds."""
        part, relaxed = Restriction.propagated(self.search.problem, *bounds), self.ledger.relaxed
        answer, is_large = None, part.problem.matrix.nnz > parameters.SMALL_MODEL
        if is_large and (relaxed is None or relaxed.seconds) and not self._warm:
            units = self.ledger.conditioned.units.rows[part.rows]
            limit = budget if relaxed is None else self.search.budget
            answer = barrier.solve(part.problem, units, parameters.GUIDE_GAP, limit)
        if answer is None or (answer.x is None and relaxed is None):  # the barrier may not suit it
            answer, part = self._solve_by_highs(bounds, budget)
        is_better = answer.bound < self.ledger.cutoff
        return part.invert(answer.x) if answer.x is not None and is_better else None

    def _solve_by_highs(self, bounds: Bounds, budget: Budget) -> tuple[Answer, Restriction]:
        if self._warm is not None and not self._is_warm_slower:
            highs, part, seconds = self._warm
            highs.set_bounds(bounds[0][part.free], bounds[1][part.free])
            if (answer := highs.run(budget.part(seconds))).verdict is not Verdict.STOPPED:
                return answer, part
            self._is_warm_slower = True
        part, cold = (
            Restriction.of(self.search.problem.relaxed(), *(self._bounds or bounds)),
            budget.part(),
        )
        highs = Highs(part.problem, {"solver": "ipx"})
        highs.set_bounds(bounds[0][part.free], bounds[1][part.free])
        if (answer := highs.run(cold)).verdict is Verdict.STOPPED:
            self._bounds = None
            raise LimitReached
        highs.set_options({"solver": "simplex"})
        self._warm = None if answer.x is None else (highs, part, cold.spent)
        return answer, part

    def _finish(self, bounds: Bounds, x: Floats, budget: Budget) -> None:
        """Around the LP's solution, and failing that among all that is still free."""
        for within in self._fixing(bounds, self._is_decided(x), x), bounds:
            if within and self.search.solve_within(within, budget, SOURCE).x is not None:
                break
        self._bounds = None

    def _fixing(self, bounds: Bounds, fixed: Flags, x: Floats) -> Bounds | None:
        """With these at the integers nearest to x, and all that follows; None at a conflict."""
        near = np.clip(np.round(x), *bounds)
        return implied_fixings(self.search.problem, *(np.where(fixed, near, end) for end in bounds))

    def _is_decided(self, x: Floats) -> Flags:
        return is_decided(self.search.problem, x)
