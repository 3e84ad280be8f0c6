"""Any block, by HiGHS: the warm LP first, a few branches on it next, the MIP solver last."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Highs, Verdict
from pyomo_bundle.blocks.highs.lp_branching import (
    INTEGRALITY,
    PATIENT_NODES,
    Question,
    branch,
    most_fractional,
)
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.compiled_certificates import CompiledCertifier
from pyomo_bundle.structure.problem import Bounds, Problem

MAX_NODES = 60  # on the warm LP; about the cost of one call of the MIP solver
FIRST_PATIENCE = 0.5  # seconds of work for the MIP solver
STRICT = {"mip_feasibility_tolerance": 1e-9}

# What pays on a hard MIP only costs time on a small one that is solved over and over.
QUICK_MIP = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}


class GeneralBlock:
    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self._problem = problem
        self._options = options
        self._lp = ProvenLp(problem, {"presolve": "off", **options}, certifier=CompiledCertifier)
        self._certifier = CompiledCertifier(problem)
        self._rest = self._failures = 0
        self._patience = FIRST_PATIENCE

    @cached_property
    def _mip(self) -> Highs:
        return Highs(self._problem, {**QUICK_MIP, **self._options, "mip_rel_gap": 0.0})

    def solve(
        self,
        cost: Floats,
        bounds: Bounds,
        gap: float | None,
        budget: Budget,
        known: Floats | None,
    ) -> Answer:
        """Without a gap, the LP is all. `known` is a feasible point."""
        self._lp.set_cost(cost)
        self._lp.set_bounds(*bounds)
        relaxed = self._lp.solve(budget, gap=(gap or 0.0) / 10)
        if relaxed.verdict is Verdict.UNBOUNDED:
            # With rational data, a feasible MIP has the rays of its LP relaxation.
            if known is not None:
                return replace(relaxed, x=known)
            feasible = self.solve(0 * cost, bounds, gap, budget, None)
            return (
                replace(relaxed, x=feasible.x) if feasible.verdict is Verdict.OPTIMAL else feasible
            )
        if gap is None or relaxed.x is None or relaxed.verdict is not Verdict.OPTIMAL:
            return relaxed
        if not self._problem.integer.any():
            return relaxed
        integral = most_fractional(self._problem, relaxed.x)[1] <= INTEGRALITY
        if integral and (x := self._certifier.solution(relaxed.x, bounds)) is not None:
            return replace(relaxed, x=x)
        answer = self._solve_mip(Question(cost, bounds, gap, budget, known))
        return replace(answer, bound=max(answer.bound, relaxed.bound))

    def _solve_mip(self, question: Question) -> Answer:
        nodes = MAX_NODES * (self._rest == 0)
        answer = branch(self._certifier, self._lp, question, nodes, strict=False)
        self._pace(gave_up=answer.verdict is Verdict.STOPPED)
        if answer.verdict is not Verdict.STOPPED:
            return answer
        self._mip.set_cost(question.cost)
        self._mip.set_bounds(*question.bounds)
        self._mip.set_options({"mip_abs_gap": question.gap})
        for _ in range(2):
            claim = self._run_mip(question.budget, answer.x)
            x = None if claim.x is None else self._certifier.solution(claim.x, question.bounds)
            believed = claim.verdict is Verdict.INFEASIBLE and answer.x is None
            if claim.verdict is Verdict.STOPPED or x is not None or believed:
                return replace(claim, x=x)
            # Behind a big M, an integer that is off by HiGHS's tolerance lets a lot through.
            self._mip.set_options(STRICT)
        return branch(self._certifier, self._lp, question, PATIENT_NODES, strict=True)

    def _run_mip(self, budget: Budget, start: Floats | None) -> Answer:
        """One hard block must not hold up the solve, so it may leave more than its gap.

        Each time that it does, it gets twice the work, and a dual that needs the gap asks again.
        """
        while True:
            claim = self._mip.run(own := budget.counted(self._patience), start)
            budget.charge(own.spent)
            if claim.verdict is not Verdict.STOPPED or own.remaining or not budget.remaining:
                return claim
            self._patience *= 2
            if claim.x is not None:
                return replace(claim, verdict=Verdict.OPTIMAL)

    def _pace(self, gave_up: bool) -> None:
        """Branching on the LP is tried the less often, the more often it has failed."""
        if self._rest:
            self._rest -= 1
        else:
            self._failures = self._failures + 1 if gave_up else 0
            self._rest = max(2**self._failures - 2, 0)
