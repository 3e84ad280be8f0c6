"""Integers in the first stage, by outer approximation.

A small MIP over the cuts gives a bound and whole numbers. With these fixed, the bundle method
optimises the other linking variables, and its cuts make the MIP exact at those numbers.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.descent import Descent
from pyomo_bundle.benders.total_cost import TotalCost
from pyomo_bundle.blocks.highs.adapter import Highs, Verdict
from pyomo_bundle.control.ledger import SETTLED, Ledger
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.structure.matrices import scale_columns

GAP_SHARE = 0.1  # of the gap that is left, to which the MIP and each fixing are solved
FIRST_GAP = 1e-3  # relative; taken for the gap until there is a solution
MAX_VISITS = 12  # of the same whole numbers, each with a higher penalty or a smaller gap


class IntegerSearch:
    def __init__(self, cost: TotalCost, descent: Descent, ledger: Ledger) -> None:
        self._cost, self._descent, self._ledger = cost, descent, ledger
        assert descent.center is not None
        # The MIP's own continuous values lie at a far corner of the cuts, and make a poor start.
        self._origin = descent.center.point
        self._visits: Counter[bytes] = Counter()

    def step(self, source: str, done: Callable[[], bool]) -> None:
        ledger, descent, first = self._ledger, self._descent, self._cost.first_stage
        point, bound = self._best_integer_point()
        ledger.prove(bound, source)
        if done():
            return
        self._visits[name := (point[first.integer] + 0.0).tobytes()] += 1
        if (visits := self._visits[name]) > MAX_VISITS:
            raise MasterFailure("the search over the integer linking variables has stalled")
        lower, upper = (np.where(first.integer, point, end) for end in first.bounds)
        descent.start(self._origin, (lower, upper))
        descent.run(
            lambda value: self._gap(value) / visits,
            lambda: done() or descent.bound >= ledger.cutoff,
            may_raise=visits > 1,
        )

    def _gap(self, value: float) -> float:
        ledger = self._ledger
        left = min(ledger.objective - ledger.bound, FIRST_GAP * abs(value) / GAP_SHARE)
        return max(GAP_SHARE * left, 0.3 * ledger.allowed_gap, 1e-4 * SETTLED * (1 + abs(value)))

    def _best_integer_point(self) -> tuple[Floats, float]:
        first, scale, center = self._cost.first_stage, self._cost.scale, self._descent.center
        assert center is not None
        origin = np.where(first.integer, np.round(center.x), center.x) / scale
        unrestricted = replace(self._cost.function, lower=first.lower, upper=first.upper)
        problem, _ = self._descent.binding.problem(unrestricted, origin, center.point)
        unit = np.ones(problem.num_columns)
        unit[: len(scale)] = np.where(first.integer, 1 / scale, 1.0)
        problem = replace(
            problem,
            cost=problem.cost * unit,
            matrix=scale_columns(problem.matrix, unit),
            lower=problem.lower / unit,
            upper=problem.upper / unit,
            integer=np.append(first.integer, problem.integer[len(scale) :]),
        )
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": self._gap(center.value)}
        options |= {"mip_feasibility_tolerance": 1e-8}
        answer = Highs(problem, options).run(self._cost.budget)
        if answer.verdict is not Verdict.OPTIMAL or answer.x is None:
            self._cost.budget.check()
            raise MasterFailure("no whole numbers were found for the linking variables")
        return origin + (problem.rounded(answer.x) * unit)[: len(scale)], answer.bound
