import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.base import constraint, objective
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.gdp import Disjunction

from pyomo_bundle.plugin.pyomo_versions import EXPANDS_TEMPLATES
from pyomo_bundle.plugin.reading.compile import compile_model

INF = math.inf


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 4))
    model.p = pyo.Param(initialize=2, mutable=True)
    return model


def rows(model):
    """Each row as (lower, {variable name: coefficient}, upper)."""
    compiled = compile_model(model)
    problem, names = compiled.problem, [variable.name for variable in compiled.variables]
    assert problem.matrix.has_canonical_format and problem.matrix.data.all()
    return [
        (lower, {name: entry for name, entry in zip(names, row, strict=True) if entry}, upper)
        for lower, row, upper in zip(
            problem.row_lower, problem.matrix.toarray(), problem.row_upper, strict=True
        )
    ]


@pytest.mark.parametrize(
    ("relation", "lower", "coefficients", "upper"),
    [
        (lambda x, p: x[0] + 2 * x[1] + 1 <= 5, -INF, {0: 1, 1: 2}, 4),
        (lambda x, p: x[0] >= p, 2, {0: 1}, INF),
        (lambda x, p: x[0] + 3 == p * x[1], -3, {0: 1, 1: -2}, -3),
        (lambda x, p: x[0] >= x[1], -INF, {0: -1, 1: 1}, 0),
        (lambda x, p: (0.1, x[0] + x[1], 1e17), 0.1, {0: 1, 1: 1}, 1e17),
        (lambda x, p: (-1e30, x[0], 1), -INF, {0: 1}, 1),
        (lambda x, p: x[0] + x[1] - x[0] + x[1] <= 1, -INF, {1: 2}, 1),
        (lambda x, p: -(p * (x[0] - 1)) + (x[1] + 4) / p <= p**2, -INF, {0: -2, 1: 0.5}, 0),
        (lambda x, p: (x[0] + x[1]) * (p + 1) - p * p * x[2] <= 0, -INF, {0: 3, 1: 3, 2: -4}, 0),
        (lambda x, p: (p - 2) * (x[0] * x[1]) + x[2] <= 1, -INF, {2: 1}, 1),
        (lambda x, p: x[0] ** (p - 1) <= 1, -INF, {0: 1}, 1),
        (lambda x, p: np.float32(0.5) * x[0] + np.int64(3) * x[1] <= 1, -INF, {0: 0.5, 1: 3}, 1),
    ],
)
def test_row_is_as_written(m, relation, lower, coefficients, upper):
    m.c = pyo.Constraint(expr=relation(m.x, m.p))
    assert rows(m) == [(lower, {f"x[{i}]": entry for i, entry in coefficients.items()}, upper)]


def test_fixed_variables_are_constants_even_in_products(m):
    m.x[0].fix(3)
    m.c = pyo.Constraint(expr=2 * m.x[0] + m.x[0] * m.x[1] + m.x[0] ** 2 <= 20)
    assert rows(m) == [(-INF, {"x[1]": 3}, 5)]


def test_nested_named_expressions_do_not_explode(m):
    m.e = pyo.Expression(range(41))
    m.e[0] = m.x[0] + 1
    for level in range(1, 41):
        m.e[level] = m.e[level - 1] + m.e[level - 1]
    m.c = pyo.Constraint(expr=m.e[40] <= 0)
    assert rows(m) == [(-INF, {"x[0]": 2**40}, -(2**40))]


def test_deep_nesting_needs_no_recursion(m):
    body = m.x[0]
    for _ in range(3001):
        body = m.x[1] - m.p / 2 * body
    m.c = pyo.Constraint(expr=body <= 1)
    assert rows(m) == [(-INF, {"x[0]": -1, "x[1]": 1}, 1)]


def test_maximisation_is_negated(m):
    m.goal = pyo.Objective(expr=3 * m.x[1] + 5, sense=pyo.maximize)
    compiled = compile_model(m)
    assert (compiled.sign, list(compiled.problem.cost), compiled.problem.offset) == (-1, [-3], -5)


def test_domains_tighten_bounds(m):
    m.n = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(-3, m.p + 0.5))
    m.r = pyo.Var(domain=pyo.NonPositiveReals)
    m.goal = pyo.Objective(expr=m.n + m.r)
    problem = compile_model(m).problem
    assert (list(problem.lower), list(problem.upper)) == ([0, -INF], [2, 0])
    assert list(problem.integer) == [True, False]


def test_free_constant_and_deactivated_rows_are_left_out(m):
    m.x[0].fix(0.1)
    m.x[1].fix(0.2)
    m.constant = pyo.Constraint(expr=m.x[0] + m.x[1] == 0.3)
    m.trivial = pyo.Constraint(expr=pyo.Constraint.Feasible)
    m.free = pyo.Constraint(expr=(-INF, m.x[2], INF))
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.x[2] <= 1)
    m.b.deactivate()
    compiled = compile_model(m)
    assert (compiled.problem.num_rows, compiled.conflict) == (0, None)
    # The oldest Pyomo leaves `trivial` empty.
    assert compiled.omitted == [m.constant, *m.trivial.values(), m.free]


def test_references_count_once(m):
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.x[0] <= 1)
    m.b.goal = pyo.Objective(expr=m.x[0])
    m.c, m.goal = pyo.Reference(m.b.c), pyo.Reference(m.b.goal)
    assert rows(m) == [(-INF, {"x[0]": 1}, 1)]


def test_matrix_constraint(m):
    m.c = MatrixConstraint([1, 2, 3], [0, 1, 2], [0, 2, 3], [1, None], [1, 5], list(m.x.values()))
    assert rows(m) == [(1, {"x[0]": 1, "x[1]": 2}, 1), (-INF, {"x[2]": 3}, 5)]


