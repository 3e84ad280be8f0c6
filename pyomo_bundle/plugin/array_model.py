"""A problem as a Pyomo model, with variables `x`, constraints `rows` and an `objective`."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, Constraint, Integers, Objective, Var, maximize, minimize
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_bundle.structure.problem import Problem


def as_model(
    problem: Problem,
    row_names: Sequence[str] | None = None,
    column_names: Sequence[str] | None = None,
    sign: int = 1,
) -> Any:
    """The names, or else numbers, are the indices. The objective is sign × the problem's."""
    model, matrix = ConcreteModel(), problem.matrix
    with PauseGC():
        model.x = Var(column_names or range(problem.num_columns))
        x = list(model.x.values())
        columns = problem.lower.tolist(), problem.upper.tolist(), problem.integer.tolist()
        for variable, lower, upper, is_integer in zip(x, *columns, strict=True):
            set_bounds(variable, lower, upper)
            if is_integer:
                variable.domain = Integers
        names = row_names or range(problem.num_rows)
        model.rows = Constraint(names)
        values, used = matrix.data.tolist(), [x[j] for j in matrix.indices.tolist()]
        rows = problem.row_lower.tolist(), pairwise(matrix.indptr.tolist())
        for name, lower, (a, b), upper in zip(
            names, *rows, problem.row_upper.tolist(), strict=True
        ):
            body = linear(values[a:b], used[a:b])
            sides = (_finite(lower) if upper < math.inf else lower), body, _finite(upper)
            model.rows[name] = (body, lower) if lower == upper else sides
        goal = linear((sign * problem.cost).tolist(), x) + sign * problem.offset
        model.objective = Objective(expr=goal, sense=minimize if sign > 0 else maximize)
    return model


def linear(coefficients: Sequence[float], variables: Sequence[Any]) -> Any:
    pairs = zip(coefficients, variables, strict=True)
    return LinearExpression(list(map(MonomialTermExpression, pairs)))


def set_bounds(variable: Any, lower: float, upper: float) -> None:
    variable.bounds = _finite(lower), _finite(upper)


def _finite(bound: float) -> float | None:
    return None if math.isinf(bound) else float(bound)
