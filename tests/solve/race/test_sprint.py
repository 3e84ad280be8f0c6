"""HiGHS's long run on a small MIP, beside its first try."""

import threading

import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum

from examples import generalized_assignment
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.solve.race import whole_model


def build():
    return generalized_assignment.build(generalized_assignment.generate(4, 20))


def long_runs_start(monkeypatch, model, **options):
    """The sprint stops at a rough solution. It then waits for the long run."""
    seen, has_sprinted, has_begun = {}, threading.Event(), threading.Event()
    solve, job = whole_model.WholeModel.solve, whole_model.HighsJob

    def in_turn(highs, threads, pace):
        if threading.current_thread().name == "pyomo-bundle-race":
            has_sprinted.wait()
            return solve(highs, threads, pace)
        highs._options["mip_max_improving_sols"] = 1 + options.get("warmstart", False)
        solve(highs, threads, pace)
        has_sprinted.set()
        seen["overlap"] = has_begun.wait(60)
        return Verdict.STOPPED

    def recorded(problem, given, budget, start, *rest):
        if has_sprinted.is_set():
            seen.setdefault("start", start)
            has_begun.set()
        return job(problem, given, budget, start, *rest)

    monkeypatch.setattr("pyomo_bundle.parameters.SPRINT", 1000.0)
    monkeypatch.setattr(whole_model.WholeModel, "solve", in_turn)
    monkeypatch.setattr(whole_model, "HighsJob", recorded)
    results = pyo.SolverFactory("bundle").solve(model, threads=2, **options)
    assert results.problem.upper_bound == pytest.approx(highs_optimum(build()), rel=1e-4)
    assert seen["overlap"]
    return seen["start"]


def test_the_long_run_begins_during_the_sprint_and_without_its_solution(monkeypatch):
    assert long_runs_start(monkeypatch, build()) is None


def test_a_warm_start_that_the_sprint_has_improved_reaches_the_long_run(monkeypatch):
    model = build()
    model.cost.sense = pyo.maximize
    pyo.SolverFactory("highs").solve(model)
    model.cost.sense = pyo.minimize
    assert long_runs_start(monkeypatch, model, warmstart=True) is not None
