"""An LP by HiGHS, with every answer checked. One that fails is solved again in another way."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Highs, Verdict
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import CANCELLED, ROUNDED, Certifier, without_round_off
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.propagation import implied_bounds

PRECISION = 2e-10  # relative; a proof that comes this close to the solution is accepted
PRECISE = {
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
MAGNIFICATION = 2.0**10  # of the costs, where even HiGHS's finest tolerance hides a reduced cost
PENALTY = 2.0**20  # times the small costs; a larger one is capped where it drowns their digits
COMFORTABLE_COST = 2.0**20  # HiGHS gives up on "excessive dual values" with far larger ones


class ProvenLp:
    """The LP relaxation of a problem, warm from one solve to the next."""

    def __init__(
        self,
        problem: Problem,
        options: Mapping[str, Any],
        row_units: Floats | float = 1.0,
        certifier: type[Certifier] = Certifier,
    ) -> None:
        self._problem = replace(problem, integer=np.zeros_like(problem.integer))
        self._options, self._row_units = options, row_units
        self._certifier = certifier(self._problem, row_units)
        self._cost, self._bounds = problem.cost, (problem.lower, problem.upper)

    @cached_property
    def _highs(self) -> Highs:
        return Highs(self._problem, self._options)

    @cached_property
    def _implied_bounds(self) -> Bounds:
        """They hold under all later bounds, which are never wider than the problem's."""
        return implied_bounds(self._problem, *self._problem.bounds) or self._problem.bounds

    def set_cost(self, cost: Floats) -> None:
        self._cost = cost.copy()
        self._highs.set_cost(cost)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._bounds = lower.copy(), upper.copy()
        self._highs.set_bounds(lower, upper)

    def add_rows(self, rows: Floats, lower: Floats) -> None:
        """They have no upper sides. All rows must have the same units."""
        problem, added = self._problem, sparse.csr_array(rows)
        self._highs.add_rows(added, lower)
        self._problem = replace(
            problem,
            matrix=sparse.csr_array(sparse.vstack((problem.matrix, added), format="csr")),
            row_lower=np.append(problem.row_lower, lower),
            row_upper=np.append(problem.row_upper, np.full(len(lower), np.inf)),
        )
        self._certifier = type(self._certifier)(self._problem, self._row_units)

    def solve(self, budget: Budget, start: Floats | None = None, gap: float = 0.0) -> Answer:
        """OPTIMAL comes with a checked point and a proven bound, if possible within `gap` of it.

        UNBOUNDED comes with a checked ray. INFEASIBLE has a checked certificate or two opinions.
        """
        best, value, infeasible = Answer(Verdict.FAILED), math.inf, 0
        for attempt, (highs, factor) in enumerate(self._attempts()):
            answer, start = highs.run(budget, start), None
            if answer.verdict is Verdict.OPTIMAL:
                assert answer.x is not None and answer.row_duals is not None
                value = self._keep_best(best, value, answer.x, answer.row_duals / factor, gap)
                # Once penalties have been capped, large duals are the problem's own.
                rounding = self._certifier.rounding(best.x, best.row_duals) if attempt > 1 else 0.0
                if self._is_close(value, best.bound, gap + rounding):
                    break
            elif answer.verdict is Verdict.STOPPED and not (attempt and budget.remaining):
                return replace(best, verdict=Verdict.STOPPED, x=answer.x)
            elif answer.verdict is Verdict.INFEASIBLE and best.x is None:
                infeasible += attempt > 0
                if infeasible > 1 or self._confirms_infeasible(highs):
                    return answer
            elif answer.verdict is Verdict.UNBOUNDED and best.bound == -math.inf:
                ray = self.ray(budget, highs.primal_ray())
                if ray is not None:
                    return Answer(Verdict.UNBOUNDED, ray=ray)
        if best.x is not None and best.bound > -math.inf:
            return replace(best, verdict=Verdict.OPTIMAL, bound=best.bound + self._problem.offset)
        if best.x is None and self._elastic_proves_infeasible(budget):
            return Answer(Verdict.INFEASIBLE, math.inf)
        if best.bound == -math.inf and (ray := self.ray(budget)) is not None:
            return Answer(Verdict.UNBOUNDED, ray=ray)
        return replace(best, bound=best.bound + self._problem.offset)

    def confirm(self, claim: Answer, budget: Budget) -> Answer:
        """Check another solver's answer, and solve from its point if that fails."""
        if claim.x is not None and claim.row_duals is not None:
            checked = self.check(claim.x, claim.row_duals)
            if checked.verdict is Verdict.OPTIMAL:
                return checked
        return self.solve(budget, start=claim.x)

    def check(self, x: Floats, duals: Floats) -> Answer:
        """The point if it is feasible, and what the duals prove. FAILED unless the two meet."""
        best = Answer(Verdict.FAILED)
        if self._is_close(self._keep_best(best, math.inf, x, duals, 0.0), best.bound, 0.0):
            best.verdict = Verdict.OPTIMAL
        return replace(best, bound=best.bound + self._problem.offset)

    def ray(self, budget: Budget, guess: Floats | None = None) -> Floats | None:
        """A checked direction in which the cost falls without end: the steepest, or the guess."""
        cost = self._cost * MAGNIFICATION
        cone = replace(self._present(), cost=np.clip(cost, -(2.0**50), 2.0**50)).recession_cone()
        steepest = Highs(cone, self._precisely()).run(budget).x
        if steepest is None:  # the cone always has an optimum, so the costs were too large
            cone = replace(cone, cost=shrinking(self._cost) * self._cost)
            steepest = Highs(cone, {"presolve": "off"}).run(budget).x
        for direction in steepest, guess:
            ray = None if direction is None else self._certifier.ray(self._bounds, direction)
            if ray is not None and cost @ ray < -ROUNDED * (np.abs(cost) @ np.abs(ray)):
                return ray
        return None

    def _attempts(self) -> Iterator[tuple[Highs, float]]:
        """Solvers in turn, each with the factor that its costs have."""
        yield self._highs, 1.0
        cap = PENALTY * self._small_cost()
        capped, shrunk = np.clip(self._cost, -cap, cap), shrinking(self._cost)
        for cost, factor, options, warm in (
            (self._cost, 1.0, {}, True),
            (capped, MAGNIFICATION, {}, True),
            (self._cost, 1.0, {"presolve": "on"}, False),
            (self._cost, shrunk, {"presolve": "off", "simplex_strategy": 4}, False),
            (self._cost, shrunk, {"presolve": "off", "simplex_scale_strategy": 0}, False),
            (self._cost, shrunk, {"presolve": "off", "solver": "ipx"}, False),
        ):
            problem = replace(self._present(), cost=cost * factor, offset=0.0)
            highs = Highs(problem, self._precisely() | options)
            if warm:
                highs.start_from(self._highs)
            yield highs, factor

    def _is_close(self, value: float, bound: float, gap: float) -> bool:
        shortfall = value - bound - gap - PRECISION * (1 + abs(value))
        if not 0 < shortfall < math.inf:
            return shortfall <= 0
        return shortfall <= PRECISION * self._small_cost()  # an optimum of zero has no size

    def _small_cost(self) -> float:
        sizes = np.abs(self._cost[self._cost != 0])
        return float(np.partition(sizes, len(sizes) // 10)[len(sizes) // 10]) if len(sizes) else 1.0

    def _precisely(self) -> dict[str, Any]:
        """With limits, since HiGHS can cycle for ever on the LPs that get this far."""
        pivots = 1000 + 20 * (self._problem.num_rows + self._problem.num_columns)
        return {**PRECISE, "simplex_iteration_limit": pivots, "ipm_iteration_limit": 200}

    def _present(self) -> Problem:
        lower, upper = self._bounds
        return replace(self._problem, cost=self._cost, lower=lower, upper=upper)

    def _keep_best(self, best: Answer, value: float, x: Floats, duals: Floats, gap: float) -> float:
        """Improve the point and the bound in `best`, and return the point's value."""
        certifier, cost, bounds = self._certifier, self._cost, self._bounds
        for point, y in _guesses(x, duals, bounds):
            found = certifier.solution(point, bounds)
            if found is not None and (own := float(cost @ found)) < value:
                best.x, value = found, own
            bound = certifier.bound(cost, bounds, y, point)
            if bound == -math.inf:
                lower, upper = self._implied_bounds
                implied = np.maximum(bounds[0], lower), np.minimum(bounds[1], upper)
                bound = certifier.bound(cost, implied, y, point)
            if bound > best.bound:
                best.bound, best.row_duals = bound, y
            if self._is_close(value, best.bound, gap):
                break
        return value

    def _confirms_infeasible(self, highs: Highs) -> bool:
        if np.any(self._bounds[0] > self._bounds[1]):
            return True
        ray = highs.dual_ray()
        return ray is not None and self._certifier.proves_infeasible(self._bounds, ray)

    def _elastic_proves_infeasible(self, budget: Budget) -> bool:
        """The least total violation always has duals, even where HiGHS reaches no verdict."""
        highs = Highs(replace(self._present(), cost=0 * self._cost), self._precisely())
        unit = sparse.eye_array(self._problem.num_rows, format="csr")
        highs.add_columns(np.ones(2 * unit.shape[0]), sparse.vstack((unit, -unit), format="csr"))
        duals = highs.run(budget).row_duals
        return duals is not None and self._certifier.proves_infeasible(self._bounds, duals)


def shrinking(cost: Floats) -> float:
    """The power of two, at most 1, that brings these costs within HiGHS's reach."""
    largest = np.abs(cost).max(initial=COMFORTABLE_COST)
    return float(np.exp2(np.floor(np.log2(COMFORTABLE_COST / largest))))


def _guesses(x: Floats, duals: Floats, bounds: Bounds) -> Iterator[tuple[Floats, Floats]]:
    """HiGHS's vectors, and then the same without what looks like rounding errors."""
    yield x, duals
    for bound in bounds:
        x = np.where(np.abs(x - bound) <= CANCELLED, bound, x)
    yield x, without_round_off(duals)
    yield x, without_round_off(duals, 1.0)
