"""With no annotation and no option of ours, HiGHS starts first."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from engine_checks import dual_value
from plugin_models import assignment, highs_optimum, production, solve
from scipy.optimize import brentq

from examples import generalized_assignment

TINY = """
import sys
from plugin_models import production, solve

started = []
sys.addaudithook(lambda event, _: event == "subprocess.Popen" and started.append(event))
from pyomo_bundle import parameters
parameters.SPRINT = 1000.0  # a busy machine is no reason
value = solve(production(annotated=False)).problem.upper_bound
print(value, bool({"numba", "scipy.stats"} & sys.modules.keys()), started)
"""


def test_a_tiny_model_needs_no_process_and_no_compiler(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", TINY], cwd=Path(__file__).parents[1], env=environment, text=True
    )
    value, *rest = printed.split()
    assert float(value) == pytest.approx(highs_optimum(production()))
    assert rest == ["False", "[]"]


@pytest.mark.parametrize("threads", [1, 2])
def test_the_race_from_the_start(monkeypatch, threads):
    monkeypatch.setattr("pyomo_bundle.parameters.SMALL_MODEL", 0)
    model = generalized_assignment.build(generalized_assignment.generate(4, 20))
    found = solve(model, threads=threads, rel_gap=0).problem
    assert found.lower_bound == pytest.approx(highs_optimum(model)) == found.upper_bound


def test_the_dual_is_solved_when_it_is_asked_for(monkeypatch):
    monkeypatch.setattr("pyomo_bundle.plugin.model_solve.DUAL_SECONDS", 100.0)
    model = assignment(annotated=False)
    results = solve(model)
    assert results.bundle.lagrangian_bound <= highs_optimum(model) + 1e-6
    assert sum(results.bundle.aggregate[x] for x in model.x[:, 0]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("qp_solver_fails", [False, True])
def test_a_small_qp(monkeypatch, qp_solver_fails):
    if qp_solver_fails:
        monkeypatch.setattr("pyomo_bundle.solve.convex.rounds.qp_optimum", lambda *_: None)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2))
    model.enough = pyo.Constraint(expr=model.x[0] + model.x[1] >= 3)
    model.cost = pyo.Objective(expr=model.x[0] ** 2 + 2 * model.x[1] ** 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(solve(model))
    found = model.x[0].value, model.x[1].value, model.dual[model.enough]
    assert found == pytest.approx((2, 1, 4), rel=1e-3)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_qp_is_solved_again_after_its_objective_and_then_its_bounds_change(sense):
    """The nearest point of a box with a given sum, which bisection on the dual finds."""
    random, model, opt = np.random.default_rng(0), pyo.ConcreteModel(), pyo.SolverFactory("bundle")
    model.x, model.aim = pyo.Var(range(8), bounds=(0, 3)), pyo.Param(range(8), mutable=True)
    model.total = pyo.Constraint(expr=sum(model.x[:]) == 9)
    distance = sum((model.x[j] - model.aim[j]) ** 2 for j in range(8))
    model.cost = pyo.Objective(expr=sense * distance, sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for upper in 3, 3, 3, 1.5, 1.5, 4:
        aim = random.uniform(-2, 5, 8)
        model.aim.store_values(dict(enumerate(aim)))
        model.x.setub(upper)
        shift = brentq(lambda s, aim=aim, upper=upper: (aim + s).clip(0, upper).sum() - 9, -9, 9)
        nearest = (aim + shift).clip(0, upper)
        results = opt.solve(model)
        pyo.assert_optimal_termination(results)
        assert [x.value for x in model.x[:]] == pytest.approx(nearest, abs=1e-4)
        bounds = results.problem.lower_bound, results.problem.upper_bound
        assert bounds == pytest.approx([sense * ((nearest - aim) ** 2).sum()] * 2, rel=1e-7)
        if np.any((nearest > 0) & (nearest < upper)):
            assert model.dual[model.total] == pytest.approx(2 * sense * shift, abs=1e-3)


def dense_knapsack():
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x, weights = pyo.Var(range(24), domain=pyo.Binary), random.integers(50, 100, (4, 24))
    model.fits = pyo.Constraint(range(4), rule=lambda m, i: sum(weights[i] * list(m.x[:])) <= 800)
    model.cost = pyo.Objective(
        expr=-sum((weights.sum(0) + 30 * random.random(24)) * list(model.x[:]))
    )
    return model


@pytest.mark.parametrize("threads", [1, 2])
def test_without_blocks_a_second_thread_searches_near_the_solutions(monkeypatch, threads):
    monkeypatch.setattr("pyomo_bundle.parameters.SPRINT", 0.0)
    model = dense_knapsack()
    model.x.set_values(dict.fromkeys(model.x, 0))
    results = solve(model, threads=threads, warmstart=True)
    assert results.bundle.decomposition is None
    assert ("improving" in results.bundle.timings) == (threads > 1)
    assert results.problem.upper_bound == pytest.approx(highs_optimum(model), rel=2e-4)


@pytest.mark.parametrize("options", [{"scaling": "none"}, {"method": "level"}])
def test_an_option_of_the_method_lets_highs_lead_and_still_gives_the_dual(options):
    model = generalized_assignment.build(generalized_assignment.generate(3, 9))
    results = pyo.SolverFactory("bundle").solve(model, **options)
    assert results.bundle.bound_source == "highs"
    assert results.bundle.oracle_calls > 1
    assert results.bundle.lagrangian_bound == pytest.approx(dual_value(model, results.bundle))
