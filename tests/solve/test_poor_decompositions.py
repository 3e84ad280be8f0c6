"""What happens where a decomposition is slow, or its bound stays behind HiGHS's."""

import itertools
import time

import pyomo.environ as pyo
import pytest
from engine_checks import solve
from plugin_models import highs_optimum

from examples import generalized_assignment, lot_sizing
from pyomo_bundle import parameters
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.solve.whole_lp import WholeLp


def assignment():
    return generalized_assignment.build(generalized_assignment.generate(4, 14))


def hang(budget):
    while True:
        budget.check()
        budget.let_pass(0.01)
        time.sleep(0.001)


def assert_solved(model, results):
    assert pyo.check_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model), rel=1e-4)


def test_the_search_turns_to_solutions_but_still_ends(monkeypatch, capsys):
    monkeypatch.setattr(Ledger, "lead_of_highs", property(lambda self: self.oracle_calls))
    results = solve(model := lot_sizing.build(lot_sizing.generate(4, 5)), race=False, tee=True)
    assert capsys.readouterr().out.count("our proofs get little time") == 1
    assert_solved(model, results)


def test_a_block_that_does_not_answer_is_put_aside_and_tried_again(monkeypatch, capsys):
    calls, honest = itertools.count(), BlockSolvers.solve

    def stuck_at_first(self, cost, gap, budget, multipliers=None):
        return honest(self, cost, gap, budget, multipliers) if next(calls) else hang(budget)

    monkeypatch.setattr(BlockSolvers, "solve", stuck_at_first)
    monkeypatch.setattr(parameters, "SHORTEST_SLICE", 0.05)
    results = solve(model := assignment(), race=False, tee=True, time_limit=60)
    assert "it is put aside" in capsys.readouterr().out
    assert_solved(model, results)


def test_the_next_decomposition_takes_over_from_one_that_never_answers(monkeypatch, capsys):
    seen, honest = [], BlockSolvers.solve

    def first_is_stuck(self, cost, gap, budget, multipliers=None):
        seen.append(self)
        return hang(budget) if self is seen[0] else honest(self, cost, gap, budget, multipliers)

    monkeypatch.setattr(BlockSolvers, "solve", first_is_stuck)
    monkeypatch.setattr(parameters, "SHORTEST_SLICE", 0.05)
    results = solve(model := assignment(), target="bound", tee=True, time_limit=60)
    assert "so this one is tried" in capsys.readouterr().out
    assert results.solver.termination_condition == "other"
    assert 0.9 * highs_optimum(model) < results.problem.lower_bound <= highs_optimum(model)


def test_the_dual_does_not_wait_for_the_whole_lp(monkeypatch):
    monkeypatch.setattr(WholeLp, "step", lambda _, budget: hang(budget))
    assert_solved(model := assignment(), solve(model, race=False, time_limit=60))


def test_variable_bounds_give_a_bound_where_nothing_else_does(monkeypatch):
    monkeypatch.setattr(WholeLp, "step", lambda _, budget: hang(budget))
    monkeypatch.setattr(BlockSolvers, "solve", lambda _, cost, gap, budget, *__: hang(budget))
    monkeypatch.setattr(parameters, "SHORTEST_SLICE", 0.05)
    results = solve(assignment(), race=False, time_limit=1.5, load_solutions=False)
    assert (results.bundle.bound_source, results.problem.lower_bound) == ("variable_bounds", 0)
