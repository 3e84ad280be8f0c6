"""Coupling rows that get a multiplier only once they are violated."""

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum, solve

from pyomo_bundle import decompose
from pyomo_bundle.lagrangian import dormant_rows, dual_function


@pytest.fixture(autouse=True)
def few_rows_are_many(monkeypatch):
    monkeypatch.setattr(dormant_rows, "MANY_ROWS", 0)
    monkeypatch.setattr(dormant_rows, "AT_ONCE", 3)


def grid(domain=pyo.NonNegativeReals, plant_size=12, demand=30):
    """Five plants of two units each, behind 80 dense line limits."""
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(5), range(2), domain=domain)
    units, shares = list(m.x.values()), random.uniform(-1, 1, (80, 10))
    m.size = pyo.Constraint(
        range(5), rule=lambda m, p: 2 * m.x[p, 0] + 3 * m.x[p, 1] <= 2.5 * plant_size
    )
    m.demand = pyo.Constraint(expr=sum(units) == demand)
    limit = np.abs(shares @ np.full(10, 3.0)) + random.uniform(2, 30, 80)
    m.line = pyo.Constraint(range(80), rule=lambda m, k: (-limit[k], shares[k] @ units, limit[k]))
    m.cost = pyo.Objective(expr=random.uniform(1, 9, 10) @ units)
    decompose(m, coupling=[m.demand, m.line])
    return m


@pytest.mark.parametrize("method", ["proximal", "level"])
def test_the_bound_is_that_with_all_rows(method):
    bundle = solve(model := grid(), target="bound", method=method).bundle
    assert bundle.lagrangian_bound == pytest.approx(highs_optimum(model), rel=1e-5)
    assert any(bundle.multipliers[row] for row in model.line.values())


def test_most_rows_never_wake(monkeypatch):
    made = []

    def make(problem):
        made.append(dormant_rows.DormantRows(problem))
        return made[-1]

    monkeypatch.setattr(dual_function, "DormantRows", make)
    solve(grid(), target="bound")
    assert 40 < made[-1].flags.sum() < 80


@pytest.mark.parametrize(
    ("domain", "gap"), [(pyo.NonNegativeReals, 0), (pyo.NonNegativeIntegers, 0.01)]
)
def test_the_solution_is_optimal(domain, gap):
    results = solve(model := grid(domain), race=False, rel_gap=gap)
    assert results.bundle.bound_source != "highs"
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model), rel=gap + 1e-8)


def test_dormant_rows_can_make_the_model_infeasible():
    model = grid(plant_size=500, demand=900)
    for ending in (
        solve(model, target="bound", load_solutions=False),
        pyo.SolverFactory("highs").solve(model, load_solutions=False),
    ):
        assert ending.solver.termination_condition == "infeasible"


def test_dormant_rows_may_be_all_that_bounds_a_block():
    model = grid(pyo.Reals)
    bound = solve(model, target="bound").bundle.lagrangian_bound
    assert bound == pytest.approx(highs_optimum(model), rel=1e-5)
