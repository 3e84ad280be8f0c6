"""Large LPs and relaxations as users get them, against HiGHS on the whole model."""

import threading

import pyomo.environ as pyo
import pytest
from engine_checks import solve
from plugin_models import highs_optimum

from examples import capacity_expansion
from pyomo_bundle.barrier import method
from pyomo_bundle.solve.candidates import Candidates
from pyomo_bundle.solve.race.whole_model import WholeModel
from pyomo_bundle.solve.whole_lp import WholeLp


def expansion(whole_units=False):
    return capacity_expansion.build(capacity_expansion.generate(3, 300), whole_units)


@pytest.fixture(scope="module")
def optimum():
    return highs_optimum(expansion())


@pytest.fixture
def others_idle(monkeypatch):
    """HiGHS and the decompositions would often be first on a model of a test's size."""

    def wait(self, model, options, pace, effort=None):
        pace.await_hearing()
        while self._budget.seconds_left and not pace.is_alone:
            self._budget.let_pass(0.01)

    monkeypatch.setattr(WholeModel, "_follow", wait)
    monkeypatch.setattr(WholeLp, "applies", lambda _: False)
    monkeypatch.setattr(Candidates, "step", lambda *_: None)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_lp_gets_its_optimum_with_duals_and_exact_zeros(others_idle, optimum, threads):
    model = expansion()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(model, threads=threads, time_limit=200)
    assert pyo.check_optimal_termination(results)
    assert (results.bundle.bound_source, results.bundle.solution_source) == ("barrier",) * 2
    assert pyo.value(model.cost) == pytest.approx(optimum, rel=1e-9)
    by_duals = sum(price * pyo.value(row.ub or row.lb or 0) for row, price in model.dual.items())
    assert by_duals == pytest.approx(optimum, rel=1e-7)
    assert not any(0 < each.value < 1e-6 for each in model.lost.values())
    assert not [each for each in threading.enumerate() if "barrier" in each.name]


def test_a_wide_gap_ends_it_early(others_idle, optimum):
    results = solve(expansion(), rel_gap=0.01, time_limit=200)
    lower, upper = results.problem.lower_bound, results.problem.upper_bound
    assert lower <= optimum <= upper <= 1.0101 * lower
    assert upper - lower > 1e-7 * optimum


def test_a_mip_gets_a_bound_and_a_dive(others_idle, optimum):
    results = solve(expansion(whole_units=True), rel_gap=0.03, time_limit=200)
    assert pyo.check_optimal_termination(results)
    assert results.bundle.bound_source == "barrier"
    assert 0.97 * optimum <= results.problem.lower_bound <= optimum <= results.problem.upper_bound


def test_it_repeats(optimum):
    first, second = (solve(expansion(), deterministic=True, threads=n).bundle for n in (1, 2))
    assert [each[1:] for each in first.history] == [each[1:] for each in second.history]
    assert first.history[-1].incumbent == pytest.approx(optimum, rel=1e-7)


def test_an_infeasible_lp_is_left_to_highs(monkeypatch):
    monkeypatch.setattr("pyomo_bundle.parameters.SMALL_MODEL", 100)
    model = capacity_expansion.build(capacity_expansion.generate(3, 24))
    model.lost.fix(0)
    model.little = pyo.Constraint(expr=sum(model.size.values()) <= 500)
    results = solve(model, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


def test_naming_an_algorithm_of_highs_turns_it_off(optimum):
    results = solve(expansion(), options={"solver": "simplex"})
    assert "barrier" not in results.bundle.timings
    assert results.problem.upper_bound == pytest.approx(optimum, rel=1e-7)


@pytest.mark.crashes
@pytest.mark.parametrize("threads", [1, 2])
def test_a_crash_leaves_the_lp_to_the_others(monkeypatch, optimum, threads):
    monkeypatch.setattr(method, "CentralPath", lambda _: 1 / 0)
    results = solve(expansion(), threads=threads)
    assert results.problem.upper_bound == pytest.approx(optimum, rel=1e-7)
