"""Agreement with HiGHS on the whole model. RANDOM_MODELS sets the number of cases."""

import os
from unittest import mock

import pyomo.environ as pyo
import pytest
import random_models
from hypothesis import HealthCheck, event, given, seed, settings
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from benchmarks.instances import largest_violation
from pyomo_bundle.blocks.kernels import small_mip

CASES = int(os.environ.get("RANDOM_MODELS", 120))
QUIET = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}


def by_highs(model):
    """Status and optimum. HiGHS's presolve is off, since it errs on unbounded models."""
    options = {"mip_rel_gap": 0, "presolve": "off", "time_limit": 5}
    model.anchor = pyo.Var(bounds=(0, 0))  # HiGHS overlooks the rows of a model without columns
    model.anchored = pyo.Constraint(expr=model.anchor <= 1)
    goal = model.component("cost")
    if goal is not None:
        goal.deactivate()
    ending = (
        SolverFactory("highs").solve(model, solver_options=options, **QUIET).termination_condition
    )
    if ending is not TerminationCondition.convergenceCriteriaSatisfied:
        return (
            "infeasible" if ending is TerminationCondition.provenInfeasible else "unknown"
        ), None
    if goal is None:
        return "optimal", None
    goal.activate()
    results = SolverFactory("highs").solve(model, solver_options=options, **QUIET)
    if results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied:
        return "optimal", results.incumbent_objective
    return (
        "unknown" if results.termination_condition.name == "maxTimeLimit" else "unbounded"
    ), None


def relaxed(recipe):
    model = random_models.build(recipe, units=False)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    return model


def check(recipe):
    status, optimum = by_highs(random_models.build(recipe, units=False))
    relaxed_status, lp_bound = by_highs(relaxed(recipe))
    if status == "optimal" and relaxed_status == "unbounded":
        status = "unbounded"  # a theorem, which HiGHS's MIP solver sometimes contradicts
    if status == "unknown":
        return "HiGHS does not know"
    model = random_models.build(recipe)
    with mock.patch.object(small_mip, "WORTH_COMPILING", 10**9 * (recipe.seed % 2)):
        results = pyo.SolverFactory("bundle").solve(
            model, load_solutions=False, rel_gap=0, abs_gap=0, time_limit=60
        )
    assert str(results.solver.termination_condition) == status
    if status != "optimal":
        return f"{status} by {results.bundle.bound_source}"

    model.solutions.load_from(results)
    plain = random_models.build(recipe, units=False)
    for ours, theirs in zip(
        *(m.component_data_objects(pyo.Var) for m in (model, plain)), strict=True
    ):
        theirs.set_value(max(ours.lb or 0, 0) if ours.value is None else ours.value, True)
    assert largest_violation(plain) <= 1e-5
    if optimum is not None:
        unit, sign = random_models.objective_unit(recipe), model.cost.sense.value
        slack = 2e-5 * (1 + abs(optimum))
        assert pyo.value(plain.cost) == pytest.approx(optimum, abs=slack)
        assert results.problem.lower_bound / unit == pytest.approx(optimum, abs=slack)
        assert results.problem.upper_bound / unit == pytest.approx(optimum, abs=slack)
        if results.bundle.lagrangian_bound is not None:
            bound = sign * results.bundle.lagrangian_bound / unit
            if bound < sign * lp_bound - slack:  # the gap closed before the dual was solved
                relaxed_only = pyo.SolverFactory("bundle").solve(model, target="bound").bundle
                bound = sign * relaxed_only.lagrangian_bound / unit
            assert sign * lp_bound - slack <= bound <= sign * optimum + slack
    return f"optimal by {results.bundle.bound_source}"


@seed(2)
@settings(max_examples=CASES, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(random_models.recipes)
def test_status_objective_and_bounds_agree_with_highs(recipe):
    event(check(recipe))
