"""One solver object, used again after the data have changed."""

import numpy as np
import pyomo.environ as pyo
import pytest
import random_models
from hypothesis import HealthCheck, given, seed, settings
from plugin_models import assignment, highs_optimum, solve
from pyomo.repn import generate_standard_repn

from examples import generalized_assignment, lot_sizing
from pyomo_bundle import decompose
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.solve.lagrangian import LagrangianDecomposition


def perturb(model, part, share, seed=0):
    """Multiply each cost, or each inequality's right-hand side, by a random factor in 1 ± share."""
    random = np.random.default_rng(seed)

    def changed(number):
        return None if number is None else number * (1 + random.uniform(-share, share))

    if part == "costs":
        goal = next(model.component_data_objects(pyo.Objective, active=True))
        terms = generate_standard_repn(goal.expr)
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        goal.expr = terms.constant + sum(changed(cost) * x for cost, x in pairs)
    else:
        for row in model.component_data_objects(pyo.Constraint, active=True):
            if row.lb is None or row.ub is None:
                row.set_value((changed(row.lb), row.body, changed(row.ub)))


@pytest.mark.parametrize(
    "build",
    [
        lambda: generalized_assignment.build(generalized_assignment.generate(10, 100)),
        lambda: lot_sizing.build(lot_sizing.generate(8, 6)),
    ],
    ids=["assignment", "lot sizing"],
)
@pytest.mark.parametrize("part", ["costs", "sides"])
def test_a_small_change_gives_the_same_bound_in_fewer_calls(build, part):
    model, opt = build(), pyo.SolverFactory("bundle")
    opt.solve(model, target="bound")
    perturb(model, part, 0.01)
    again, fresh = opt.solve(model, target="bound").bundle, solve(model, target="bound").bundle
    assert again.lagrangian_bound == pytest.approx(fresh.lagrangian_bound, rel=3e-6)
    assert again.oracle_calls < fresh.oracle_calls


def test_points_and_incumbents_that_no_longer_fit_are_dropped():
    model, opt = assignment(), pyo.SolverFactory("bundle")
    for capacities in (9, 9, 9), (3, 6, 5), (5, 3, 9), (9, 9, 9):
        model.capacity.store_values(dict(enumerate(capacities)))
        pyo.assert_optimal_termination(opt.solve(model))
        assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))
    model.capacity.store_values(1)
    assert str(opt.solve(model, load_solutions=False).solver.termination_condition) == "infeasible"


def test_a_new_annotation_is_followed():
    model, opt = assignment(), pyo.SolverFactory("bundle")
    opt.solve(model)
    decompose(model, coupling=[model.fits])
    assert len(opt.solve(model).bundle.decomposition.blocks) == 6
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))


@seed(7)
@settings(max_examples=10, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(random_models.recipes.filter(lambda recipe: recipe.objective in ("min", "max")))
def test_it_always_agrees_with_a_fresh_solver(recipe):
    model, opt = random_models.build(recipe, units=False), pyo.SolverFactory("bundle")
    options = {"load_solutions": False, "rel_gap": 0, "time_limit": 60}
    opt.solve(model, **options)
    for part, share in ("costs", 0.5), ("sides", 0.01), ("sides", 0.5):
        perturb(model, part, share, recipe.seed)
        again, fresh = opt.solve(model, **options), solve(model, **options)
        assert again.solver.termination_condition == fresh.solver.termination_condition
        if pyo.check_optimal_termination(fresh):
            optimum = pytest.approx(fresh.problem.upper_bound, rel=1e-5, abs=1e-4)
            assert again.problem.lower_bound == optimum and again.problem.upper_bound == optimum


def test_a_remembered_decomposition_is_only_the_first_candidate(monkeypatch):
    model, opt = lot_sizing.build(lot_sizing.generate(4, 5)), pyo.SolverFactory("bundle")
    first = opt.solve(model, target="bound").bundle
    perturb(model, "costs", 0.1)
    advance, failed = LagrangianDecomposition._advance, []

    def fail_once(self, *arguments):
        if not failed:
            failed.append(self.partition)
            raise MasterFailure("it no longer suits")
        advance(self, *arguments)

    monkeypatch.setattr(LagrangianDecomposition, "_advance", fail_once)
    again = opt.solve(model, target="bound").bundle
    assert failed[0].num_blocks == len(first.decomposition.blocks)
    assert len(again.decomposition.blocks) != len(first.decomposition.blocks)
    assert 0 < again.lagrangian_bound <= highs_optimum(model)
