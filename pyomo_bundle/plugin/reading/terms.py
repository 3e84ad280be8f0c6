"""Flatten linear expressions into one long list of terms."""

import math
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.constraint import ConstraintData, ScalarConstraint
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import (
    DivisionExpression,
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    NPV_NegationExpression,
    NPV_ProductExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.repn.linear import LinearRepnVisitor

from pyomo_bundle.plugin.reading.templates import Templates, resolved


class NonlinearTerm(Exception):
    pass


def number(node: Any) -> float:
    """The value of a number or a fixed expression; NaN if it has none."""
    kind = node.__class__
    if kind in native_numeric_types:
        return float(node)
    if kind is NPV_NegationExpression:
        return -number(node.args[0])
    if kind is NPV_ProductExpression:
        return number(node.args[0]) * number(node.args[1])
    try:
        if kind is ParamData:
            return float(node.value)
        return float(node() if callable(node) else node)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


class Terms:
    """Rows of (coefficient, variable) terms, each row with a constant and two bounds.

    A variable may be fixed, and may occur twice in a row: both are cheaper to settle on arrays.
    The usual node types are read directly, and Pyomo's general walker takes the others.
    """

    _number = staticmethod(number)

    def __init__(self) -> None:
        self.coefficients: list[float] = []
        self.variables: list[Any] = []
        self.ends: list[int] = []
        self.constants: list[float] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.nonlinear: list[tuple[Any, float]] = []  # of the objective, with their factors
        self._in_objective = False
        self._walked = _WalkedVariables()
        self._walker = LinearRepnVisitor({}, var_recorder=self._walked)
        self._templates = Templates()
        self._expanded_names: set[int] = set()

    def add_constraint(self, constraint: Any) -> None:
        kind = constraint.__class__
        if kind is ConstraintData or kind is ScalarConstraint:
            relation = constraint.expr
            equality = relation.__class__ is EqualityExpression
            if equality or relation.__class__ is InequalityExpression:
                self._add_relation(relation, equality)
                return
        elif hasattr(constraint, "template_expr"):
            self._add_template(constraint)
            return
        if constraint._linear_canonical_form:  # a row of a matrix, which has no expression
            lower, body, upper = constraint.lower, constraint.body, constraint.upper
        else:
            lower, body, upper = constraint.to_bounded_expression()
        self._end_row(0 if body is None else self._add(body, 1), lower, upper)

    def add_objective(self, objective: Any | None) -> None:
        self._in_objective = True
        if hasattr(objective, "template_expr"):
            self._add_template(objective)
        else:
            self._end_row(0 if objective is None else self._add(objective.expr, 1), None, None)

    def _add_relation(self, relation: Any, equality: bool) -> None:
        # The body is the side that Pyomo takes, since the sign of the row's dual depends on it.
        left, right = relation.args
        if right.__class__ in native_numeric_types or not right.is_potentially_variable():
            self._end_row(self._add(left, 1), right if equality else None, right)
        elif left.__class__ in native_numeric_types or not left.is_potentially_variable():
            self._end_row(self._add(right, 1), left, left if equality else None)
        else:
            self._end_row(self._add(left, 1) + self._add(right, -1), 0 if equality else None, 0)

    def _add_template(self, component: Any) -> None:
        if (row := self._templates.linear_row(component)) is not None:
            coefficients, variables, constant, lower, upper = row
            self.coefficients.extend(map(number, coefficients))
            self.variables.extend(variables)
            self._end_row(number(constant), lower, upper)
        else:  # fixed variables may yet make it linear
            lower, body, upper = resolved(component)
            self._end_row(self._add(body, 1), lower, upper)

    def _end_row(self, constant: float, lower: Any, upper: Any) -> None:
        self.lower.append(-math.inf if lower is None else self._number(lower))
        self.upper.append(math.inf if upper is None else self._number(upper))
        self.constants.append(constant)
        self.ends.append(len(self.variables))

    def _add(self, expression: Any, factor: float) -> float:
        """Append the terms of factor × expression, and return its constant."""
        coefficients, variables = self.coefficients, self.variables
        constant: float = 0
        # A list that grows as it is read, because expressions can nest too deep for recursion.
        pending = [((expression,), factor)]
        for nodes, factor in pending:
            for node in nodes:
                kind = node.__class__
                if kind is MonomialTermExpression:
                    coefficient, variable = node.args
                    if coefficient.__class__ not in native_numeric_types:
                        coefficient = self._number(coefficient)
                    coefficients.append(coefficient if factor == 1 else factor * float(coefficient))
                    variables.append(variable)
                elif kind is VarData or kind is ScalarVar:
                    coefficients.append(factor)
                    variables.append(node)
                elif kind is LinearExpression or kind is SumExpression:
                    pending.append((node.args, factor))
                elif kind in native_numeric_types or not node.is_potentially_variable():
                    constant += factor * self._number(node)
                elif kind is NegationExpression:
                    pending.append((node.args, -factor))
                elif kind is ProductExpression and (scale := self._factor(node.args[0])):
                    pending.append((node.args[1:], factor * scale))
                elif kind is ProductExpression and (scale := self._factor(node.args[1])):
                    pending.append((node.args[:1], factor * scale))
                elif kind is DivisionExpression and (scale := self._factor(node.args[1])):
                    pending.append((node.args[:1], factor / scale))
                elif node.is_variable_type():
                    coefficients.append(factor)
                    variables.append(node)
                elif node.is_named_expression_type() and id(node) not in self._expanded_names:
                    # Later uses go to the walker, whose cache keeps nested reuse from exploding.
                    self._expanded_names.add(id(node))
                    self._depend_on(node)
                    pending.append((node.args, factor))
                else:
                    constant += self._walk(node, factor)
        return constant

    def _factor(self, node: Any) -> float | None:
        if node.__class__ in native_numeric_types or not node.is_potentially_variable():
            return self._number(node)
        return None

    def _depend_on(self, holder: Any) -> None:
        """The row holds this component's expression."""

    def _walk(self, expression: Any, factor: float) -> float:
        form = self._walker.walk_expression(expression)
        if form.nonlinear is not None:
            if not self._in_objective:
                raise NonlinearTerm
            self.nonlinear.append((expression, factor))
            return 0.0
        self.coefficients.extend([factor * number(entry) for entry in form.linear.values()])
        self.variables.extend(map(self._walked.var_map.__getitem__, form.linear))
        # The walker drops zero terms, but their variables need values too.
        self.coefficients.extend([0] * len(self._walked.new))
        self.variables.extend(self._walked.new)
        self._walked.new.clear()
        return factor * number(form.constant)


class _WalkedVariables:
    """The recorder that Pyomo's walker reports each new unfixed variable to."""

    def __init__(self) -> None:
        self.var_map: dict[int, Any] = {}
        self.new: list[Any] = []

    def add(self, variable: Any) -> None:
        self.var_map[id(variable)] = variable
        self.new.append(variable)
