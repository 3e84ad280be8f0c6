"""Independent checks of what the engine reports."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_bundle.plugin.reading.compile import compile_model


def solve(model, **options):
    return pyo.SolverFactory("bundle").solve(model, **options)


def dual_value(model, bundle):
    """The Lagrangian at the reported multipliers, block by block with SciPy's HiGHS."""
    compiled = compile_model(model)
    problem, sign = compiled.problem, compiled.sign
    y = sign * np.array([bundle.multipliers.get(row, 0.0) for row in compiled.constraints])
    cost = problem.cost - y @ problem.matrix
    sides = np.where(y > 0, problem.row_lower, np.where(y < 0, problem.row_upper, 0.0))
    value = problem.offset + y @ sides
    place = {
        id(c): i
        for group in (compiled.constraints, compiled.variables)
        for i, c in enumerate(group)
    }
    for block in bundle.decomposition.blocks:
        rows, columns = (
            [place[id(c)] for c in group] for group in (block.constraints, block.variables)
        )
        value += milp(
            cost[columns],
            constraints=LinearConstraint(
                problem.matrix[rows][:, columns], problem.row_lower[rows], problem.row_upper[rows]
            ),
            bounds=Bounds(problem.lower[columns], problem.upper[columns]),
            integrality=problem.integer[columns],
            options={"mip_rel_gap": 0},
        ).fun
    return sign * value
