"""Blocks that HiGHS solves."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_bundle.blocks.highs import general
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.problem import Problem


def knapsacks():
    random = np.random.default_rng(0)
    weights = random.integers(10, 99, (3, 20)).astype(float)
    cost, sides = -weights.mean(axis=0) - 9 * random.random(20), weights.sum(axis=1) // 2
    bounds = np.zeros(20), np.ones(20)
    return Problem(cost, 0.0, sparse.csr_array(weights), 0 * sides, sides, *bounds, cost < 0)


def bounds_until_solved(problem):
    block, bounds, x = general.GeneralBlock(problem, {}), [], None
    while x is None or problem.cost @ x > bounds[-1] + 1e-6:
        answer = block.solve(problem.cost, problem.bounds, 1e-7, Budget(), x)
        bounds, x = [*bounds, answer.bound], answer.x
    return bounds


def test_a_hard_block_leaves_a_gap_and_closes_it_when_asked_again(monkeypatch):
    monkeypatch.setattr(general, "FIRST_PATIENCE", 0.05)
    problem = knapsacks()
    rows = LinearConstraint(problem.matrix, *problem.row_bounds)
    given = {"bounds": Bounds(0, 1), "integrality": 1, "options": {"mip_rel_gap": 0}}
    optimum = milp(problem.cost, constraints=rows, **given).fun
    bounds = bounds_until_solved(problem)
    assert bounds[0] < optimum - 0.1 and max(bounds) <= optimum + 1e-6
    assert bounds[-1] == pytest.approx(optimum)
    assert bounds == bounds_until_solved(problem)
