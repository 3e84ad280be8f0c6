"""A block that the user's choice of solver solves, with HiGHS for relaxations and rays."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Protocol

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.general import GeneralBlock
from pyomo_bundle.blocks.highs.lp_branching import Question
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.problem import Bounds, Problem

WORK = 0.02  # seconds that a call through Pyomo counts as; the solver reports no counts


class Backend(Protocol):
    def answer(self, question: Question) -> Answer: ...


class ExternalBlock(GeneralBlock):
    def __init__(self, problem: Problem, options: Mapping[str, Any], backend: Backend) -> None:
        super().__init__(problem, options)
        self._backend = backend

    def solve(
        self, cost: Floats, bounds: Bounds, gap: float | None, budget: Budget, known: Floats | None
    ) -> Answer:
        if gap is not None and self._problem.matrix.nnz:
            question = Question(cost, bounds, gap, budget, known)
            # It may run HiGHS, which fixes the number of threads for the thread that calls it.
            with ThreadPoolExecutor(1) as thread:
                answer = thread.submit(self._backend.answer, question).result()
            budget.charge(WORK)
            x = None if answer.x is None else self._certifier.solution(answer.x, bounds)
            if answer.verdict is Verdict.OPTIMAL and x is not None:
                if self._problem.integer.any():
                    return replace(answer, x=x)
                # Not every solver gives duals, so HiGHS takes them from this point.
                self._lp.set_cost(cost)
                self._lp.set_bounds(*bounds)
                self._lp.solve(budget, start=x)
            budget.check()
        # Solvers give no ray through Pyomo, and often cannot tell infeasible from unbounded.
        return super().solve(cost, bounds, gap, budget, known)
