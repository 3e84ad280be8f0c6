"""Every method and scaling behind `SolverFactory("bundle")`."""

import pyomo.environ as pyo
import pytest
from plugin_models import assignment, highs_optimum, production, solve

from examples import generalized_assignment, lot_sizing, server_location, truck_scheduling
from pyomo_bundle import decompose
from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.scheduler import Scheduler
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS

VARIANTS = [{"method": name} for name in METHODS] + [{"scaling": "low_rank"}]
each_variant = pytest.mark.parametrize("options", VARIANTS, ids=lambda o: "-".join(o.values()))


def fractional_assignment():
    model = generalized_assignment.build(generalized_assignment.generate(3, 12))
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    decompose(model, by=model.AGENTS)
    return model


def trucks():
    model = truck_scheduling.build(truck_scheduling.generate(products=4, trucks=2, periods=12))
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    return model


@each_variant
@pytest.mark.parametrize("build", [production, fractional_assignment, trucks])
def test_the_bound_of_an_lp_is_its_optimum(build, options):
    model, is_slow = build(), options.get("method") == "subgradient"
    optimum = highs_optimum(model)
    found = solve(model, target="bound", start="zero", max_iterations=1500, **options).bundle
    assert found.lagrangian_bound <= optimum + 1e-8 * abs(optimum)
    assert found.lagrangian_bound == pytest.approx(optimum, rel=1e-2 if is_slow else 1e-5)
    assert found.aggregate_violation <= (0.2 if is_slow else 1e-3)


@each_variant
@pytest.mark.parametrize(
    "build",
    [
        lambda: assignment(pyo.maximize),
        lambda: lot_sizing.build(lot_sizing.generate(3, 4)),
        lambda: server_location.build(server_location.generate(2, 4, 3)),
    ],
    ids=["assignment", "lot sizing", "servers"],
)
def test_mips_end_optimal(build, options):
    model = build()
    optimum = highs_optimum(model)
    pyo.assert_optimal_termination(solve(model, time_limit=60, **options))
    goal = next(model.component_data_objects(pyo.Objective))
    assert pyo.value(goal) == pytest.approx(optimum, rel=2e-4)


@each_variant
def test_infeasible_coupling_is_proved(options):
    model = assignment()
    model.capacity[0] = model.capacity[1] = 1
    results = solve(model, load_solutions=False, time_limit=60, **options)
    assert str(results.solver.termination_condition) == "infeasible"


def test_a_limit_may_come_just_as_a_stalled_dual_starts_afresh(monkeypatch):
    def stall(*_):
        return Ending.STALLED

    def start_afresh(dual, method):
        afresh(dual, method)
        monkeypatch.setattr(Dual, "_begin", run_out)

    def run_out(dual, *_):
        budgets[0].cancel()
        raise LimitReached

    afresh, budgets, begin = Dual.start_afresh, [], Scheduler.__init__
    monkeypatch.setattr(Scheduler, "__init__", lambda *a: budgets.append(a[1].budget) or begin(*a))
    monkeypatch.setattr(Dual, "_iterate", stall)
    monkeypatch.setattr(Dual, "start_afresh", start_afresh)
    model = generalized_assignment.build(generalized_assignment.generate(3, 9))
    bound = pyo.SolverFactory("bundle").solve(model, target="bound").problem.lower_bound
    assert 0 < bound <= pyo.SolverFactory("highs").solve(model).problem.upper_bound
