"""The finish from the aggregate of an LP to its optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum, solve

from benchmarks import instances
from pyomo_bundle import decompose


def shipping(volume):
    """Each product's plan costs far more than any one of its variables does."""
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    products, ports = range(40), range(30)
    m.x = pyo.Var(products, ports, bounds=(0, volume))
    m.rented = pyo.Var(ports, bounds=(0, volume))
    demand = volume * random.uniform(2, 6, len(products))
    m.demand = pyo.Constraint(products, rule=lambda m, k: sum(m.x[k, :]) == demand[k])
    m.port = pyo.Constraint(ports, rule=lambda m, p: sum(m.x[:, p]) <= 5 * volume + m.rented[p])
    columns = [*m.x.values(), *m.rented.values()]
    m.cost = pyo.Objective(expr=random.uniform(1, 1e4, len(columns)) @ columns + 7e4 * volume)
    decompose(m, coupling=[m.port])
    return m


@pytest.mark.parametrize("volume", [1, 1e5, 1e7])
def test_the_finish_copes_with_costly_blocks(volume):
    results = solve(model := shipping(volume), race=False)
    assert results.bundle.solution_source == "restricted_lp"
    assert results.problem.upper_bound == pytest.approx(highs_optimum(model), rel=1e-8)


@pytest.mark.skipif("ken-13" not in instances.NAMES, reason="the public instances are absent")
def test_the_finish_of_an_lp_whose_points_cost_billions():
    results = solve(instances.load("ken-13"), race=False)
    assert results.bundle.solution_source == "restricted_lp"
    assert results.problem.upper_bound == pytest.approx(-1.0257395e10, rel=1e-7)
