"""Any block, by HiGHS: the warm LP first, a few branches on it next, the MIP solver last."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs import Answer, Highs, Verdict
from pyomo_bundle.blocks.limits import Limits
from pyomo_bundle.blocks.lp_branching import Bounds, Question, branch, most_fractional
from pyomo_bundle.structure.problem import Problem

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
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
            if most_fractional(self._problem, answer.x) is not None:
                answer = self._solve_mip(Question(cost, bounds, gap, limits, known), answer.bound)
            if answer.x is not None:
                answer.x = self._problem.rounded(answer.x)
        return answer, None

    def _solve_mip(self, question: Question, lp_bound: float) -> Answer:
        problem, nodes = self._problem, MAX_NODES * (self._rest == 0)
        answer = branch(problem, self._lp, question, nodes, strict=False)
        self._pace(gave_up=answer.verdict is Verdict.STOPPED)
        if answer.verdict is Verdict.STOPPED:
            self._mip.set_cost(question.cost)
            self._mip.set_bounds(*question.bounds)
            self._mip.set_options({"mip_abs_gap": question.gap})
            answer = self._mip.run(question.limits, answer.x)
        if answer.x is not None and problem.violated_row(problem.rounded(answer.x)) is not None:
            # Behind a big M, an integer that is off by HiGHS's tolerance lets a lot through.
            answer = branch(problem, self._lp, question, PATIENT_NODES, strict=True)
        answer.bound = max(answer.bound, lp_bound)
        return Answer(Verdict.FAILED) if answer.verdict is Verdict.UNBOUNDED else answer

    def _pace(self, gave_up: bool) -> None:
        """Branching on the LP is tried the less often, the more often it has failed."""
        if self._rest:
            self._rest -= 1
        else:
            self._failures = self._failures + 1 if gave_up else 0
            self._rest = max(2**self._failures - 2, 0)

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
        steepest = Highs(replace(problem, cost=cost).recession_cone()).run(limits)
        if steepest.verdict is Verdict.OPTIMAL and steepest.bound < -RAY_SLOPE:
            return Answer(Verdict.UNBOUNDED, x=known), steepest.x
        return Answer(Verdict.FAILED), None
