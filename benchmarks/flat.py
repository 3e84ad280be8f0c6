"""Models whose names tell nothing: one VarList `x`, one ConstraintList `rows`, one objective."""

import math
import tempfile
from pathlib import Path

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pyomo_bundle.cli.formats.model_file import read_model


def load(path):
    """An MPS or LP file, without the names that it gives its rows and columns."""
    return flatten(read_model(path))


def load_scenarios(path):
    """An SMPS model whose core and time files are named without the number of scenarios."""
    stem = path.name.partition("-")[0]
    files = path.with_name(f"{stem}.cor.gz"), path.with_name(f"{stem}.tim.gz"), path
    with tempfile.TemporaryDirectory() as folder:
        listing = Path(folder, f"{stem}.smps")
        listing.write_text("".join(f"{file.resolve()}\n" for file in files))
        return load(listing)


def flatten(original):
    """Restate a linear model with no index sets or Blocks. Fixed variables become constants."""
    model = _empty_model(original.name)
    copies = {
        id(variable): _add_variable(model, *variable.bounds, variable.is_integer())
        for variable in original.component_data_objects(pyo.Var)
        if not variable.fixed
    }

    def restate(component, expression):
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise ValueError(f"{component.name} is not linear")
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        return terms.constant + sum(value * copies[id(variable)] for value, variable in pairs)

    for row in original.component_data_objects(pyo.Constraint, active=True):
        _add_row(model, row.lb, restate(row, row.body), row.ub)
    for goal in original.component_data_objects(pyo.Objective, active=True):
        model.objective = pyo.Objective(expr=restate(goal, goal.expr), sense=goal.sense)
    return model


def _empty_model(name):
    model = pyo.ConcreteModel(name)
    model.x = pyo.VarList()
    model.rows = pyo.ConstraintList()
    return model


def _add_variable(model, lower, upper, is_integer):
    variable = model.x.add()
    variable.domain = pyo.Integers if is_integer else pyo.Reals
    variable.bounds = _finite(lower), _finite(upper)
    return variable


def _add_row(model, lower, body, upper):
    lower, upper = _finite(lower), _finite(upper)
    if lower is not None and lower == upper:
        model.rows.add((body, lower))
    elif lower is not None or upper is not None:
        model.rows.add((lower, body, upper))


def _finite(bound):
    return None if bound is None or math.isinf(bound) else bound