def test_kernel_model():
    k = pmo.block()
    k.x, k.y = pmo.variable(lb=1), pmo.variable(value=2, fixed=True)
    k.c = pmo.matrix_constraint(np.array([[3.0, 1.0]]), ub=8, x=[k.x, k.y])
    assert rows(k) == [(-INF, {"x": 3}, 6)]


@pytest.fixture
def templates(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)


def test_templates_compile_and_stay_templates(m, templates):
    m.I = pyo.RangeSet(0, 1)
    m.x[2].fix(1)
    m.c = pyo.Constraint(m.I, rule=lambda m, i: m.p * m.x[i] + m.x[2] <= i)
    m.goal = pyo.Objective(rule=lambda m: sum(3 * m.x[i] for i in m.I))
    assert rows(m) == [(-INF, {"x[0]": 2}, -1), (-INF, {"x[1]": 2}, 0)]
    assert list(compile_model(m).problem.cost) == [3, 3]
    assert hasattr(m.c[0], "template_expr")
    assert hasattr(m.goal, "template_expr") or not EXPANDS_TEMPLATES


@pytest.mark.parametrize(
    "body",
    [
        lambda m, i: m.x[i] * m.x[2] + m.x[i],
        lambda m, i: m.x[i] + sum(m.x[j] ** 2 for j in m.I),
    ],
)
def test_nonlinear_template_is_named(m, templates, body):
    m.I = pyo.RangeSet(0, 1)
    m.c = pyo.Constraint(m.I, rule=lambda m, i: body(m, i) <= 1)
    with pytest.raises(ValueError, match=r"'c\[0\]' is nonlinear"):
        compile_model(m)


def test_template_with_a_fixed_factor_is_linear(m, templates):
    m.I = pyo.RangeSet(0, 1)
    m.x[2].fix(3)
    m.c = pyo.Constraint(m.I, rule=lambda m, i: m.x[i] * m.x[2] <= 1)
    assert rows(m) == [(-INF, {"x[0]": 3}, 1), (-INF, {"x[1]": 3}, 1)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.x[0] * m.x[1] <= 1), "constraint 'bad' is nonlinear"),
        (lambda m: pyo.Objective(expr=pyo.sin(m.x[0])), "cannot prove the term"),
        (lambda m: Disjunction(expr=[[m.x[0] <= 1], [m.x[0] >= 2]]), "'bad.*gdp.bigm"),
        (lambda m: pyo.Objective([1, 2], rule=lambda m, i: m.x[i]), r"'bad\[2\]'.*Deactivate"),
        (lambda m: pyo.Constraint(expr=math.nan * m.x[1] <= 1), r"'x\[1\]'.*nan.*'bad'"),
        (lambda m: pyo.Constraint(expr=1e15 * m.x[1] <= 1), r"'x\[1\]'.*'bad'.*Rescale"),
        (lambda m: pyo.Objective(expr=INF * m.x[1]), r"'x\[1\]'.*objective 'bad'"),
        (lambda m: pyo.Objective(expr=m.x[1] + math.nan), "constant term of objective 'bad'"),
        (lambda m: pyo.Constraint(expr=m.x[1] / (m.p - 2) <= 1), "'bad'.*division by zero"),
        (lambda m: pyo.Constraint(expr=m.x[1] <= m.p * math.nan), "bounds of constraint 'bad'"),
        (lambda m: pyo.Constraint(expr=m.x[1] >= 1e25), "bounds of constraint 'bad'"),
    ],
)
def test_bad_component_is_named(m, make, message):
    m.bad = make(m)
    with pytest.raises(ValueError, match=message):
        compile_model(m)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda v: v.fix(None), r"'x\[0\]' is fixed at None"),
        (lambda v: v.setub(math.nan), r"bounds of variable 'x\[0\]'"),
        (lambda v: setattr(v, "domain", pyo.RangeSet(0, 4, 2)), r"domain of variable 'x\[0\]'"),
    ],
)
def test_bad_variable_is_named(m, spoil, message):
    m.c = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1)
    spoil(m.x[0])
    with pytest.raises(ValueError, match=message):
        compile_model(m)


def test_param_without_a_value_is_reported(m):
    m.q = pyo.Param(mutable=True)
    m.c = pyo.Constraint(expr=m.q * m.x[0] <= 1)
    with pytest.raises(ValueError, match=r"constraint 'c'.*no value"):
        compile_model(m)


def test_only_constructed_models_are_taken():
    with pytest.raises(ValueError, match="create_instance"):
        compile_model(pyo.AbstractModel())
    with pytest.raises(TypeError, match="not str"):
        compile_model("model.lp")


def test_templates_may_reach_variables_indirectly(m, templates):
    m.I = pyo.RangeSet(0, 1)
    m.y, m.sparse = pyo.Var(m.I), pyo.Var(m.I, dense=False)
    m.alias, m.twice = pyo.Reference(m.x), pyo.Expression(m.I, rule=lambda m, i: 2 * m.y[i])
    m.part = pyo.Block(m.I, rule=lambda block, i: block.add_component("z", pyo.Var()))
    bodies = {
        "x[{}]": lambda m, i: m.x[i] <= 1,
        "x[{}] y[{}]": lambda m, i: m.alias[i] + m.y[i] <= 1,
        "y[{}]": lambda m, i: m.twice[i] <= 1,
        "part[{}].z": lambda m, i: m.part[i].z <= 1,
        "sparse[{}]": lambda m, i: m.sparse[i] <= 1,
    }
    for number, rule in enumerate(bodies.values()):
        m.add_component(f"c{number}", pyo.Constraint(m.I, rule=rule))
    expected = [names.format(i, i) for names in bodies for i in m.I]
    assert [" ".join(terms) for _, terms, _ in rows(m)] == expected
