"""Read templated constraints and objectives. Asking for their `expr` would alter them."""

import logging
from typing import Any

from pyomo.core import Constraint
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.enums import SortComponents
from pyomo.core.expr.template_expr import resolve_template
from pyomo.repn.linear_template import LinearTemplateRepnVisitor
from pyomo.repn.util import TemplateVarRecorder

from pyomo_bundle.plugin.pyomo_versions import EXPANDS_TEMPLATES

_pyomo_logger = logging.getLogger(LinearTemplateRepnVisitor.__module__)


class _Recorder(TemplateVarRecorder):
    def add(self, var: Any) -> None:
        """Pyomo's own miscounts once it has seen a variable again through a Reference."""
        component, places = var.parent_component(), self.var_order
        if (name := self.symbolmap.getSymbol(component)) not in self.env:
            members = dict(component.items(self.sorter))
            self.var_map.update((id(member), member) for member in members.values())
            self.env[name] = {k: places.setdefault(id(v), len(places)) for k, v in members.items()}


class Templates:
    def __init__(self) -> None:
        if EXPANDS_TEMPLATES:
            self._variables = _Recorder({}, SortComponents.ORDERED_INDICES)
            self._visitor = LinearTemplateRepnVisitor({}, var_recorder=self._variables)
        self._nonlinear: set[int] = set()

    def linear_row(self, component: Any) -> tuple[Any, Any, Any, Any, Any] | None:
        """Coefficients, variables, constant and bounds; None unless Pyomo finds it linear."""
        template = component.template_expr()
        if id(template) in self._nonlinear or not EXPANDS_TEMPLATES:
            return None
        # Pyomo logs as an error what is only a reason to take the slow way.
        was_disabled, _pyomo_logger.disabled = _pyomo_logger.disabled, True
        try:
            constant, places, coefficients, lower, upper = self._visitor.expand_expression(
                component, template
            )
        except Exception:  # also at a named Expression, an indexed Block or a sparse Var
            self._nonlinear.add(id(template))
            return None
        finally:
            _pyomo_logger.disabled = was_disabled
        variables = map(self._variables.var_list.__getitem__, places)
        return coefficients, variables, constant, lower, upper


def resolved(component: Any) -> tuple[Any, Any, Any]:
    """The lower bound, body and upper bound at the component's own index."""
    expression, placeholders = component.template_expr()
    index = component.index()
    values = index if isinstance(index, tuple) else (index,)
    for placeholder, value in zip(placeholders, values, strict=False):  # a scalar has none
        placeholder.set_value(value)
    try:
        expression = resolve_template(expression)
    finally:
        for placeholder in placeholders:
            placeholder.set_value()
    if component.ctype is Constraint:
        return ConstraintData(expression).to_bounded_expression()
    return None, expression, None
