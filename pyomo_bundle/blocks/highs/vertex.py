"""Move an LP's solution to a vertex, as users of simplex solvers expect.

Both engines give a point only to the precision of their cuts' values. The smallest face that holds
it holds an optimal vertex too, and has few dimensions.
"""

from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.rewrites.presolve import Presolved


def move_to_vertex(ledger: Ledger, x: Floats | None, source: str, budget: Budget) -> Floats | None:
    """The rows that bind form a nearly triangular system, so presolve does most of the work."""
    assert x is not None
    problem = ledger.problem
    row_lower, row_upper = _binding(problem.row_bounds, problem.matrix @ x)
    lower, upper = _binding(problem.bounds, x)
    face = replace(problem, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
    presolved = Presolved.of(face)
    found = Highs(presolved.problem).run(budget, start=x[presolved.columns]).x
    found = None if found is None else presolved.invert(found)
    return found if found is not None and ledger.offer(found, source, ties=True) else None


def _binding(bounds: Bounds, value: Floats) -> Bounds:
    end = np.where(value - bounds[0] <= bounds[1] - value, *bounds)
    binds = np.abs(value - end) <= CANCELLED
    return np.where(binds, end, bounds[0]), np.where(binds, end, bounds[1])
