"""What happens where the decomposition's bound stays behind HiGHS's."""

import itertools
import time
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from engine_checks import solve
from plugin_models import highs_optimum

from examples import generalized_assignment, lot_sizing
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.solve import plan, policies
from pyomo_bundle.solve.race.race import Race


def assignment():
    return generalized_assignment.build(generalized_assignment.generate(4, 14))


@pytest.mark.parametrize(("bound_of_highs", "tries"), [(1e9, 2), (-1e9, 1)])
def test_the_next_decomposition_is_tried(monkeypatch, capsys, bound_of_highs, tries):
    monkeypatch.setattr(policies, "ROOT_PATIENCE", 0.0)
    monkeypatch.setattr(plan, "promising", lambda _, found: [found[0], replace(found[0])])
    monkeypatch.setattr(Race, "bound", bound_of_highs)
    monkeypatch.setattr(Root, "gains_little", lambda _: False)
    results = solve(model := assignment(), race=False, tee=True)
    assert capsys.readouterr().out.count("so the next decomposition is tried") == tries - 1
    assert pyo.check_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))


def test_the_search_turns_to_solutions_but_still_ends(monkeypatch, capsys):
    monkeypatch.setattr(Ledger, "lead_of_highs", 1.0)
    results = solve(model := lot_sizing.build(lot_sizing.generate(4, 5)), race=False, tee=True)
    assert capsys.readouterr().out.count("so the search turns to solutions") == 1
    assert pyo.check_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model), rel=1e-4)


def test_a_block_that_never_answers_does_not_keep_the_thread(monkeypatch, capsys):
    calls, honest = itertools.count(), BlockSolvers.solve

    def stuck_in_the_third_call(self, cost, gap, budget, multipliers=None):
        is_stuck = next(calls) == 2
        while is_stuck:
            budget.check()
            time.sleep(0.01)
        honest(self, cost, gap, budget, multipliers)

    monkeypatch.setattr(BlockSolvers, "solve", stuck_in_the_third_call)
    monkeypatch.setattr(plan, "promising", lambda _, found: found[:1])
    monkeypatch.setattr(policies, "ROOT_PATIENCE", 0.3)
    monkeypatch.setattr(policies.RootSchedule, "_has_had_enough", lambda _: False)
    monkeypatch.setattr(Race, "bound", 1e9)
    results = solve(model := assignment(), race=False, tee=True, time_limit=60)
    assert "so the dual is put aside" in capsys.readouterr().out
    assert pyo.check_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))
