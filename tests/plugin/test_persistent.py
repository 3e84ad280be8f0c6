import random

import pyomo.environ as pyo
import pytest
from plugin_models import assignment, highs_optimum, production
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver


def optimum(opt, model, **options):
    pyo.assert_optimal_termination(opt.solve(model, **options))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def changeable():
    """Feasible and bounded under every change below, because `short` fills any gap."""
    m = pyo.ConcreteModel()
    m.x, m.short = pyo.Var(range(6), bounds=(0, 5)), pyo.Var(bounds=(0, None))
    m.p = pyo.Param(range(6), initialize=2.0, mutable=True)
    m.named = pyo.Expression(expr=m.x[0] + m.p[0] * m.x[1])
    m.rows = pyo.ConstraintList()
    m.rows.add(m.named + m.short >= 7)
    m.rows.add(m.p[1] * m.x[2] + m.x[3] + m.short >= 3 * m.p[2])
    m.cost = pyo.Objective(expr=sum(m.p[j] * m.x[j] for j in range(6)) + 9 * m.short + m.named)
    return m


def change(m, rng):
    x, y, number = *rng.sample(list(m.x.values()), 2), rng.randint(1, 4)
    row, relation = rng.choice(list(m.rows.values())), number * x + y + m.short >= 3 * m.p[number]
    changes = [
        lambda: m.p[rng.randrange(6)].set_value(number + 0.5),
        lambda: x.fix(min(number, x.ub)),
        x.unfix,
        lambda: x.fixed or x.setub(number),
        lambda: setattr(x, "domain", rng.choice([pyo.Integers, pyo.Reals])),
        lambda: m.named.set_value(number * x + m.p[number] * y),
        lambda: m.rows.add(relation),
        lambda: row.set_value(relation),
        row.deactivate,
        row.activate,
        lambda: m.cost.set_value(m.cost.expr - number * x),
    ]
    rng.choice(changes)()


@pytest.mark.parametrize("seed", range(4))
def test_each_solve_sees_every_change(seed):
    model, rng, opt = changeable(), random.Random(seed), pyo.SolverFactory("bundle")
    opt.set_instance(model)
    for _ in range(30):
        for _ in range(rng.randint(1, 3)):
            change(model, rng)
        assert optimum(opt, model, rel_gap=0) == pytest.approx(highs_optimum(model), rel=1e-4)


def test_the_persistent_name_changes_rows_only_when_told():
    model, opt = production(), pyo.SolverFactory("bundle_persistent")
    assert isinstance(opt, PersistentSolver)
    before = highs_optimum(model)
    opt.set_instance(model)
    model.extra = pyo.Constraint(expr=model.x[3] >= 1)
    assert optimum(opt, model) == pytest.approx(before)
    opt.add_constraint(model.extra)
    assert optimum(opt, model) == pytest.approx(highs_optimum(model))
    opt.remove_constraint(model.extra)
    assert opt.solve().problem.upper_bound == pytest.approx(before)
    with pytest.raises(KeyError, match="extra"):
        opt.remove_constraint(model.extra)


def test_a_new_column_and_a_new_objective():
    model, opt = production(), pyo.SolverFactory("bundle_persistent")
    opt.set_instance(model)
    before = optimum(opt, model)
    model.bought = pyo.Var(bounds=(0, 2))
    opt.add_column(model, model.bought, 0.5, [model.demand], [1])
    assert optimum(opt, model) == pytest.approx(highs_optimum(model)) != before
    model.cost.deactivate()
    model.other = pyo.Objective(expr=model.x[2], sense=pyo.maximize)
    opt.set_objective(model.other)
    assert optimum(opt, model) == pytest.approx(highs_optimum(model))


def test_values_are_loaded_on_request():
    model, reference, opt = production(), production(), pyo.SolverFactory("bundle_persistent")
    pyo.SolverFactory("highs").solve(reference)
    opt.set_instance(model)
    results = opt.solve(load_solutions=False, save_results=False)
    assert results.solution(0).status == "optimal"  # which is how mpi-sppy knows of a solution
    assert model.x[1].value is None
    opt.load_vars(), opt.load_duals(), opt.load_rc()
    assert model.x.extract_values() == pytest.approx(reference.x.extract_values())
    assert model.dual[model.demand] == pytest.approx(reference.dual[reference.demand])
    assert model.rc[model.x[3]] == pytest.approx(reference.rc[reference.x[3]])


def test_calls_out_of_order_name_the_mend():
    opt = pyo.SolverFactory("bundle_persistent")
    with pytest.raises(RuntimeError, match="set_instance"):
        opt.solve()
    with pytest.raises(RuntimeError, match="Call solve first"):
        opt.load_vars()


def test_the_multipliers_outlive_a_new_row():
    model, opt = assignment(), pyo.SolverFactory("bundle")
    first = opt.solve(model, target="bound", start="zero").bundle
    model.idle = pyo.Constraint(expr=model.x[0, 0] + model.x[0, 1] <= 2)
    again = opt.solve(model, target="bound").bundle
    assert again.lagrangian_bound == pytest.approx(first.lagrangian_bound, rel=1e-5)
    assert again.oracle_calls <= 2 < first.oracle_calls
