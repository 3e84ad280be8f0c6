"""Convex costs, against SCIP and against minima that calculus gives."""

import math
import os
import tempfile

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from plugin_models import assignment, solve

from benchmarks.instances import largest_violation
from examples import delay_routing, quadratic_commitment
from pyomo_bundle import decompose

CASES = int(os.environ.get("CONVEX_MODELS", 24))
TERMS = (
    lambda x, y: (x - 1.3) ** 2,
    lambda x, y: pyo.exp(0.7 * x),
    lambda x, y: -pyo.log(x + 0.5),
    lambda x, y: x**1.5,
    lambda x, y: -pyo.sqrt(x + 0.1),
    lambda x, y: x / (4.5 - x),
    lambda x, y: 1 / (x + 0.2),
    lambda x, y: (x - 2) ** 4,
    lambda x, y: (x - 2 * y) ** 2,
    lambda x, y: 2 * x * x + y**2 - 2 * x * y,
)


def objective(model):
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def by_scip(model):
    """Through a file, since Pyomo's capture of SCIP's warnings can deadlock."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        scip.readProblem(model.write(f"{folder}/model.nl")[0])
    scip.setParams({"numerics/feastol": 1e-8, "limits/gap": 1e-6, "limits/time": 10})
    scip.optimize()
    return scip.getObjVal()


def random_model(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.B, m.J = pyo.RangeSet(3), pyo.RangeSet(3)
    m.x = pyo.Var(m.B, m.J, bounds=(0, 4))
    planted = {key: int(random.integers(4)) for key in m.x}
    for x in m.x.values():
        x.domain = pyo.Integers if seed % 2 and random.random() < 0.6 else pyo.Reals

    def row(keys):
        sizes = {key: int(random.integers(1, 5)) for key in keys}
        lowest = sum(a * planted[key] for key, a in sizes.items())
        return lowest, sum(a * m.x[key] for key, a in sizes.items()), lowest + random.integers(4)

    m.own = pyo.Constraint(m.B, rule=lambda m, b: row([(b, j) for j in m.J]))
    m.shared = pyo.Constraint([1, 2], rule=lambda m, j: row([(b, j) for b in m.B]))
    cost = sum(
        random.uniform(0.2, 3) * random.choice(TERMS)(x, m.x[b, j % 3 + 1]) + random.normal() * x
        for (b, j), x in m.x.items()
    )
    sense = pyo.maximize if seed % 3 == 0 else pyo.minimize
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    decompose(m, by=m.B)
    return m


def check(model, tolerance):
    optimum, results = by_scip(model), solve(model, time_limit=60)
    slack = 2e-6 * max(1, abs(optimum))
    pyo.assert_optimal_termination(results)
    assert largest_violation(model) <= 1e-5
    assert objective(model) == pytest.approx(optimum, rel=tolerance, abs=tolerance)
    assert results.problem.lower_bound - slack <= optimum <= results.problem.upper_bound + slack
    sense = int(next(model.component_data_objects(pyo.Objective)).sense)
    assert sense * results.bundle.lagrangian_bound <= sense * optimum + slack
    return results


@pytest.mark.parametrize("seed", range(CASES))
def test_random_models_agree_with_scip(seed):
    check(random_model(seed), 2e-4 if seed % 2 else 1e-5)


def test_routing_with_kleinrock_delays():
    results = check(delay_routing.build(delay_routing.generate(6, 6)), 1e-5)
    assert len(results.bundle.decomposition.blocks) == 6


def test_unit_commitment_with_quadratic_fuel():
    results = check(quadratic_commitment.build(quadratic_commitment.generate(4, 6)), 2e-4)
    assert len(results.bundle.decomposition.blocks) == 4


@pytest.mark.parametrize("example", [delay_routing, quadratic_commitment])
def test_the_examples_run(example, capsys):
    example.main()
    assert "optimal: " in capsys.readouterr().out


def test_the_bound_of_a_continuous_model_is_its_optimum():
    model = delay_routing.build(delay_routing.generate(6, 6))
    bound, optimum = solve(model, target="bound").bundle.lagrangian_bound, by_scip(model)
    assert optimum * (1 - 2e-5) <= bound <= optimum * (1 + 2e-6)


def single(cost, bounds=(None, None), domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds, domain=domain), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=cost(m.x, m.y))
    return m


@pytest.mark.parametrize(
    ("cost", "bounds", "minimum"),
    [
        (lambda x, y: (x - 1e4) ** 2, (None, None), 0),
        (lambda x, y: pyo.exp(x) - 2 * x, (None, None), 2 - 2 * math.log(2)),
        (lambda x, y: x - pyo.log(x), (0, None), 1),
        (lambda x, y: x / (1 - x) - 4 * x, (0, 1), -1),
        (lambda x, y: x - pyo.sqrt(x), (0, None), -0.25),
        (lambda x, y: x**3 - 3 * x, (0, None), -2),
        (lambda x, y: 1e6 * x**2 + 1e-3 * (y - 3) ** 2, (None, None), 4e-3),
    ],
)
def test_open_bounds_and_poles(cost, bounds, minimum):
    model = single(cost, bounds)
    results = solve(model)
    pyo.assert_optimal_termination(results)
    assert objective(model) == pytest.approx(minimum, abs=1e-7)
    assert results.problem.lower_bound <= minimum + 1e-9


@pytest.mark.parametrize(
    ("cost", "bounds"),
    [
        (lambda x, y: -(x**2), (0, 1)),
        (lambda x, y: x**3, (-1, 1)),
        (lambda x, y: x * y, (0, 1)),
        (lambda x, y: pyo.log(x), (1, 2)),
        (lambda x, y: x / (1 - x), (0, 2)),
        (lambda x, y: x**2 + y**2 + 2.001 * x * y, (-1, 1)),
        (lambda x, y: pyo.cos(x), (0, 1)),
    ],
)
def test_what_is_not_provably_convex_is_refused_by_name(cost, bounds):
    model = single(cost, bounds)
    with pytest.raises(ValueError, match=r"(?s)(?=.*\bx\b)(?=.*'cost')(?=.*convex)"):
        solve(model)
    assert model.x.value is None


def test_unbounded_and_infeasible():
    falling = solve(single(lambda x, y: pyo.exp(x) + x), load_solutions=False)
    assert str(falling.solver.termination_condition) == "unbounded"
    endless = solve(single(lambda x, y: -pyo.log(x), (1, None)), load_solutions=False)
    assert str(endless.solver.termination_condition) != "optimal"
    assert endless.problem.lower_bound == -math.inf
    model = assignment()
    model.cost.expr += model.x[0, 0] ** 2
    model.capacity[0] = model.capacity[1] = 1
    assert str(solve(model, load_solutions=False).solver.termination_condition) == "infeasible"


def test_duals_are_the_marginal_costs():
    model = single(lambda x, y: x**2)
    model.need = pyo.Constraint(expr=model.x >= 3)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(model)
    assert model.dual[model.need] == pytest.approx(6, rel=1e-3)
