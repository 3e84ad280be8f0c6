"""How many threads HiGHS gets."""

import os
import sys

import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum

from examples import generalized_assignment
from pyomo_bundle.blocks.highs import child
from pyomo_bundle.child_process import ChildProcess
from pyomo_bundle.solve.race import race, whole_model


@pytest.fixture
def threads_given(monkeypatch):
    """To each run of HiGHS beside the decomposition."""
    given, job = [], whole_model.HighsJob

    def recorded(problem, options, *rest):
        given.append(options["threads"])
        return job(problem, options, *rest)

    monkeypatch.setattr(whole_model, "HighsJob", recorded)
    monkeypatch.setattr("pyomo_bundle.parameters.SMALL_MODEL", 0)
    monkeypatch.setattr(race, "branches_in_parallel", lambda: True)
    return given


def solve_and_check(threads):
    model = generalized_assignment.build(generalized_assignment.generate(4, 20))
    results = pyo.SolverFactory("bundle").solve(model, options={"threads": threads}, tee=True)
    assert pyo.check_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model), rel=1e-4)


@pytest.mark.parametrize(("cores", "expected"), [(2, 2), (8, 1)])
def test_highs_shares_the_cores_only_if_all_are_ours(monkeypatch, threads_given, cores, expected):
    monkeypatch.setattr(race, "available_cores", lambda: cores)
    solve_and_check(threads=2)
    assert set(threads_given) == {expected}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no niceness")
def test_standing_back_concerns_the_child_alone():
    ours, process = os.getpriority(os.PRIO_PROCESS, 0), ChildProcess(child.__name__)
    try:
        process._spawned.wait()
        process.set_niceness(3)
        assert os.getpriority(os.PRIO_PROCESS, process._process.pid) == min(ours + 3, 19)
    finally:
        process.close()
    assert os.getpriority(os.PRIO_PROCESS, 0) == ours
