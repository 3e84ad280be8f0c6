"""What constraints and variables are called in the LP and MPS files that Pyomo writes."""

from typing import Any

from pyomo.core import Constraint, Var
from pyomo.core.base.label import LPFileLabeler


def row_names(constraint: Any, labeler: Any) -> list[str]:
    """With symbolic labels. A ranged constraint is written as two rows."""
    label = labeler(constraint)
    lower, upper = constraint.lb, constraint.ub
    if lower is None or upper is None:
        return [f"c_{'u' if lower is None else 'l'}_{label}_"]
    return [f"c_e_{label}_"] if lower == upper else [f"r_l_{label}_", f"r_u_{label}_"]


def names_in(model: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The active constraints and the variables, by their names in Pyomo and in files."""
    labeler = LPFileLabeler()
    rows: dict[str, Any] = {}
    columns: dict[str, Any] = {}
    for constraint in model.component_data_objects(Constraint, active=True):
        rows |= dict.fromkeys([constraint.name, *row_names(constraint, labeler)], constraint)
    for variable in model.component_data_objects(Var):
        columns |= dict.fromkeys([variable.name, labeler(variable)], variable)
    return rows, columns
