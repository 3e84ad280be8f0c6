"""Any block, by HiGHS: the warm LP first, a few branches on it next, the MIP solver last."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs import Answer, Highs, Verdict
from pyomo_bundle.blocks.limits import Limits
from pyomo_bundle.structure.problem import Problem

Bounds = tuple[Floats, Floats]
INTEGRALITY = 1e-11
MAX_NODES = 60  # on the warm LP; about the cost of one call of the MIP solver
PATIENT_NODES = 20_000  # where the MIP solver's answer is of no use
RAY_SLOPE = 1e-9  # a direction is a ray when it lowers the cost by more than this

# What pays on a hard MIP only costs time on a small one that is solved over and over.
QUICK_MIP = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
}


class GeneralBlock:
    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self._problem = problem
        self._options = options
        self._integers = np.flatnonzero(problem.integer)
        self._lp = Highs(problem, {"presolve": "off", **options}, relax=True)
        self._rest = self._failures = 0

    @cached_property
    def _mip(self) -> Highs:
        return Highs(self._problem, {**QUICK_MIP, **self._options, "mip_rel_gap": 0.0})

    def solve(
        self,
        cost: Floats,
        bounds: Bounds,
        gap: float | None,
        limits: Limits,
        known: Floats | None,
    ) -> tuple[Answer, Floats | None]:
        """The answer, and a ray if it is unbounded. Without a gap, the LP is all.

        `known` is a feasible point.
        """
        self._lp.set_cost(cost)
        self._lp.set_bounds(*bounds)
        answer = self._lp.run(limits)
        if answer.verdict is Verdict.UNBOUNDED:
            return self._unbounded(cost, bounds, limits, known)
        if gap is None:
            return answer, None
        if answer.verdict is Verdict.OPTIMAL and self._branching_column(answer) is not None:
            root, nodes = answer, MAX_NODES * (self._rest == 0)
            answer = self._branch(root, cost, bounds, (gap, nodes), limits, known)
            self._pace(gave_up=answer.verdict is Verdict.STOPPED)
            if answer.verdict is not Verdict.OPTIMAL and answer.verdict is not Verdict.INFEASIBLE:
                answer = self._solve_mip(cost, bounds, gap, limits, answer.x)
            if answer.x is not None and not self._survives_rounding(answer.x):
                # Behind a big M, an integer that is off by HiGHS's tolerance lets a lot through.
                answer = self._branch(root, cost, bounds, (gap, PATIENT_NODES), limits, known)
            answer.bound = max(answer.bound, root.bound)
        if answer.x is not None:
            answer.x[self._integers] = np.round(answer.x[self._integers])
        return answer, None

    def _solve_mip(
        self, cost: Floats, bounds: Bounds, gap: float, limits: Limits, start: Floats | None
    ) -> Answer:
        self._mip.set_cost(cost)
        self._mip.set_bounds(*bounds)
        self._mip.set_options({"mip_abs_gap": gap})
        answer = self._mip.run(limits, start)
        return Answer(Verdict.FAILED) if answer.verdict is Verdict.UNBOUNDED else answer

    def _pace(self, gave_up: bool) -> None:
        """Branching on the LP is tried the less often, the more often it has failed."""
        if self._rest:
            self._rest -= 1
        else:
            self._failures = self._failures + 1 if gave_up else 0
            self._rest = max(2**self._failures - 2, 0)

    def _survives_rounding(self, x: Floats) -> bool:
        problem = self._problem
        activity = problem.matrix @ np.where(problem.integer, np.round(x), x)
        violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
        return bool(np.all(violation <= 2e-6 + 1e-9 * (abs(problem.matrix) @ np.abs(x))))

    def _branching_column(self, answer: Answer) -> int | None:
        assert answer.x is not None
        if not len(self._integers):
            return None
        values = answer.x[self._integers]
        distance = np.abs(values - np.round(values))
        farthest = distance.argmax()
        return int(self._integers[farthest]) if distance[farthest] > INTEGRALITY else None

    def _branch(
        self,
        root: Answer,
        cost: Floats,
        bounds: Bounds,
        effort: tuple[float, int],
        limits: Limits,
        best: Floats | None,
    ) -> Answer:
        """Depth-first search on the LP, to a gap and with at most so many nodes."""
        gap, max_nodes = effort
        value, proven = math.inf if best is None else float(cost @ best), math.inf
        stack = [(*bounds, root.bound)]
        for node in range(max_nodes):
            while stack and stack[-1][2] >= value - gap:
                proven = min(proven, stack.pop()[2])
            if not stack:
                verdict = Verdict.INFEASIBLE if best is None else Verdict.OPTIMAL
                return Answer(verdict, min(proven, value), best)
            lower, upper, _ = stack.pop()
            self._lp.set_bounds(lower, upper)
            answer = self._lp.run(limits) if node else root
            if answer.verdict is Verdict.INFEASIBLE:
                continue
            if answer.verdict is not Verdict.OPTIMAL or answer.x is None:
                break
            if (column := self._branching_column(answer)) is None:
                if answer.bound < value:
                    best, value = answer.x, answer.bound
                continue
            raised, lowered = lower.copy(), upper.copy()
            lowered[column], raised[column] = (
                math.floor(answer.x[column]),
                math.ceil(answer.x[column]),
            )
            children = [(lower, lowered, answer.bound), (raised, upper, answer.bound)]
            stack += children if answer.x[column] - lowered[column] > 0.5 else children[::-1]
        return Answer(Verdict.STOPPED, x=best)

    def _unbounded(
        self, cost: Floats, bounds: Bounds, limits: Limits, known: Floats | None
    ) -> tuple[Answer, Floats | None]:
        """With rational data, a feasible MIP has the rays of its LP relaxation."""
        problem = replace(self._problem, cost=0 * cost, lower=bounds[0], upper=bounds[1])
        if known is None:
            feasible = Highs(problem, self._options).run(limits)
            if feasible.verdict is not Verdict.OPTIMAL:
                failed = feasible.verdict is Verdict.UNBOUNDED
                return Answer(Verdict.FAILED) if failed else feasible, None
            known = feasible.x
        steepest = Highs(recession_cone(replace(problem, cost=cost))).run(limits)
        if steepest.verdict is Verdict.OPTIMAL and steepest.bound < -RAY_SLOPE:
            return Answer(Verdict.UNBOUNDED, x=known), steepest.x
        return Answer(Verdict.FAILED), None


def recession_cone(problem: Problem) -> Problem:
    """The directions in which the problem never ends, cut off at length 1."""
    return replace(
        problem,
        offset=0.0,
        row_lower=np.where(np.isinf(problem.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(problem.row_upper), np.inf, 0.0),
        lower=np.where(np.isinf(problem.lower), -1.0, 0.0),
        upper=np.where(np.isinf(problem.upper), 1.0, 0.0),
        integer=np.zeros_like(problem.integer),
    )
