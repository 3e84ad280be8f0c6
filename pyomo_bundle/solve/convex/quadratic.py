"""A small convex QP by HiGHS's QP solver. Its point is checked, and its duals prove the bound."""

import math
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Highs, Verdict
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.memory import ActiveSet
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.lagrangian.row_duals import checked
from pyomo_bundle.structure.certificates import Certifier
from pyomo_bundle.structure.convex.costs import ConvexCosts, Shape
from pyomo_bundle.structure.matrices import scale_rows
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned
from pyomo_bundle.structure.rewrites.units import Units

MAX_COLUMNS = 5000  # the active-set method slows down with the cube of the free variables
SECONDS = 0.5  # it can cycle, and hears no request to stop
# With the default regularisation the duals fail the check, but a cold start often needs it.
HOT_START = {"qp_allow_hot_start": True, "qp_regularization_value": 1e-10}


class QpOptimum(NamedTuple):
    x: Floats
    active_set: ActiveSet | None
    bound: float = -math.inf
    row_duals: Floats | None = None


def is_small_qp(problem: Problem, costs: ConvexCosts) -> bool:
    are_squares = bool(np.all((costs.shape == Shape.POWER) & (costs.power == 2)))
    return are_squares and not problem.integer.any() and problem.num_columns <= MAX_COLUMNS


def qp_optimum(
    problem: Problem, units: Units, costs: ConvexCosts, last: ActiveSet | None, budget: Budget
) -> QpOptimum | None:
    """`last` is used if only the objective has changed since, as in progressive hedging."""
    answer = Supervisor(budget).run(lambda: _by_highs(problem, costs, last, budget))
    if answer is None or answer.x is None:
        return None
    conditioned = Conditioned.in_units(problem, units, keep_far_bounds=True)
    if (scaled := conditioned.solution(conditioned.apply(answer.x))) is None:
        return None
    x = conditioned.invert(scaled)
    found = QpOptimum(x, answer.basis and ActiveSet(problem, answer.x, answer.basis))

    # The objective lies above its tangent at x, so a bound of that LP is one of the QP.
    slope = (problem.cost + costs.gradient(x)) * units.columns / units.objective
    tangent = Certifier(replace(conditioned.problem, cost=slope))
    given = None if answer.row_duals is None else units.apply_to_duals(answer.row_duals)
    if (duals := checked(tangent, scaled, given)) is None:
        return found
    gap = slope @ scaled - tangent.bound(slope, tangent.problem.bounds, duals, scaled)
    bound = problem.objective(x) + costs.value(x) - units.objective * float(gap)
    return found._replace(bound=bound, row_duals=units.invert_duals(duals))


def _by_highs(
    problem: Problem, costs: ConvexCosts, last: ActiveSet | None, budget: Budget
) -> Answer | None:
    weight, starts = 2 * costs.coefficient * costs.scale, costs.starts[:-1]
    curvature, slope = (np.add.reduceat(weight * by, starts) for by in (costs.scale, costs.shift))
    hessian = sparse.tril(costs.forms.T @ scale_rows(costs.forms, curvature), format="csc")
    # A hot start that takes more steps than a cold one would is most often cycling.
    hot_options = HOT_START | {"qp_iteration_limit": problem.num_rows + problem.num_columns}

    def run(start: ActiveSet | None) -> Answer | None:
        highs = Highs(problem, {} if start is None else hot_options)
        highs.set_cost(problem.cost + slope @ costs.forms)
        form = int(highspy.HessianFormat.kTriangular)
        arrays = hessian.indptr, hessian.indices, hessian.data
        highs.solver.passHessian(problem.num_columns, hessian.nnz, form, *arrays)
        if start is not None:
            point = highspy.HighsSolution()
            point.col_value = start.x
            highs.solver.setSolution(point)
            highs.set_basis(start.basis, is_alien=False)
        answer = highs.run(budget.part(SECONDS))
        return replace(answer, basis=highs.basis()) if answer.verdict is Verdict.OPTIMAL else None

    if last is not None and _have_one_domain(last.problem, problem) and (hot := run(last)):
        return hot
    if (cold := run(None)) is None or cold.x is None or cold.basis is None:
        return cold
    return run(ActiveSet(problem, cold.x, cold.basis)) or cold


def _have_one_domain(one: Problem, other: Problem) -> bool:
    parts = (
        (*each.bounds, *each.row_bounds, each.matrix.indptr, each.matrix.indices, each.matrix.data)
        for each in (one, other)
    )
    return all(map(np.array_equal, *parts))
