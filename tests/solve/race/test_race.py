"""Who runs when: `race=False`, repeatable runs, and dropping a decomposition."""

import itertools
import time
from random import Random

import pyomo.environ as pyo
import pytest
from engine_checks import solve
from plugin_models import highs_optimum

from examples import generalized_assignment, lot_sizing, server_location, truck_scheduling
from pyomo_bundle import decompose, parameters
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.blocks.highs.job import HighsJob
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.plugin import model_solve, run

MODELS = {
    "assignment": lambda: generalized_assignment.build(generalized_assignment.generate(4, 20)),
    "lots": lambda: lot_sizing.build(lot_sizing.generate(6, 8)),
    "servers": lambda: server_location.build(server_location.generate()),
    "trucks": lambda: truck_scheduling.build(truck_scheduling.generate(10, 2, 24)),
}


@pytest.fixture(autouse=True)
def early_race(monkeypatch):
    monkeypatch.setattr(parameters, "HEAD_START", 0.02)


def trace(build, **options):
    model = build()
    bundle = solve(model, deterministic=True, **options).bundle
    values = [x.value for x in model.component_data_objects(pyo.Var)]
    return [record[1:] for record in bundle.history], bundle.solution_source, values


@pytest.mark.parametrize("name", MODELS)
def test_a_deterministic_solve_ignores_delays_and_threads(monkeypatch, name):
    monkeypatch.setattr(run, "QUIET_SECONDS", 1e9)
    idle, random = trace(MODELS[name], threads=2), Random(0)

    def delayed(method):
        def run_late(*arguments):
            time.sleep(0.05 * (random.random() < 0.03))
            return method(*arguments)

        return run_late

    for owner, method in (BlockSolvers, "solve"), (Highs, "run"), (HighsJob, "poll"):
        monkeypatch.setattr(owner, method, delayed(getattr(owner, method)))
    assert trace(MODELS[name], threads=1) == idle
    assert idle[0][-1][-1] == pytest.approx(highs_optimum(MODELS[name]()), rel=1e-4)


@pytest.mark.parametrize("racing", [False, True])
def test_highs_gets_the_whole_model_only_in_a_race(racing):
    results = solve(MODELS["assignment"](), race=racing, deterministic=True)
    assert ("highs" in results.bundle.timings) == racing
    assert results.problem.upper_bound == pytest.approx(highs_optimum(MODELS["assignment"]()))


@pytest.mark.parametrize("big_m", [5e5, 1e11])
def test_highs_gets_the_users_own_units_also_where_a_big_m_is_shrunk(monkeypatch, big_m):
    model, given, start = pyo.ConcreteModel(), [], HighsJob.__init__
    model.flow, model.is_open = pyo.Var(bounds=(0, 5e5)), pyo.Var(domain=pyo.Binary)
    model.demand = pyo.Constraint(expr=model.flow >= 4e5)
    model.gate = pyo.Constraint(expr=model.flow <= big_m * model.is_open)
    model.cost = pyo.Objective(expr=3 * model.flow + 7000 * model.is_open)

    def watched(job, problem, *rest):
        given.append(problem)
        start(job, problem, *rest)

    monkeypatch.setattr(HighsJob, "__init__", watched)
    pyo.SolverFactory("bundle").solve(model)
    assert pyo.value(model.cost) == pytest.approx(3 * 4e5 + 7000)
    assert sorted(given[0].cost) == [3, 7000]
    assert abs(given[0].matrix).max() < 1e7


def test_the_first_try_of_highs_ends_in_a_deterministic_solve():
    model = server_location.build(server_location.generate(5, 25, 30))
    results = pyo.SolverFactory("bundle").solve(model, options={"deterministic": True})
    assert results.bundle.oracle_calls


def test_without_a_race_highs_still_solves_what_has_no_blocks():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.row, m.cost = pyo.Constraint(expr=2 * m.x >= 3), pyo.Objective(expr=m.x)
    assert (solve(m, race=False).bundle.solution_source, m.x.value) == ("highs", 2)


@pytest.mark.crashes
def test_a_decomposition_that_fails_gives_way_to_the_next(monkeypatch):
    model, partitions, find = MODELS["assignment"](), [], model_solve.find_partitions
    for rows in model.component_objects(pyo.Constraint):
        decompose(model, coupling=[rows])
        partitions += find(run.compile_model(model))
    monkeypatch.setattr(model_solve, "find_partitions", lambda *_: iter(partitions))
    calls, honest = itertools.count(), BlockSolvers.solve
    monkeypatch.setattr(BlockSolvers, "solve", lambda *a: honest(*a) if next(calls) else 1 / 0)
    results = solve(model, target="bound")
    assert results.solver.termination_condition == "other"
    assert len(results.bundle.decomposition.blocks) == partitions[1].num_blocks
    assert results.problem.lower_bound <= highs_optimum(model)
