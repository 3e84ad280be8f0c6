"""Failures, lies and interruptions never cost what was found, and never yield a bound."""

import _thread
import itertools
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from engine_checks import solve
from plugin_models import highs_optimum

from examples import generalized_assignment as assignment
from pyomo_bundle import child_process, decompose, detect
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.general import GeneralBlock
from pyomo_bundle.blocks.highs.job import end_spare_processes
from pyomo_bundle.nonsmooth.master import subproblem as master

BY_HIGHS = {"target": "bound", "block_solver": "highs", "threads": 1, "start": "zero"}


@pytest.fixture
def model():
    return assignment.build(assignment.generate(3, 9))


@pytest.fixture
def spoil_blocks(monkeypatch):
    def spoil(when, how):
        calls, honest = itertools.count(), GeneralBlock.solve

        def solve_block(*arguments):
            answer = honest(*arguments)
            return how(answer) if when(next(calls)) else answer

        monkeypatch.setattr(GeneralBlock, "solve", solve_block)
        return calls

    return spoil


def fail(answer):
    return Answer(Verdict.FAILED)


def call_infeasible(answer):
    return Answer(Verdict.INFEASIBLE, np.inf)


def miss_the_optimum(answer):
    return Answer(Verdict.OPTIMAL, 0.0, 0 * answer.x)


@pytest.mark.parametrize("how", [fail, call_infeasible, miss_the_optimum])
def test_one_bad_block_solve_is_retried(model, spoil_blocks, how):
    expected = solve(model, **BY_HIGHS).bundle.lagrangian_bound
    calls = spoil_blocks(lambda call: call == 18, how)
    results = solve(model, **BY_HIGHS)
    assert next(calls) > 18
    assert results.solver.termination_condition == "other"
    assert results.bundle.lagrangian_bound == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("how", [fail, call_infeasible, miss_the_optimum])
def test_lasting_trouble_is_reported_with_the_bound_from_before(model, spoil_blocks, how):
    decompose(model, coupling=[model.assign])
    spoil_blocks(lambda call: call >= 18, how)
    results = solve(model, **BY_HIGHS)
    assert results.solver.termination_condition == "error"
    assert "block" in results.solver.termination_message.lower()
    assert 0 < results.problem.lower_bound <= highs_optimum(model)


def test_highs_takes_over_after_a_failure_and_the_results_say_so(model, spoil_blocks):
    spoil_blocks(lambda call: call >= 10, fail)
    results = solve(model, **{**BY_HIGHS, "target": "optimal"})
    assert results.problem.upper_bound == pytest.approx(highs_optimum(model))
    assert results.bundle.bound_source == "highs"
    assert "could not be solved" in results.solver.termination_message


def test_a_master_that_fails_in_its_newton_steps_is_retried_without(model, monkeypatch):
    expected = solve(model, target="bound").bundle.lagrangian_bound
    monkeypatch.setattr(master, "newton_cost", lambda face: 0.0)
    monkeypatch.setattr(master, "newton_steps", lambda face: face.weight.fill(np.nan))
    assert solve(model, target="bound").bundle.lagrangian_bound == pytest.approx(expected, rel=1e-5)


def test_a_master_that_keeps_failing_is_reported(model, monkeypatch):
    monkeypatch.setattr(master, "sweep", lambda face, count: face.weight.fill(np.nan) or 0.0)
    results = solve(model, target="bound", start="zero")
    assert results.solver.termination_condition == "error"
    assert 0 <= results.problem.lower_bound <= highs_optimum(model)


def test_ctrl_c_keeps_bound_and_solution_and_leaves_nothing_running(monkeypatch):
    processes, start_python = [], child_process._start_python
    monkeypatch.setattr(
        child_process, "_start_python", lambda: processes.append(start_python()) or processes[-1]
    )
    end_spare_processes()
    hard, threads, sent = assignment.build(assignment.generate(20, 200)), threading.enumerate(), []

    def press_once_highs_runs(record):
        if processes and record.incumbent is not None and not sent:
            sent.append(threading.Timer(0.1, _thread.interrupt_main))
            sent[0].start()

    results = solve(hard, callback=press_once_highs_runs, time_limit=60, threads=2)
    sent[0].join()
    assert results.solver.termination_condition == "resourceInterrupt"
    assert results.bundle.lagrangian_bound <= results.problem.lower_bound
    assert pyo.value(hard.cost) == pytest.approx(results.problem.upper_bound)
    assert threading.enumerate() == threads
    assert all(process.poll() is not None for process in processes)


def test_highs_runs_on_a_thread_where_no_process_can_start(monkeypatch):
    model = pyo.ConcreteModel()
    weights = np.random.default_rng(0).integers(1, 9, (40, 40)).tolist()
    model.x = pyo.Var(range(40), domain=pyo.Binary)
    model.rows = pyo.Constraint(
        range(40), rule=lambda m, i: sum(w * m.x[j] for j, w in enumerate(weights[i])) <= 12
    )
    model.count = pyo.Objective(expr=sum(model.x.values()), sense=pyo.maximize)
    monkeypatch.setattr(child_process, "_BOOT", "raise SystemExit(1)")
    monkeypatch.setattr("pyomo_bundle.parameters.SMALL_MODEL", 0)
    assert solve(model).problem.lower_bound == pytest.approx(highs_optimum(model))


@pytest.mark.parametrize("block_solver", ["auto", "highs"])
def test_the_dual_does_not_depend_on_the_number_of_threads(block_solver):
    model = assignment.build(assignment.generate(5, 15))
    runs = [
        solve(model, target="bound", block_solver=block_solver, threads=n).bundle for n in (1, 3)
    ]
    assert [r.bound for r in runs[0].history] == [r.bound for r in runs[1].history]
    assert list(runs[0].aggregate.values()) == list(runs[1].aggregate.values())


def test_blocks_of_uneven_size_are_not_split_further_than_the_annotation_says():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(16), domain=pyo.Binary)
    m.long = pyo.Constraint(range(13), rule=lambda m, t: 2 * m.x[t] + 2 * m.x[t + 1] >= 1)
    m.short = pyo.Constraint(expr=2 * m.x[14] + 2 * m.x[15] >= 1)
    m.room = pyo.Constraint(expr=sum(m.x.values()) <= 16)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    decompose(m, coupling=[m.room])
    found = solve(m, target="bound").bundle
    assert len(found.decomposition.blocks) == 2
    assert found.lagrangian_bound == pytest.approx(highs_optimum(m), rel=1e-5)


def test_a_few_side_rows_over_one_easy_block_are_a_candidate():
    """A pit of 12 levels, in which each piece needs the three above it."""
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.dug = pyo.Var(range(12), range(20), domain=pyo.Binary)
    m.slope = pyo.ConstraintList()
    for level, place, side in itertools.product(range(1, 12), range(20), (-1, 0, 1)):
        m.slope.add(m.dug[level, place] <= m.dug[level - 1, (place + side) % 20])
    m.trucks = pyo.Constraint(expr=sum(random.uniform(1, 2) * x for x in m.dug.values()) <= 150)
    m.cost = pyo.Objective(expr=sum(random.normal(2 - i, 3) * m.dug[i, j] for i, j in m.dug))
    (found,) = (each for each in detect(m) if each.coupling == [m.trucks])
    decompose(m, found)
    bound = solve(m, target="bound").bundle.lagrangian_bound
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    assert bound == pytest.approx(highs_optimum(m), rel=1e-5)
