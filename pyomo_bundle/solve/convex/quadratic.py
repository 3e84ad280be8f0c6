"""A small convex QP by HiGHS's QP solver. Its answer is a checked point, and proves no bound."""

import highspy
import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs, Verdict
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.structure.convex.costs import ConvexCosts, Shape
from pyomo_bundle.structure.matrices import scale_rows
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned

MAX_COLUMNS = 5000  # the active-set method slows down with the cube of the free variables
SECONDS = 0.5  # it can cycle, and hears no request to stop


def is_small_qp(problem: Problem, costs: ConvexCosts) -> bool:
    are_squares = bool(np.all((costs.shape == Shape.POWER) & (costs.power == 2)))
    return are_squares and not problem.integer.any() and problem.num_columns <= MAX_COLUMNS


def qp_optimum(problem: Problem, costs: ConvexCosts, budget: Budget) -> Floats | None:
    weight, starts = 2 * costs.coefficient * costs.scale, costs.starts[:-1]
    curvature, slope = (np.add.reduceat(weight * by, starts) for by in (costs.scale, costs.shift))
    hessian = sparse.tril(costs.forms.T @ scale_rows(costs.forms, curvature), format="csc")

    def solve() -> Floats | None:
        highs = Highs(problem, {})
        highs.set_cost(problem.cost + slope @ costs.forms)
        form = int(highspy.HessianFormat.kTriangular)
        arrays = hessian.indptr, hessian.indices, hessian.data
        highs.solver.passHessian(problem.num_columns, hessian.nnz, form, *arrays)
        answer = highs.run(budget.part(SECONDS))
        return answer.x if answer.verdict is Verdict.OPTIMAL else None

    if (x := Supervisor(budget).run(solve)) is None:
        return None
    conditioned = Conditioned.of(problem, keep_far_bounds=True)
    checked = conditioned.solution(conditioned.apply(x))
    return None if checked is None else conditioned.invert(checked)
