"""Models whose names tell nothing: one VarList `x`, one ConstraintList `rows`, one objective."""

import gzip
import math
import tempfile
from itertools import pairwise
from pathlib import Path

import highspy
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csc_array


def load(path):
    """Read an MPS or LP file, gzipped or not, keeping the order of its rows and columns."""
    lp = _read_with_highs(Path(path))
    model = _empty_model(Path(path).name)
    is_integer = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
    x = [
        _add_variable(model, *column)
        for column in zip(
            lp.col_lower_, lp.col_upper_, is_integer or [False] * lp.num_col_, strict=True
        )
    ]

    by_column = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    matrix = csc_array(by_column, shape=(lp.num_row_, lp.num_col_)).tocsr()
    values, columns = matrix.data.tolist(), matrix.indices.tolist()
    rows = zip(lp.row_lower_, pairwise(matrix.indptr.tolist()), lp.row_upper_, strict=True)
    for lower, entries, upper in rows:
        _add_row(model, lower, sum(values[k] * x[columns[k]] for k in range(*entries)), upper)

    costs = zip(map(float, lp.col_cost_), x, strict=True)
    model.objective = pyo.Objective(
        expr=lp.offset_ + sum(cost * variable for cost, variable in costs if cost),
        sense=pyo.maximize if lp.sense_ == highspy.ObjSense.kMaximize else pyo.minimize,
    )
    return model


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


def _read_with_highs(path):
    if path.suffix == ".gz":  # not every build of HiGHS reads gzip
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder, path.stem)
            plain.write_bytes(gzip.decompress(path.read_bytes()))
            return _read_with_highs(plain)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS cannot read {path}")
    return highs.getLp()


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
