"""Results describe the solve that made them, and Suffixes the plan that is loaded."""

import pickle

import pyomo.environ as pyo
import pytest
from plugin_models import assignment, highs_optimum, production, solve

from pyomo_bundle import decompose


@pytest.mark.parametrize("annotated", [False, True])
def test_results_outlast_changes_to_the_model(annotated):
    model = assignment(annotated=annotated)
    expected, bundle = highs_optimum(model), solve(model).bundle
    del model.once[2], model.x[0, 0]
    model.del_component(model.fits)
    decompose(model, blocks=[[model.once[0]]])
    assert bundle.lagrangian_bound <= expected + 1e-6
    assert str(bundle.decomposition).endswith("6 coupling constraints (once)")
    stored = pickle.loads(pickle.dumps(bundle))
    assert list(stored.multipliers) == [f"once[{j}]" for j in range(6)]
    assert 0 <= stored.aggregate["x[0,0]"] <= 1


def test_a_plan_without_duals_clears_the_old_ones():
    model, solver = production(), pyo.SolverFactory("bundle_persistent")
    solver.set_instance(model)
    solver.solve()
    assert len(model.dual) == 4
    solver.solve(load_solutions=False)
    solver.load_rc()
    solver.load_vars()
    assert (len(model.dual), len(model.rc)) == (0, 4)
    solve(model, target="bound", warmstart=True)
    assert not len(model.rc)


@pytest.mark.parametrize("load_solutions", [True, False])
@pytest.mark.parametrize("build", [assignment, production])
def test_the_slack_is_the_nearer_side_less_the_body(build, load_solutions):
    model = build()
    model.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(model, load_solutions=load_solutions)
    if not load_solutions:
        model.solutions.load_from(results)
    for row in model.component_data_objects(pyo.Constraint):
        sides = [side - row() for side in (row.lb, row.ub) if side is not None]
        assert model.slack[row] == pytest.approx(min(sides, key=abs), abs=1e-9)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_fixed_variable_has_a_reduced_cost(sense):
    model = production(sense)
    model.x[1].fix(0.5)
    solve(model)
    reduced_cost, before = model.rc[model.x[1]], highs_optimum(model)
    model.x[1].fix(0.501)
    assert reduced_cost == pytest.approx((highs_optimum(model) - before) / 0.001, abs=1e-5)
