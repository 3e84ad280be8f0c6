"""Where the search over the linking variables begins."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.structure.problem import Problem


def nearest_point(first: Problem, wanted: Floats, budget: Budget) -> Floats:
    """Among those that satisfy the first stage's rows and bounds, by the sum of the distances."""
    point = wanted.clip(*first.bounds)
    activity = first.matrix @ point
    moves = Problem(
        np.ones(2 * len(point)),
        0.0,
        sparse.csr_array(sparse.hstack((first.matrix, -first.matrix), format="csr")),
        first.row_lower - activity,
        first.row_upper - activity,
        np.zeros(2 * len(point)),
        np.append(first.upper - point, point - first.lower),
        np.zeros(2 * len(point), bool),
    )
    if (found := Highs(moves, {"primal_feasibility_tolerance": 1e-9}).run(budget).x) is None:
        budget.check()
        raise MasterFailure("no values of the linking variables satisfy their own constraints")
    return point + np.subtract(*np.split(found, 2))
