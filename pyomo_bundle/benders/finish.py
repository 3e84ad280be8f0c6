"""Move an LP's solution to a vertex.

The cuts give the first stage only to the precision of their values, which can leave a variable
with a reduced cost a little way from its bound. The smallest face that holds such a solution holds
an optimal vertex too, and has no more dimensions than the first stage.
"""

from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.rewrites.presolve import Presolved


def best_vertex(problem: Problem, x: Floats, budget: Budget) -> Floats | None:
    """The rows that bind form a nearly triangular system, so presolve does most of the work."""
    row_lower, row_upper = _binding(problem.sides, problem.matrix @ x)
    lower, upper = _binding(problem.bounds, x)
    face = replace(problem, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
    presolved = Presolved.of(face)
    found = Highs(presolved.problem).run(budget, start=x[presolved.columns]).x
    return None if found is None else presolved.invert(found)


def _binding(bounds: Bounds, value: Floats) -> Bounds:
    end = np.where(value - bounds[0] <= bounds[1] - value, *bounds)
    binds = np.abs(value - end) <= CANCELLED
    return np.where(binds, end, bounds[0]), np.where(binds, end, bounds[1])
