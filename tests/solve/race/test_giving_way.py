"""How many threads HiGHS gets, and when the search leaves it the cores."""

import os
import sys
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum

from examples import generalized_assignment
from pyomo_bundle.blocks.highs import child
from pyomo_bundle.child_process import ChildProcess
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.search.portfolio import Portfolio
from pyomo_bundle.solve.race import giving_way, race, whole_model


@pytest.fixture
def threads_given(monkeypatch):
    """To each run of HiGHS beside the decomposition."""
    given, job = [], whole_model.HighsJob

    def recorded(problem, options, *rest):
        given.append(options["threads"])
        return job(problem, options, *rest)

    monkeypatch.setattr(whole_model, "HighsJob", recorded)
    monkeypatch.setattr(race, "SPRINT_NONZEROS", 0)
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


def test_a_search_without_gains_hands_its_threads_over(monkeypatch, threads_given, capsys):
    attend = race.SideBySide.attend

    def held_until_restarted(pace, job, has_allowance):
        while len(threads_given) == 1 and not pace.is_alone:
            pace._budget.let_pass(0.01)
        attend(pace, job, has_allowance)

    monkeypatch.setattr(race.SideBySide, "attend", held_until_restarted)
    monkeypatch.setattr(race, "available_cores", lambda: 8)
    monkeypatch.setattr(race.Race, "could_use_our_cores", property(lambda _: bool(threads_given)))
    monkeypatch.setattr(Portfolio, "is_behind", True)
    monkeypatch.setattr(Portfolio, "_run", lambda *_: None)
    monkeypatch.setattr(giving_way, "HOPELESS", 0.0)
    solve_and_check(threads=3)
    assert threads_given == [1, 3]
    assert "HiGHS starts again on all threads" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("last_gain", "is_behind", "rest"),
    [(20, True, 0), (16, True, 0.25), (0, True, 1), (0, False, 0)],
)
def test_the_rest_grows_with_the_time_since_a_gain(last_gain, is_behind, rest):
    budget = Budget(deterministic=True)
    budget.charge(19)
    policy = giving_way.GivingWay(
        SimpleNamespace(ledger=SimpleNamespace(closed=False), budget=budget),
        SimpleNamespace(last_gain=last_gain, is_behind=is_behind),
        SimpleNamespace(could_use_our_cores=True, has_all_threads=True, is_on=True),
    )
    budget.charge(1)
    assert not policy.has_had_enough()
    assert budget.spent == pytest.approx(20 + rest)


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
