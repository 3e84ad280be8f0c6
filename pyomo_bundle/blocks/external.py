"""A block that the user's choice of solver solves, with HiGHS for relaxations and rays."""

from collections.abc import Mapping
from typing import Any, Protocol

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.general import GeneralBlock
from pyomo_bundle.blocks.highs import Answer, Verdict
from pyomo_bundle.blocks.limits import Limits
from pyomo_bundle.blocks.lp_branching import Bounds, Question
from pyomo_bundle.structure.problem import Problem


class Backend(Protocol):
    def answer(self, question: Question) -> Answer: ...


class ExternalBlock(GeneralBlock):
    def __init__(self, problem: Problem, options: Mapping[str, Any], backend: Backend) -> None:
        super().__init__(problem, options)
        self._backend = backend

    def solve(
        self, cost: Floats, bounds: Bounds, gap: float | None, limits: Limits, known: Floats | None
    ) -> tuple[Answer, Floats | None]:
        if gap is not None and self._problem.matrix.nnz:
            answer = self._backend.answer(Question(cost, bounds, gap, limits, known))
            if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
                answer.x = self._problem.rounded(answer.x).clip(*bounds)
                if self._problem.violated_row(answer.x) is None:
                    return answer, None
            limits.check()
        # Solvers give no ray through Pyomo, and often cannot tell infeasible from unbounded.
        return super().solve(cost, bounds, gap, limits, known)
