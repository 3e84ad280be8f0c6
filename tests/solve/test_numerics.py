"""Mid-sized models with big Ms and costs of very different sizes, against a tight formulation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from engine_checks import solve
from plugin_models import highs_optimum

from benchmarks.instances import largest_violation
from pyomo_bundle import decompose


def lots(seed, big_m=None):
    """Lot sizing with lost sales at a penalty; without `big_m`, the setups have the least M."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    items, periods = range(random.integers(3, 14)), range(random.integers(4, 7))
    demand = random.uniform(0, 90, (len(items), len(periods))).round(random.integers(4))
    penalty = 10.0 ** random.integers(1, 8)
    m.make, m.stock, m.lost = (pyo.Var(items, periods, bounds=(0, None)) for _ in range(3))
    m.setup = pyo.Var(items, periods, domain=pyo.Binary)
    m.rows, m.capacity = pyo.ConstraintList(), pyo.ConstraintList()
    for i, t in m.make:
        before = m.stock[i, t - 1] if t else 0
        m.rows.add(before + m.make[i, t] + m.lost[i, t] - m.stock[i, t] == demand[i, t])
        m.rows.add(m.make[i, t] <= (big_m or demand[i, t:].sum()) * m.setup[i, t])
    for t in periods:
        m.capacity.add(sum(m.make[:, t]) <= random.uniform(55, 110) * len(items))
    m.cost = pyo.Objective(
        expr=sum(
            10.0 ** random.uniform(-3, 0.5) * m.stock[key]
            + random.uniform(20, 300) * m.setup[key]
            + penalty * m.lost[key]
            for key in m.make
        )
    )
    decompose(m, coupling=[m.capacity])
    return m


def check(seed, big_m, block_solver):
    optimum, model = highs_optimum(lots(seed)), lots(seed, big_m)
    bound = solve(model, target="bound", block_solver=block_solver)
    assert bound.solver.termination_condition == "other"
    assert bound.problem.lower_bound <= optimum * (1 + 1e-7)
    results = solve(model, block_solver=block_solver)
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound <= optimum * (1 + 1e-7)
    assert pyo.value(model.cost) == pytest.approx(optimum, rel=1e-4)
    assert largest_violation(model) <= 1e-5


@pytest.mark.parametrize("block_solver", ["auto", "highs"])
@pytest.mark.parametrize(("seed", "big_m"), [(0, 1e4), (0, 1e6), (42, 1e8)])
def test_a_big_m_gives_no_wrong_answer(seed, big_m, block_solver):
    check(seed, big_m, block_solver)
